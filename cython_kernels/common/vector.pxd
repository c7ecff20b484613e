# Vectorised loops on arrays of the layout [row][column]. A width is a multiple of four.

cdef extern from "vector_c/vector_path.h":
    # Shell i around a centre is sites[codes[j]] for j from starts[i] up to starts[i + 1].
    ctypedef struct Shells:
        int count
        const int* starts
        const int* codes


cdef inline int padded(int columns) noexcept nogil:
    return (columns + 3) // 4 * 4


# target = K source, for every column. The rows are the sites, in C order.
cdef void free_step(
    const double* source, double* target, int dimensions, int size, int width,
    double stay, double hop,
) noexcept nogil

# out[i][:width] = (or +=) sum_k left[i * row_stride + k * inner_stride] * right[k][:width]
cdef void product(
    int rows, int width, int inner,
    const double* left, Py_ssize_t row_stride, Py_ssize_t inner_stride,
    const double* right, Py_ssize_t right_stride,
    double* out, Py_ssize_t out_stride, bint accumulate,
) noexcept nogil

# The same without BLAS, so that a column's bits do not depend on the columns beside it.
cdef void plain_product(
    int rows, int width, int inner,
    const double* left, Py_ssize_t row_stride, Py_ssize_t inner_stride,
    const double* right, Py_ssize_t right_stride,
    double* out, Py_ssize_t out_stride, bint accumulate,
) noexcept nogil

# out[:] += sum_j table[offsets[j]] * rows[j][:]
cdef void gather_sum(
    const double* table, const int* offsets, int count, const double* rows, int width, double* out
) noexcept nogil

# out[p][:] += sum_j table[offsets[j] + p] * rows[j][:], for p = 0 to 3
cdef void gather_four_sums(
    const double* table, const int* offsets, int count, const double* rows, int width, double* out
) noexcept nogil

# Turns each two of `count` rows by the angle whose cosine and sine are the same two of `turns`.
cdef void rotate_pairs(
    const double* turns, int count, const double* rows, int width, double* out, bint accumulate
) noexcept nogil

# out[i][:] = factors[i] * rows[i][:]
cdef void scale_rows(
    const double* factors, int count, const double* rows, int width, double* out
) noexcept nogil

# sums[i][:] = the sum of the rows in shell i
cdef void sum_shells(
    const Shells* shells, const int* sites, const double* rows, int width, double* sums
) noexcept nogil

# Adds values[i][:] to each row in shell i.
cdef void add_to_shells(
    const Shells* shells, const int* sites, const double* values, int width, double* rows
) noexcept nogil
