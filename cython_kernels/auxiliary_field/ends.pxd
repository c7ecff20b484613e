from cython_kernels.auxiliary_field.bath cimport FieldBath
from cython_kernels.common.walks cimport Geometry, bitgen_t

cdef enum:
    MOST_STEPS = 7  # of one impurity: staying, and two hops along each axis


# The impurities' side of a step; ImpuritySteps of impurity_steps.py says what the entries mean.
cdef struct Impurities:
    int count
    double stay[2]
    double hop[2]
    double two_body[2]
    double three_body[2]
    double local_smearing, nonlocal_smearing
    bint hard_core
    double shared_weight, meeting_weight, meeting_share
    int factors
    double potentials[2][2][2]
    double spreads[2][2]
    int first_sites[2]
    int antiperiodic


cdef class PathEnd:
    cdef readonly FieldBath bath
    cdef Geometry geometry
    cdef Impurities impurities
    cdef readonly int momenta, terms
    cdef double exchange, floor
    cdef const double[:, ::1] phases
    cdef object term_orbitals, term_profiles
    cdef const double* orbitals  # of all terms, like the next
    cdef const double* all_profiles
    cdef const double* profiles  # of the term that was selected last
    # Set by `expect`: the impurities' sites, the weights of their next steps, and the share of
    # the weight in which both stay that meets the bath.
    cdef int a, b
    cdef double step_weights[MOST_STEPS * MOST_STEPS]
    cdef double meeting_share
    # Set by `survey`, for each entry: its index, what is sampled, and the overlap now and later.
    cdef int[::1] indices
    cdef double[::1] weights, overlaps, stepped
    cdef double[::1] chances  # set by `choose`

    cdef inline double profile(self, int row, int site) noexcept nogil:
        return self.profiles[row * self.geometry.volume + site]

    cdef inline int term(self, int index) noexcept nogil:
        return index // self.geometry.volume if index >= self.geometry.volume else 0

    cdef inline int centre(self, int index) noexcept nogil:
        return index - self.term(index) * self.geometry.volume

    cdef inline int select(self, int index) noexcept nogil:
        self.profiles = self.all_profiles + 3 * self.geometry.volume * self.term(index)
        return self.centre(index)

    # What the seam gives to the function of an antiperiodic impurity.
    cdef inline double impurity_sign(self, int a, int b, int centre) noexcept nogil:
        if self.impurities.antiperiodic < 0:
            return 1
        return self.bath.seam.sign(b if self.impurities.antiperiodic else a, centre)

    cdef void translate(self, const double* orbitals, int centre, double* out) noexcept nogil
    cdef void place(self, int index, double* out) noexcept nogil
    cdef double amplitude(self, int a, int b, int index) noexcept nogil
    cdef double guide(self, int a, int b, int index) noexcept nogil
    cdef double phase(self, int momentum, int index, int far_index) noexcept nogil
    cdef int heat_bath(self, int count, double total, bitgen_t* random) noexcept nogil
    cdef int choose(self, int count, int budget, bitgen_t* random) noexcept nogil
    cdef void expect(self, int a, int b) noexcept nogil
    cdef void sum_steps(self, int index, double* sums) noexcept nogil
    cdef void enter(self, int entry, int index, double overlap, double stepped) noexcept nogil
    cdef int survey(self, const double* arrived, int index, bitgen_t* random) noexcept nogil
    cdef int visit(
        self, const double* arrived, int a, int b, int index, int far_index, double far_factor,
        double* sums, bitgen_t* random,
    ) noexcept nogil
