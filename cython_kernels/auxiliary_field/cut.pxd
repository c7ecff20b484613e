from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.cube cimport CubeEnd


cdef class MiddleCut(CubeEnd):
    cdef void insert_step(
        self, const double* left, const double* right, double share, double* sums, bitgen_t* random
    ) noexcept nogil
