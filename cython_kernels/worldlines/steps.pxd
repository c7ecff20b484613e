from cython_kernels.common.walks cimport Geometry

cdef enum:
    MOST_STEPS = 49  # of two impurities in three dimensions


cdef struct Step:
    int choice[2]  # each impurity's index into Geometry.steps
    int site[2]
    double potential[2]
    double weight


# With one impurity, the second worldline is an alias of the first and has no potential.
cdef class StepRules:
    cdef readonly Geometry geometry
    cdef readonly int lines
    cdef readonly bint hard_core, is_stiff
    cdef readonly double bath_hop, together_factor
    cdef readonly tuple twist
    cdef double together_potential
    cdef double hop[2]
    cdef double stay[2]
    cdef double stay_potential[2]

    # Sets the potentials at a and b. Says whether both stay on one site; then a has it all.
    cdef inline bint potentials(
        self, int a, int b, int next_a, int next_b, double* potential
    ) noexcept nogil:
        potential[0] = self.stay_potential[0] if next_a == a else 0
        potential[1] = self.stay_potential[1] if next_b == b else 0
        if a == b and next_a == a and next_b == b and self.lines == 2:
            potential[0] = self.together_potential
            potential[1] = 0
            return True
        return False

    cdef int list_steps(self, int a, int b, Step* out) noexcept nogil
