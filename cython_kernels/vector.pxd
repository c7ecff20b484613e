# Vectorised loops on arrays of the layout [row][column]. A width is a multiple of four.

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

# out[:] += sum_j table[offsets[j]] * rows[j][:]
cdef void gather_sum(
    const double* table, const int* offsets, int count, const double* rows, int width, double* out
) noexcept nogil

# out[p][:] += sum_j table[offsets[j] + p] * rows[j][:], for p = 0 to 3
cdef void gather_four_sums(
    const double* table, const int* offsets, int count, const double* rows, int width, double* out
) noexcept nogil
