from cython_kernels.common.walks cimport Geometry

cdef enum:
    LANES = 4  # the most species


cdef extern from "orbitals_c/field_path.h" nogil:
    # The operator own + beside A, with A the sum over nearest neighbours.
    ctypedef struct Stencil:
        double own, beside

    ctypedef struct Layout:
        int count, lanes, width

    ctypedef struct FieldPath:
        # out = base + stencil source. Without a base, also second_out = second source.
        void apply(
            int, int, int, const double*, Stencil, const double*, double*, Stencil, double*
        ) noexcept nogil
        # out[n] += weight sum_k source[targets[n][k]], for an even count of targets
        void add_hops(int, int, const double*, const int*, int, double, double*) noexcept nogil
        # out[n] = base[n] + weights[n] source[n]
        void scale(int, int, const double*, const double*, const double*, double*) noexcept nogil
        # out[i][j] = sum_n weights[n] left[n][i] right[n][j]
        void pair_sums(
            Layout, int, const double*, const double*, const double*, double*
        ) noexcept nogil
        # out[n][j] = sum_i left[n][i] matrix[i][j]
        void mix(Layout, int, const double*, const double*, double*) noexcept nogil
        # out[n] = the sum over lanes, i and j of left[n][i] matrix[i][j] right[n][j]
        void density(
            Layout, int, const double*, const double*, const double*, double*
        ) noexcept nogil
        # out[n][j] = left[n][0] right[n][j]
        void times_orbital(Layout, int, const double*, const double*, double*) noexcept nogil
        # The sum over lanes, n and j of weights[n] left[n][j] right[n][j]
        double dot(int, int, const double*, const double*, const double*) noexcept nogil
        # A base, a second_out and the weights of pair_sums may be NULL.


cdef double* first_double(array) except NULL


# A set of orbitals is an array [site][orbital][lane], and a matrix between two sets is
# [orbital][orbital][lane]. Either there are four lanes, one for each species, or there is one
# for `power` species whose orbitals are equal. Zeros fill each row up to `width`.
cdef class SlaterAlgebra:
    cdef readonly Geometry geometry
    cdef readonly int species, particles, orbitals, lanes, power, width
    cdef readonly Py_ssize_t block  # doubles in one set of orbitals
    cdef int counts[LANES]  # of each lane
    cdef Layout layout
    cdef const FieldPath* path
    cdef int[::1] pivots
    cdef object matrices
    cdef double* products
    cdef double* square

    cdef inline void apply(
        self, Stencil stencil, const double* source, const double* base, double* out, int width
    ) noexcept nogil:
        self.path.apply(
            self.geometry.dimensions, self.geometry.size, width, source, stencil, base, out,
            stencil, NULL,
        )

    cdef inline void pair_sums(
        self, const double* left, const double* right, const double* weights, double* out
    ) noexcept nogil:
        self.path.pair_sums(self.layout, self.geometry.volume, left, right, weights, out)

    # out = O^-1 matrix, from the `inverse` of O that `determinants` has left.
    cdef inline void solve(
        self, const double* inverse, const double* matrix, double* out
    ) noexcept nogil:
        self.path.pair_sums(self.layout, self.orbitals, inverse, matrix, NULL, out)

    cdef double trace(self, const double* matrix) noexcept nogil
    cdef double product_trace(self, const double* first, const double* second) noexcept nogil
    cdef double determinants(self, double* matrix, bint keep_inverse) noexcept nogil
    cdef double overlap(self, const double* left, const double* right) noexcept nogil
    cdef double orthonormalise(self, double* orbitals) noexcept nogil
