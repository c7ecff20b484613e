"""The trial state at an end of the path, and the local step factor Z(L_t + 1) / Z(L_t) there.

The state is the sum over centres c of exp(iPc) amplitude(a, b, c) prod_species det orbitals(r - c).
The chain holds one centre for each end. A measurement sums over all centres, or over some.
"""

from libc.math cimport fabs
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.bath cimport LANES, FieldBath, first_double
from cython_kernels.common.walks cimport random_source, uniform

import numpy as np


cdef class PathEnd:
    """`trial` is a Trial, `impurities` an ImpuritySteps and `phases` [momentum, site] cos(P r).

    A subclass provides `survey`.
    """

    def __init__(self, FieldBath bath, impurities, trial, phases):
        self.bath, self.geometry = bath, bath.geometry
        self.impurities = impurities._asdict()
        volume = self.geometry.volume
        if trial.profiles.shape != (3, volume) or phases.shape[1] != volume:
            raise ValueError("the trial state belongs to another lattice")
        self.exchange, self.floor = trial.exchange, trial.floor
        self.trial_profiles = trial.profiles
        self.profiles = first_double(self.trial_profiles)
        self.phases, self.momenta = phases, len(phases)
        self.trial_orbitals = bath.checked(trial.orbitals)
        self.orbitals = first_double(self.trial_orbitals)
        room = max(volume, 8)
        self.sites = np.zeros(room, np.intc)
        self.weights, self.overlaps, self.stepped = np.zeros((3, room))

    cdef void place(self, int centre, double* out) noexcept nogil:
        """The trial orbitals around a centre. Each line of sites is rotated in two pieces."""
        cdef int line, size = self.geometry.size, shift = centre % size
        cdef Py_ssize_t width = self.bath.orbitals * LANES
        cdef const double* source
        for line in range(self.geometry.volume // size):
            source = self.orbitals + width * self.geometry.difference(line * size + shift, centre)
            memcpy(out + shift * width, source, (size - shift) * width * sizeof(double))
            memcpy(out, source + (size - shift) * width, shift * width * sizeof(double))
            out += size * width

    cdef double amplitude(self, int a, int b, int centre) noexcept nogil:
        if self.impurities.count == 0:
            return 1
        cdef int from_a = self.geometry.difference(a, centre)
        if self.impurities.count == 1:
            return self.profile(0, from_a)
        cdef int from_b = self.geometry.difference(b, centre)
        return self.profile(2, self.geometry.difference(b, a)) * (
            self.profile(0, from_a) * self.profile(1, from_b)
            + self.exchange * self.profile(1, from_a) * self.profile(0, from_b)
        )

    cdef double guide(self, int a, int b, int centre) noexcept nogil:
        """What is sampled in place of |amplitude|: the local factor does not vanish at a node."""
        return max(fabs(self.amplitude(a, b, centre)), self.floor)

    cdef double phase(self, int momentum, int centre, int far_centre) noexcept nogil:
        return self.phases[momentum, self.geometry.difference(centre, far_centre)]

    cdef int heat_bath(self, int count, double total, bitgen_t* random) noexcept nogil:
        """One of the first `count` weights, whose sum is `total`; -1 if all vanish."""
        cdef int index
        total *= uniform(random)
        for index in range(count):
            total -= self.weights[index]
            if total < 0:
                return index
        return -1

    cdef void expect(self, int a, int b) noexcept nogil:
        """Tabulates what the next step of impurities at these sites has alike for all centres."""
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
        cdef const double* potential = walkers.potential
        cdef double share = 1
        if a == b:
            self.step_weights[0] *= walkers.shared_weight
            potential, share = walkers.shared_potential, walkers.meeting_share
        self.when_both_stay[0], self.when_both_stay[1] = share * potential[0], share * potential[1]
        self.when_both_stay[2] = share * potential[0] * potential[1]

    cdef void sum_steps(self, int centre, double* sums) noexcept nogil:
        """Sums the impurities' next steps, in which none, a, b or both meet the bath."""
        cdef Impurities* walkers = &self.impurities
        cdef int i, j, order, steps = self.geometry.step_count
        cdef double at_a[MOST_STEPS]
        cdef double at_b[MOST_STEPS]
        cdef double row, factor, both_stay = 0, only_a = 0, only_b = 0, neither = 0
        sums[0], sums[1], sums[2], sums[3] = 1, 0, 0, 0
        if walkers.count == 1:
            for i in range(1, steps):
                neither += self.amplitude(self.geometry.step(self.a, i), 0, centre)
            only_a = walkers.stay[0] * self.amplitude(self.a, 0, centre)
            sums[0], sums[1] = only_a + walkers.hop[0] * neither, only_a * walkers.potential[0]
        if walkers.count < 2:
            return
        for order in range(2 if self.exchange else 1):
            factor = self.exchange if order else 1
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
        sums[1] = both_stay * self.when_both_stay[0] + only_a * walkers.potential[0]
        sums[2] = both_stay * self.when_both_stay[1] + only_b * walkers.potential[1]
        sums[3] = both_stay * self.when_both_stay[2]

    cdef void enter(self, int index, int centre, double overlap, double stepped) noexcept nogil:
        """Lists a centre, from the bath's overlap now and the whole overlap a step later."""
        cdef double amplitude = self.amplitude(self.a, self.b, centre)
        self.sites[index], self.stepped[index] = centre, stepped
        self.overlaps[index] = overlap * amplitude
        self.weights[index] = fabs(overlap) * max(fabs(amplitude), self.floor)

    cdef int survey(self, const double* arrived, int centre, bitgen_t* random) noexcept nogil:
        """Enters a set of centres that holds this one, and returns their number.

        Every member must be as likely to lead to the same set.
        """
        return 0

    cdef int visit(
        self, const double* arrived, int a, int b, int centre, int far_centre, double far_factor,
        double* sums, bitgen_t* random,
    ) noexcept nogil:
        """Adds the sign and the signed factor to `sums` [momentum][2].

        Returns a new centre, drawn by heat bath from those that were summed.
        """
        cdef int index, momentum
        cdef double phase, now, later, total = 0
        self.expect(a, b)
        cdef int count = self.survey(arrived, centre, random)
        for index in range(count):
            total += self.weights[index]
        if total == 0:
            return centre
        for momentum in range(self.momenta):
            now = later = 0
            for index in range(count):
                phase = self.phase(momentum, self.sites[index], far_centre)
                now += phase * self.overlaps[index]
                later += phase * self.stepped[index]
            sums[2 * momentum] += far_factor * now / total
            sums[2 * momentum + 1] += far_factor * later / total
        index = self.heat_bath(count, total, random)
        return centre if index < 0 else self.sites[index]

    def measured(self, const double[:, :, :, ::1] arrivals, const int[:, ::1] sites, bit_generator):
        """[sample, momentum, 2]: what a visit finds for each sample's orbitals and (a, b)."""
        if np.shape(arrivals)[1:] != self.trial_orbitals.shape or len(sites) != len(arrivals):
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

    def surveyed(self, orbitals, int a, int b, int centre, bit_generator):
        """Some centres, and a state's overlaps with their trial states now and a step later."""
        arrived = self.bath.checked(orbitals)
        self.expect(a, b)
        count = self.survey(first_double(arrived), centre, random_source(bit_generator))
        return np.array(self.sites[:count]), *np.array([self.overlaps, self.stepped])[:, :count]
