from cython_kernels.common.walks cimport bitgen_t
from cython_kernels.continuous_time.species cimport Species


cdef class PairedEnd:
    cdef Species bath
    cdef double coupling, on_site
    cdef double[::1] roots, inverse_roots, energies, density
    cdef double[:, ::1] frame, paired, plain, square

    cdef double meet(self, const double* orbitals) noexcept nogil
    cdef double contact_energy(self) noexcept nogil
    cdef double energy(self) noexcept nogil
    cdef void draw(self, bitgen_t* source, double* out) noexcept nogil
