from cython_kernels.auxiliary_field.bath cimport FieldBath
from cython_kernels.auxiliary_field.ends cimport Impurities


cdef class ImpurityContacts:
    cdef FieldBath bath
    cdef Impurities impurities
    cdef double[::1] site_weights
    cdef double[:, ::1] rows  # [left or right, (step from an impurity's site, column)]
    cdef double[:, ::1] densities, solved  # [impurity, matrix]
    cdef double[:, ::1] products

    cdef void meet(self, const double* left, const double* right, int a, int b) noexcept nogil
    cdef double factor(self, const double* inverse, const double* steps) noexcept nogil
    cdef double with_three_bodies(self, double a, double b, double ab) noexcept nogil
