from cython_kernels.common.walks cimport Geometry, bitgen_t
from cython_kernels.continuous_time.pairs cimport PairedEnd
from cython_kernels.continuous_time.species cimport Species


cdef class Cloud:
    cdef PairedEnd end
    cdef Species bath
    cdef Geometry geometry
    cdef double coupling, hop
    cdef readonly object factors, orbitals
    cdef double[::1] by_displacement, around, inverse_around
    cdef double[:, ::1] arrived, first, second

    cdef void arrive(self, const double* orbitals) noexcept nogil
    cdef double log_overlap(self, int site) noexcept nogil
    cdef double energy(self, int site) noexcept nogil
    cdef void draw(self, bitgen_t* source, double* out) noexcept nogil
