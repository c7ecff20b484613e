from cython_kernels.common.matrices cimport OrbitalAlgebra
from cython_kernels.common.walks cimport Geometry
from cython_kernels.worldlines.propagation cimport FreePropagator
from cython_kernels.worldlines.steps cimport StepRules


cdef class Window:
    cdef readonly int longest
    cdef readonly StepRules rules
    cdef readonly OrbitalAlgebra algebra
    cdef Geometry geometry
    cdef int steps, table_width
    cdef double orbital_growth, scale
    cdef FreePropagator free
    cdef double[::1] entering  # [site][table_width]: R, and beside it the orbitals from the left
    cdef double[:, ::1] spectrum, free_end  # R in momentum space, and K^steps R
    cdef double[:, :, ::1] scratch

    # K^t of the entering orbitals at the sites that were asked for.
    cdef double[:, ::1] histories  # [slot][time][table_width]
    cdef int[::1] slot_of, slot_site
    cdef int[:, ::1] slot_times  # [slot, (first, last)]: first <= t < last is tabulated
    cdef int slot_count

    # The sources: one for each time that an impurity stays, in the order of time.
    cdef int count
    cdef int[::1] source_site, source_code, source_time, sources_before
    cdef double[:, ::1] sources
    cdef double[::1] factor_before  # the product of the same-site weights
    cdef int[:, ::1] offsets  # [line, source]: where the propagator from it to the line is
    cdef int offsets_site[2]
    cdef int offsets_count[2]
    cdef bint is_mixed
    cdef double[:, ::1] mixing, spare, site_sources
    cdef unsigned char[::1] is_added

    cdef inline bint is_tabulated(self, int time, int site) noexcept nogil:
        cdef int slot = self.slot_of[site]
        return slot >= 0 and self.slot_times[slot, 0] <= time < self.slot_times[slot, 1]

    cdef inline const double* free_row(self, int time, int site) noexcept nogil:
        if not self.is_tabulated(time, site):
            self.tabulate(site, 0, self.steps)
        return &self.histories[self.slot_of[site], time * self.table_width]

    cdef void open(self, const double* right, const double* left, int steps) noexcept nogil
    cdef void tabulate(self, int site, int first, int last) noexcept nogil
    cdef int solve(self, const int* a, const int* b, int first_step, int last_step) noexcept nogil
    cdef double leave(self, const int* a, const int* b, int time, double* out) noexcept nogil
    cdef void mix(self, const double* free, int rows, double* out) noexcept nogil
    cdef void amplitude(self, int line, int site, int time, int count, double* out) noexcept nogil


# The bra that closes a window from the left. It gives the weight of the worldlines inside.
cdef class Closure:
    cdef Window window

    cdef double complex weigh(self, const int* a, const int* b, int first_step) noexcept nogil


cdef class InnerClosure(Closure):
    cdef double[:, ::1] free_overlap, products, left_rows, moved_left
    cdef const double* left
    cdef int displacement  # of the orbitals from the left
    cdef bint is_overlap_current

    cdef void open(self, const double* right, const double* left, int steps) noexcept nogil
    cdef void displace(self, int displacement) noexcept nogil
