from cython_kernels.common.walks cimport Geometry


cdef class Seam:
    cdef readonly object twist  # 0 or 1/2 on each axis
    cdef bint exists
    cdef int volume, origin_code
    cdef const int[::1] codes  # [site]: their differences index `signs`
    cdef const double[::1] signs
    cdef const double[:, ::1] step_signs  # [site, step]
    cdef const int[:, ::1] hops  # [hop, (site, target)]: those across the seam, shortest first
    cdef int first_hops[4]  # by one, two and three sites, and then their number

    # f(site - origin) is this sign times the entry of f at `Geometry.difference(site, origin)`.
    cdef inline double sign(self, int site, int origin) noexcept nogil:
        return self.signs[self.origin_code + self.codes[site] - self.codes[origin]]

    cdef void reverse_hops(
        self, int distance, double weight, const double* source, double* out, int width
    ) noexcept nogil
    cdef void sign_translation(self, int centre, double* orbitals, int width) noexcept nogil
