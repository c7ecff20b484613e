from cython_kernels.matrices cimport OrbitalAlgebra
from cython_kernels.steps cimport StepRules
from cython_kernels.walks cimport Geometry


cdef class Window:
    cdef readonly int longest
    cdef readonly StepRules rules
    cdef readonly OrbitalAlgebra algebra
    cdef Geometry geometry
    cdef int steps, table_width
    cdef double orbital_growth, scale
    cdef double[::1] free_table  # [time][site][table_width]
    cdef const double[:, ::1] propagator  # [orbit, steps + 1], with 0 for no steps at all

    # The sources: one for each time that an impurity stays, in the order of time.
    cdef int count
    cdef int[::1] source_site, source_time, sources_before
    cdef double[:, ::1] sources
    cdef double[::1] factor_before  # the product of the same-site weights
    cdef int[:, ::1] offsets  # [line, source]: where the propagator from it to the line is
    cdef int offsets_site[2]
    cdef int offsets_count[2]
    cdef bint is_mixed
    cdef double[:, ::1] mixing, spare

    cdef inline const double* free_row(self, int time, int site) noexcept nogil:
        return &self.free_table[(<Py_ssize_t>time * self.geometry.volume + site) * self.table_width]

    cdef void open(
        self, const double* right, const double* left, int steps
    ) noexcept nogil
    cdef int solve(self, const int* a, const int* b, int first_step) noexcept nogil
    cdef void mix(self, const double* free, int rows, double* out) noexcept nogil
    cdef void amplitude(self, int line, int site, int time, int count, double* out) noexcept nogil


# Whatever closes a window from the left: it gives the weight of the worldlines inside.
cdef class Closure:
    cdef Window window

    cdef double complex weigh(self, const int* a, const int* b, int first_step) noexcept nogil


cdef class InnerClosure(Closure):
    cdef double[:, ::1] free_overlap, products, left_rows

    cdef void open(self, const double* right, const double* left, int steps) noexcept nogil
