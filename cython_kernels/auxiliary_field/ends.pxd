from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.bath cimport FieldBath
from cython_kernels.common.walks cimport Geometry

cdef enum:
    MOST_STEPS = 7  # of one impurity: staying, and two hops along each axis


# The impurities' side of a step. Entries for a missing impurity are never read.
cdef struct Impurities:
    int count
    double stay[2]
    double hop[2]
    double potential[2]  # where it stays without the other
    bint hard_core
    # Both stay on one site: the weight over that of two free stays, the share of it in which
    # they meet the bath, and their potentials then.
    double shared_weight
    double meeting_share
    double shared_potential[2]


cdef class PathEnd:
    cdef readonly FieldBath bath
    cdef Geometry geometry
    cdef Impurities impurities
    cdef readonly int momenta
    cdef double exchange, floor
    cdef const double[:, ::1] phases
    cdef object trial_orbitals, trial_profiles
    cdef const double* orbitals
    cdef const double* profiles
    # Set by `expect`: the impurities' sites, the weights of their next steps, and the factors
    # for a, b and both meeting the bath, where both stay.
    cdef int a, b
    cdef double step_weights[MOST_STEPS * MOST_STEPS]
    cdef double when_both_stay[3]
    # Set by `survey`, for each centre: its site, what is sampled, and the overlap now and later.
    cdef int[::1] sites
    cdef double[::1] weights, overlaps, stepped

    cdef inline double profile(self, int row, int site) noexcept nogil:
        return self.profiles[row * self.geometry.volume + site]

    cdef void place(self, int centre, double* out) noexcept nogil
    cdef double amplitude(self, int a, int b, int centre) noexcept nogil
    cdef double guide(self, int a, int b, int centre) noexcept nogil
    cdef double phase(self, int momentum, int centre, int far_centre) noexcept nogil
    cdef int heat_bath(self, int count, double total, bitgen_t* random) noexcept nogil
    cdef void expect(self, int a, int b) noexcept nogil
    cdef void sum_steps(self, int centre, double* sums) noexcept nogil
    cdef void enter(self, int index, int centre, double overlap, double stepped) noexcept nogil
    cdef int survey(self, const double* arrived, int centre, bitgen_t* random) noexcept nogil
    cdef int visit(
        self, const double* arrived, int a, int b, int centre, int far_centre, double far_factor,
        double* sums, bitgen_t* random,
    ) noexcept nogil
