from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.ends cimport PathEnd


cdef class CubeEnd(PathEnd):
    cdef int corners
    cdef const double[::1] nodes, node_weights
    cdef double[::1] noise, noise_potential, force_potential
    cdef object buffers
    cdef double* placed
    cdef double* smeared_room
    cdef double* free_matrix
    cdef double* along_matrix
    cdef double* across_matrix
    cdef double* work_matrix

    cdef void begin_step(self, const double* arrived, bitgen_t* random) noexcept nogil
    cdef double with_contacts(self, const double* steps) noexcept nogil
    cdef double stepped_overlap(self, const double* steps) noexcept nogil
