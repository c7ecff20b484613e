"""The reduced transfer matrix: one time step of the bath, for given steps of the impurities.

An impurity hops with the weight W_h = alpha / 2m, or stays with W_s = 1 - 2 d W_h. One that stays
at n acts on the bath as a potential v = -alpha C_IB / W_s, so that each orbital takes the step

    phi -> K phi + v phi(n) delta_n,

with the bath's free step K. See section III of Hildenbrand et al., arXiv:2206.09459.
"""

cimport cython
from libc.math cimport fabs


@cython.final
cdef class StepRules:
    """The weights and potentials of the impurities' steps.

    `together_factor` is the weight of both staying on one site over W_s^a W_s^b, or 0 for a hard
    core, and `together_potential` is what the bath feels then. `twist` is empty if it is periodic.
    """

    def __init__(
        self, Geometry geometry, double bath_hop, hops, stay_potentials,
        double together_factor=1, double together_potential=0, twist=(),
    ):
        self.geometry, self.lines = geometry, len(hops)
        self.bath_hop, self.twist = bath_hop, tuple(twist)
        self.hop[1], self.stay[1], self.stay_potential[1] = 0, 1, 0
        for line in range(self.lines):
            self.hop[line] = hops[line]
            self.stay[line] = 1 - 2 * geometry.dimensions * hops[line]
            self.stay_potential[line] = stay_potentials[line]
        self.together_factor, self.together_potential = together_factor, together_potential
        self.hard_core = together_factor == 0
        # As together_factor -> 0 the potential diverges, and needs OrbitalAlgebra.isolate.
        self.is_stiff = fabs(together_potential) > 1 and together_factor < 1

    cdef int list_steps(self, int a, int b, Step* out) noexcept nogil:
        """Every allowed next step from (a, b). Returns how many there are."""
        cdef int i, j, count = 0
        cdef Step* step
        for i in range(self.geometry.step_count):
            for j in range(self.geometry.step_count if self.lines == 2 else 1):
                step = out + count
                step.choice[0], step.choice[1] = i, j
                step.site[0] = self.geometry.step(a, i)
                step.site[1] = self.geometry.step(b, j) if self.lines == 2 else step.site[0]
                step.weight = self.hop[0] if i else self.stay[0]
                step.weight *= self.hop[1] if j else self.stay[1]
                if self.potentials(a, b, step.site[0], step.site[1], step.potential):
                    step.weight *= self.together_factor
                if step.weight != 0:  # a static impurity has no hops
                    count += not (self.hard_core and step.site[0] == step.site[1])
        return count
