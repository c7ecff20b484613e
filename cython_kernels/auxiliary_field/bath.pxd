from libc.stdint cimport uint8_t, uint32_t
from numpy.random cimport bitgen_t

from cython_kernels.common.walks cimport Geometry

cdef enum:
    LANES = 4  # one for each species


# The potentials that the impurities exert in one step, each on one species at one site.
cdef struct Contacts:
    int count
    int site[2]
    int species[2]
    double strength[2]


cdef double* first_double(array) except NULL


# Orbitals are arrays [site][orbital][species], and matrices [orbital][orbital][species].
# A species with fewer orbitals than the fullest has zeros in their place.
cdef class FieldBath:
    cdef readonly Geometry geometry
    cdef readonly int species, orbitals, particles, values
    cdef readonly Py_ssize_t block  # doubles in one set of orbitals
    cdef int counts[LANES]
    cdef double stay, hop, strength, local_smearing, nonlocal_smearing
    cdef double lowest_force, levels_per_force
    cdef const double[::1] nodes
    cdef const uint32_t[:, ::1] thresholds
    cdef const double[:, ::1] log_bias
    cdef int[::1] levels, pivots
    cdef uint32_t[::1] random_words
    cdef object buffers
    cdef const double* source  # set by `begin_step`, like the next two
    cdef const double* smeared
    cdef double* moved
    cdef double* smeared_room
    cdef double* scratch
    cdef double* products
    cdef double* square
    cdef double* force
    cdef double* potential
    cdef double* site_values

    cdef const double* smear_orbitals(self, const double* orbitals, double* room) noexcept nogil
    cdef void couple(self, const double* field, double* out) noexcept nogil
    cdef void begin_step(self, const double* source) noexcept nogil
    cdef void finish_step(
        self, const uint8_t* field, const Contacts* contacts, double* out
    ) noexcept nogil
    cdef void pair_sums(
        self, const double* left, const double* right, const double* weights, double* out
    ) noexcept nogil
    cdef double determinants(self, double* matrices, bint keep_inverse) noexcept nogil
    cdef double overlap(self, const double* left, const double* right) noexcept nogil
    cdef void density(
        self, const double* left, const double* right, const double* inverse, double* out
    ) noexcept nogil
    cdef void find_force(self, const double* left, const double* smeared_left) noexcept nogil
    cdef double draw_field(
        self, const uint8_t* old_field, uint8_t* new_field, bitgen_t* random
    ) noexcept nogil
    cdef double orthonormalise(self, double* orbitals) noexcept nogil
