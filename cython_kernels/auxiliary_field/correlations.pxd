from cython_kernels.common.walks cimport Geometry

cdef enum:
    COLUMNS = 8


# Arrays are [site][column].
cdef class Correlator:
    cdef Geometry geometry
    cdef const double[:, :, :, ::1] hartley  # [forwards or back, axis, row, column]
    cdef const int[:, ::1] mirrors  # [set of axes, mode]: the mode with those axes reversed
    cdef const int[::1] first_terms, term_mirrors
    cdef const double[:, ::1] term_factors
    cdef double[:, ::1] room  # the sum of the spectra, then two arrays to work in

    cdef void transform(self, bint is_back, const double* values, double* out) noexcept nogil
    cdef void add(self, int kernel, const double* values) noexcept nogil
    cdef void finish(self, double* out) noexcept nogil
