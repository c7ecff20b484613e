"""A path's end with up to four fermions, measured exactly over every centre.

A step is the sum over all sets of disjoint pairs. Each particle's free step and each pair's
contact is a correlation between the trial's functions and the orbitals that have arrived. Here a
lane holds one particle, and a determinant is summed term by term.
"""

cimport cython
from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.bath cimport LANES, FieldBath, first_double
from cython_kernels.auxiliary_field.correlations cimport COLUMNS, Correlator
from cython_kernels.auxiliary_field.ends cimport PathEnd

from itertools import combinations, permutations, product

import numpy as np

from cython_kernels.common.vector import aligned_zeros

# The particles of each pair. The other two form the pair PAIRS - 1 - pair.
cdef enum:
    PAIRS = 6
cdef int[PAIRS] FIRST = [0, 0, 0, 1, 1, 2]
cdef int[PAIRS] SECOND = [1, 2, 3, 2, 3, 3]


@cython.final
cdef class SummedEnd(PathEnd):
    """`contact` lists the separations at which two particles meet, each as (site, weight)."""

    cdef Correlator singles, pairs
    cdef const int[:, ::1] partners  # [separation, site]
    cdef const int[:, ::1] orders  # [term, particle]: the place of its orbital among a site's
    cdef const double[::1] signs  # [term]
    cdef const double[:, ::1] functions  # [site, particle]: the trial's
    cdef double[:, ::1] values, alone, paired  # [site, column]
    # [centre]: the bath's overlap, then that a step later if none, a, b or both meet the bath
    cdef double[:, ::1] sums

    def __init__(self, FieldBath bath, impurities, trial, phases, contact):
        super().__init__(bath, impurities, trial, phases)
        if bath.particles > LANES:
            raise ValueError(f"the bath must hold {LANES} particles or fewer")
        cdef int site, index, volume = self.geometry.volume
        self.orders, self.signs = _terms([bath.counts[lane] for lane in range(bath.species)])
        functions, smeared = bath.checked(trial.orbitals), bath.checked(trial.orbitals)
        bath.smear_orbitals(first_double(functions), first_double(smeared))
        present = np.arange(LANES) < bath.particles
        functions, smeared = [
            each.reshape(volume, -1).take(self.orders[0], axis=1) * present
            for each in (functions, smeared)
        ]
        cdef int[:, ::1] partners = np.zeros((len(contact), volume), np.intc)
        for index, (separation, _) in enumerate(contact):
            for site in range(volume):
                partners[index, site] = self.geometry.difference(site, separation)
        self.functions, self.partners = functions, partners
        self.singles = Correlator(self.geometry, [np.tile(functions, 2)])
        self.pairs = Correlator(self.geometry, _pair_kernels(smeared, partners, contact))
        self.values, self.alone, self.paired = aligned_zeros(3, volume, COLUMNS)
        self.sums = np.zeros((volume, 5))

    cdef void correlate(self, const int* order) noexcept nogil:
        """Fills `alone` with each particle's overlap now and a free step later, and `paired`."""
        cdef int site, lane, pair, separation, width = self.bath.orbitals * LANES
        cdef double* row
        cdef const double* here
        cdef const double* there
        for site in range(self.geometry.volume):
            row = &self.values[site, 0]
            for lane in range(LANES):
                row[lane] = self.bath.source[site * width + order[lane]]
                row[LANES + lane] = self.bath.moved[site * width + order[lane]]
        self.singles.add(0, &self.values[0, 0])
        self.singles.finish(&self.alone[0, 0])
        if self.bath.values == 1:
            return
        for separation in range(self.partners.shape[0]):
            for site in range(self.geometry.volume):
                row, here = &self.values[site, 0], self.bath.smeared + site * width
                there = self.bath.smeared + self.partners[separation, site] * width
                for pair in range(PAIRS):
                    row[pair] = here[order[FIRST[pair]]] * there[order[SECOND[pair]]]
            self.pairs.add(separation, &self.values[0, 0])
        self.pairs.finish(&self.paired[0, 0])

    cdef void add_term(self, int centre, const int* order, double sign) noexcept nogil:
        cdef double* now = &self.alone[centre, 0]
        cdef double* free = now + LANES
        cdef double* sums = &self.sums[centre, 0]
        cdef const double* met = &self.paired[centre, 0]
        # The sums over all pairings of two particles, and of all particles but one.
        cdef double of_two[PAIRS]
        cdef double without[LANES]
        cdef double at_a[LANES]
        cdef double at_b[LANES]
        cdef int pair, lane, width = self.bath.orbitals * LANES
        for lane in range(self.bath.particles, LANES):
            now[lane] = free[lane] = 1
        for pair in range(PAIRS):
            of_two[pair] = free[FIRST[pair]] * free[SECOND[pair]] + met[pair]
        without[0] = free[1] * of_two[5] + free[2] * met[4] + free[3] * met[3]
        without[1] = free[0] * of_two[5] + free[2] * met[2] + free[3] * met[1]
        without[2] = free[3] * of_two[0] + free[0] * met[4] + free[1] * met[2]
        without[3] = free[2] * of_two[0] + free[0] * met[3] + free[1] * met[1]
        sums[0] += sign * (now[0] * now[1]) * (now[2] * now[3])
        sums[1] += sign * (
            free[0] * without[0] + met[0] * of_two[5] + met[1] * of_two[4] + met[2] * of_two[3]
        )
        if self.impurities.count == 0:
            return
        cdef const double* trial_a = &self.functions[self.geometry.difference(self.a, centre), 0]
        cdef const double* trial_b = &self.functions[self.geometry.difference(self.b, centre), 0]
        for lane in range(LANES):
            at_a[lane] = trial_a[lane] * self.bath.source[self.a * width + order[lane]]
            at_b[lane] = trial_b[lane] * self.bath.source[self.b * width + order[lane]]
            sums[2] += sign * at_a[lane] * without[lane]
            sums[3] += sign * at_b[lane] * without[lane]
        for pair in range(PAIRS if self.impurities.count == 2 else 0):
            sums[4] += sign * of_two[PAIRS - 1 - pair] * (
                at_a[FIRST[pair]] * at_b[SECOND[pair]] + at_b[FIRST[pair]] * at_a[SECOND[pair]]
            )

    cdef int survey(self, const double* arrived, int centre, bitgen_t* random) noexcept nogil:
        cdef int term
        cdef double steps[4]
        cdef const double* sums
        self.bath.begin_step(arrived)
        self.sums[:, :] = 0
        for term in range(self.orders.shape[0]):
            self.correlate(&self.orders[term, 0])
            for centre in range(self.geometry.volume):
                self.add_term(centre, &self.orders[term, 0], self.signs[term])
        for centre in range(self.geometry.volume):
            sums = &self.sums[centre, 0]
            self.sum_steps(centre, steps)
            self.enter(
                centre, centre, sums[0],
                steps[0] * sums[1] + steps[1] * sums[2] + steps[2] * sums[3] + steps[3] * sums[4],
            )
        return self.geometry.volume


def _terms(counts):
    """The orders and signs of the terms of a product of determinants, the diagonal one first."""
    orders, signs = [], []
    for choice in product(*[permutations(range(count)) for count in counts]):
        places = [index * LANES + lane for lane, each in enumerate(choice) for index in each]
        orders.append(places + [0] * (LANES - len(places)))
        swaps = sum([first > second for each in choice for first, second in combinations(each, 2)])
        signs.append(-1.0 if swaps % 2 else 1.0)
    return np.array(orders, np.intc), np.array(signs)


def _pair_kernels(smeared, partners, contact):
    for partner, (_, weight) in zip(np.asarray(partners), contact):
        kernel = np.zeros((len(smeared), COLUMNS))
        kernel[:, :PAIRS] = weight * smeared[:, FIRST] * smeared[partner][:, SECOND]
        yield kernel
