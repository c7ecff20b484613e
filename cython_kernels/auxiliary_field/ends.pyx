"""The trial state at an end of the path, and the local step factor Z(L_t + 1) / Z(L_t) there.

The state is a sum over terms and centres c of exp(iPc) amplitude(a, b, c) prod_species det
orbitals(r - c). The chain holds one index, term * volume + c, for each end. A measurement sums
over all indices, or over some. An "arrival" is the set of orbitals propagated from the other end,
and a "visit" is a measurement followed by a heat-bath move of the index.
"""

from libc.math cimport fabs, sqrt

from cython_kernels.auxiliary_field.bath cimport FieldBath
from cython_kernels.auxiliary_field.orbitals cimport LANES, first_double
from cython_kernels.common.walks cimport bitgen_t, random_source, uniform

import numpy as np


cdef class PathEnd:
    """`terms` are Trials, `impurities` an ImpuritySteps and `phases` [momentum, site] cos(P r).

    With a twist, P is the true total momentum. A subclass provides `survey`.
    """

    def __init__(self, FieldBath bath, impurities, terms, phases):
        self.bath, self.geometry = bath, bath.geometry
        self.impurities = impurities._asdict()
        volume = self.geometry.volume
        self.term_profiles = np.array([each.profiles for each in terms])
        if self.term_profiles.shape[1:] != (3, volume) or phases.shape[1] != volume:
            raise ValueError("the trial state belongs to another lattice")
        self.terms, self.exchange, self.floor = len(terms), terms[0].exchange, terms[0].floor
        self.profiles = self.all_profiles = first_double(self.term_profiles)
        self.phases, self.momenta = phases, len(phases)
        self.term_orbitals = np.array([bath.checked(each.orbitals) for each in terms])
        self.orbitals = first_double(self.term_orbitals)
        self.indices = np.zeros(self.terms * volume, np.intc)
        self.weights, self.overlaps, self.stepped, self.chances = np.zeros((4, len(self.indices)))

    cdef void translate(self, const double* orbitals, int centre, double* out) noexcept nogil:
        """out(r) = orbitals(r - centre)"""
        self.geometry.translate(orbitals, self.bath.width * sizeof(double), centre, out)
        self.bath.seam.sign_translation(centre, out, self.bath.width)

    cdef void place(self, int index, double* out) noexcept nogil:
        self.translate(self.orbitals + self.term(index) * self.bath.block, self.centre(index), out)

    cdef double amplitude(self, int a, int b, int index) noexcept nogil:
        if self.impurities.count == 0:
            return 1
        cdef int centre = self.select(index), from_a = self.geometry.difference(a, centre)
        cdef double sign = self.impurity_sign(a, b, centre)
        if self.impurities.count == 1:
            return sign * self.profile(0, from_a)
        cdef int from_b = self.geometry.difference(b, centre)
        return sign * self.profile(2, self.geometry.difference(b, a)) * (
            self.profile(0, from_a) * self.profile(1, from_b)
            + self.exchange * self.profile(1, from_a) * self.profile(0, from_b)
        )

    cdef double guide(self, int a, int b, int index) noexcept nogil:
        """Sampled in place of |amplitude|, since the next step's overlap is finite at a node."""
        return max(fabs(self.amplitude(a, b, index)), self.floor)

    cdef double phase(self, int momentum, int index, int far_index) noexcept nogil:
        cdef int centre = self.centre(index), far_centre = self.centre(far_index)
        cdef double phase = self.phases[momentum, self.geometry.difference(centre, far_centre)]
        # With an odd number of antiperiodic particles, the phases are antiperiodic too.
        if (self.bath.particles + (self.impurities.antiperiodic >= 0)) % 2:
            return phase * self.bath.seam.sign(centre, far_centre)
        return phase

    cdef int heat_bath(self, int count, double total, bitgen_t* random) noexcept nogil:
        """One of the first `count` weights, whose sum is `total`; -1 if all vanish."""
        cdef int index
        total *= uniform(random)
        for index in range(count):
            total -= self.weights[index]
            if total < 0:
                return index
        return -1

    cdef int choose(self, int count, int budget, bitgen_t* random) noexcept nogil:
        """Picks about `budget` entries, for a Horvitz-Thompson estimate of a sum over all.

        `chances` becomes the probability with which each was picked, or 0 if it was not. That
        grows with the root of the weight, from a floor. Returns the heaviest, which is certain.
        """
        cdef int entry, heaviest = 0
        cdef double roots = 0, position = uniform(random)
        for entry in range(count):
            self.chances[entry] = sqrt(self.weights[entry])
            roots += self.chances[entry]
            if self.weights[entry] > self.weights[heaviest]:
                heaviest = entry
        for entry in range(count):
            if count <= budget or entry == heaviest or roots == 0:
                self.chances[entry] = 1
                continue
            self.chances[entry] = min(budget * (self.chances[entry] / roots + 0.1 / count), 1.0)
            position += self.chances[entry]  # systematic sampling
            if position >= 1:
                position -= 1
            else:
                self.chances[entry] = 0
        return heaviest

    cdef void expect(self, int a, int b) noexcept nogil:
        """Tabulates the weights of the next steps from (a, b), which are alike for all centres."""
        cdef Impurities* walkers = &self.impurities
        cdef int i, j, apart
        self.a, self.b = a, b
        if walkers.count < 2:
            return
        for i in range(self.geometry.step_count):
            for j in range(self.geometry.step_count):
                apart = self.geometry.difference(self.geometry.step(b, j), self.geometry.step(a, i))
                self.step_weights[i * MOST_STEPS + j] = (
                    (walkers.hop[0] if i else walkers.stay[0])
                    * (walkers.hop[1] if j else walkers.stay[1])
                    * self.profile(2, apart)
                )
        self.meeting_share = 1
        if a == b and not walkers.hard_core:
            self.step_weights[0] *= walkers.shared_weight
            self.meeting_share = walkers.meeting_weight / walkers.shared_weight

    cdef void sum_steps(self, int index, double* sums) noexcept nogil:
        """Sums the impurities' next steps into the coefficients of 1, U_a, U_b and U_a U_b.

        U = v rho + (u / 2) rho^2 is what an impurity that stays does to the bath.
        """
        cdef Impurities* walkers = &self.impurities
        cdef int i, j, order, centre = self.select(index), steps = self.geometry.step_count
        cdef double at_a[MOST_STEPS]
        cdef double at_b[MOST_STEPS]
        cdef double row, factor, both_stay = 0, only_a = 0, only_b = 0, neither = 0
        sums[0], sums[1], sums[2], sums[3] = 1, 0, 0, 0
        if walkers.count == 1:
            for i in range(1, steps):
                neither += self.amplitude(self.geometry.step(self.a, i), 0, index)
            only_a = walkers.stay[0] * self.amplitude(self.a, 0, index)
            sums[0], sums[1] = only_a + walkers.hop[0] * neither, only_a
        if walkers.count < 2:
            return
        for order in range(2 if self.exchange else 1):
            factor = (self.exchange if order else 1) * self.impurity_sign(self.a, self.b, centre)
            for i in range(steps):
                j = self.geometry.difference(self.geometry.step(self.a, i), centre)
                at_a[i] = factor * self.profile(order, j)
                j = self.geometry.difference(self.geometry.step(self.b, i), centre)
                at_b[i] = self.profile(1 - order, j)
            for i in range(steps):
                row = 0
                for j in range(1, steps):
                    row += self.step_weights[i * MOST_STEPS + j] * at_b[j]
                if i == 0:
                    both_stay += at_a[0] * self.step_weights[0] * at_b[0]
                    only_a += at_a[0] * row
                else:
                    only_b += at_a[i] * self.step_weights[i * MOST_STEPS] * at_b[0]
                    neither += at_a[i] * row
        sums[0] = both_stay + only_a + only_b + neither
        sums[3] = both_stay * self.meeting_share
        sums[1], sums[2] = sums[3] + only_a, sums[3] + only_b

    cdef void enter(self, int entry, int index, double overlap, double stepped) noexcept nogil:
        """Lists an index, from the bath's overlap now and the whole overlap a step later."""
        cdef double amplitude = self.amplitude(self.a, self.b, index)
        self.indices[entry], self.stepped[entry] = index, stepped
        self.overlaps[entry] = overlap * amplitude
        self.weights[entry] = fabs(overlap) * max(fabs(amplitude), self.floor)

    cdef int survey(self, const double* arrived, int index, bitgen_t* random) noexcept nogil:
        """Enters a set of indices that holds this one, and returns their number.

        Every member must be as likely to lead to the same set.
        """
        return 0

    cdef int visit(
        self, const double* arrived, int a, int b, int index, int far_index, double far_factor,
        double* sums, bitgen_t* random,
    ) noexcept nogil:
        """Adds the sign and the signed factor to `sums` [momentum][2].

        Returns a new index, drawn by heat bath from those that were summed.
        """
        cdef int entry, momentum
        cdef double phase, now, later, total = 0
        self.expect(a, b)
        cdef int count = self.survey(arrived, index, random)
        for entry in range(count):
            total += self.weights[entry]
        if total == 0:
            return index
        for momentum in range(self.momenta):
            now = later = 0
            for entry in range(count):
                phase = self.phase(momentum, self.indices[entry], far_index)
                now += phase * self.overlaps[entry]
                later += phase * self.stepped[entry]
            sums[2 * momentum] += far_factor * now / total
            sums[2 * momentum + 1] += far_factor * later / total
        entry = self.heat_bath(count, total, random)
        return index if entry < 0 else self.indices[entry]

    def measured(self, const double[:, :, :, ::1] arrivals, const int[:, ::1] sites, bit_generator):
        """[sample, momentum, 2]: what a visit finds for each sample's orbitals and (a, b)."""
        shape = len(sites), self.geometry.volume, self.bath.orbitals, LANES
        if np.shape(arrivals) != shape or self.bath.lanes != LANES:
            raise ValueError("the samples belong to another system")
        rows = np.zeros((len(sites), self.momenta, 2))
        cdef double[:, :, ::1] sums = rows
        cdef bitgen_t* random = random_source(bit_generator)
        cdef int n
        with nogil:
            for n in range(sites.shape[0]):
                self.visit(
                    &arrivals[n, 0, 0, 0], sites[n, 0], sites[n, 1], 0, 0, 1, &sums[n, 0, 0], random
                )
        return rows

    def surveyed(self, orbitals, int a, int b, int index, bit_generator):
        """Some indices, and a state's overlaps with their trial states now and a step later."""
        arrived = self.bath.checked(orbitals)
        self.expect(a, b)
        count = self.survey(first_double(arrived), index, random_source(bit_generator))
        return np.array(self.indices[:count]), *np.array([self.overlaps, self.stepped])[:, :count]
