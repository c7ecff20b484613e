"""M = :exp(-alpha H): by brute force, from creation and annihilation operators on sites.

It takes nothing from the program but the numbers in a System. Normal ordering is literal: for an
even operator X, :a+ a X: = a+ X a, and the exponential is summed as a power series.
"""

import math
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy import sparse

# 2m T along an axis, as the coefficients of cos(0 p), cos(1 p), ...
COSINES = {"nearest": (2, -2), "improved": (49 / 18, -3, 3 / 10, -1 / 45)}


class FockSpace:
    """All particles are fermions, as each impurity is alone in its species.

    `states` lists the occupied modes, numbered species * volume + site, and `matrix` is M on them.
    A twist is a phase on every hop. `impurity_twist` has one entry an axis.
    """

    def __init__(self, system, impurity_twist=()):
        self.system, lattice = system, system.lattice
        self._impurity_twist = impurity_twist
        self.volume = lattice.size**lattice.dimensions
        self.sites = np.arange(self.volume).reshape((lattice.size,) * lattice.dimensions)
        counts = [1] * len(system.impurities) + list(system.bath.particles)
        # The series passes through every smaller number of particles.
        fillings = [
            [each for n in range(count + 1) for each in combinations(self._modes(species), n)]
            for species, count in enumerate(counts)
        ]
        everything = [sum(each, ()) for each in product(*fillings)]
        self._annihilators = _annihilators(everything, len(counts), self.volume)
        full = [index for index, state in enumerate(everything) if len(state) == sum(counts)]
        self._full = full
        self.states = [everything[index] for index in full]

        power = total = sparse.eye_array(len(everything), format="csr")
        alpha = lattice.inverse_spacing / lattice.inverse_time_step
        for order in range(1, sum(counts) + 1):
            power = -alpha / order * self._times_hamiltonian(power)
            total = total + power
        self.matrix = total[full][:, full].toarray()
        if len(system.impurities) == 2:
            self._treat_same_site(alpha)

    def lowest_energy(self, momentum, exchange=None):
        """In MeV; None if the sector is empty."""
        projector = self.projector(momentum, exchange)
        if np.trace(projector).real < 0.5:
            return None
        factor = np.linalg.eigvalsh(projector @ self.matrix @ projector)[-1]
        return -self.system.lattice.inverse_time_step * math.log(factor)

    def levels(self, momentum, exchange=None, weights=None):
        """(energy, orthonormal columns) of each level, rising. `weights` are those of a projector.

        They are pairs of a rotation's matrix and its weight.
        """
        projector = self.projector(momentum, exchange)
        if weights:
            projector = (
                sum(weight * self.rotation(matrix) for matrix, weight in weights) @ projector
            )
        shares, vectors = np.linalg.eigh(projector)
        assert np.abs(shares * (1 - shares)).max() < 1e-9
        span = vectors[:, shares > 0.5]
        factors, vectors = np.linalg.eigh(span.conj().T @ self.matrix @ span)
        found = []
        for factor, vector in zip(factors[::-1], (span @ vectors).T[::-1], strict=True):
            if factor > 1e-12:
                energy = -self.system.lattice.inverse_time_step * math.log(factor)
                if not found or energy > found[-1][0] + 1e-7:
                    found.append((energy, []))
                found[-1][1].append(vector)
        return [(energy, np.transpose(members)) for energy, members in found]

    def removal(self, *orbitals):
        """Takes a particle from each (species, its amplitudes on the sites) out of `states`."""
        operator = sparse.eye_array(self._annihilators[0][0].shape[0], format="csr")[:, self._full]
        for species, amplitudes in orbitals:
            terms = zip(np.conj(amplitudes), self._annihilators[species], strict=True)
            operator = sum(amplitude * a for amplitude, a in terms if amplitude) @ operator
        return operator

    def rotation(self, matrix):
        """The operator that turns every particle about the site 0."""
        points = np.indices(self.sites.shape).reshape(self.sites.ndim, -1)
        turn = self.relabel(np.ravel_multi_index(matrix @ points, self.sites.shape, mode="wrap"))
        if not (twist := self.system.bath.twist):
            return turn
        # The fermions' true amplitudes are these times exp(2 pi i twist x / L), and those turn.
        angles = 2 * np.pi / len(self.sites) * (matrix @ twist - twist) @ points
        fermions = np.array(self.states)[:, len(self.system.impurities) :] % self.volume
        return sparse.diags_array(np.exp(1j * angles[fermions].sum(axis=1))) @ turn

    def lowest_states(self, momentum, exchange=None):
        """Orthonormal columns that span the lowest level of the sector."""
        projector = self.projector(momentum, exchange)
        factors, vectors = np.linalg.eigh(projector @ self.matrix @ projector)
        return vectors[:, factors > factors[-1] - 1e-10]

    def coulomb_energy(self, momentum, exchange=None):
        """To first order in MeV: the mean of the potential over the lowest level."""
        level = self.lowest_states(momentum, exchange)
        return np.mean(self.coulomb() @ np.abs(level) ** 2)

    def coulomb(self):
        """The Coulomb energy of each state, in MeV."""
        lattice = self.system.lattice
        charges = [0] * len(self.system.impurities) + list(self.system.bath.charges)

        def pair(first, second):
            (one, here), (other, there) = divmod(first, self.volume), divmod(second, self.volume)
            gaps = np.ptp(np.unravel_index([here, there], self.sites.shape), axis=1)
            distance = math.hypot(*(min(gap, lattice.size - gap) for gap in gaps))
            return charges[one] * charges[other] / 137.035999 / max(distance, 0.5)

        sums = [sum(pair(*modes) for modes in combinations(state, 2)) for state in self.states]
        return lattice.inverse_spacing * np.array(sums)

    def projector(self, momentum, exchange=None):
        projector = np.diag(self.allowed()).astype(complex)
        size = self.system.lattice.size
        if self.system.has_static_impurity:
            return projector * self._held()
        for axis, component in enumerate(momentum):
            shifted = np.roll(self.sites, -1, axis).ravel()
            step = np.exp(2j * np.pi * component / size) * self.relabel(sites=shifted)
            total = projector
            for _ in range(size - 1):
                total = projector + step @ total
            projector = total / size
        if exchange:
            # Swapping the two creation operators costs a sign that the wave function lacks.
            projector = (projector - exchange * (self.relabel(swap=True) @ projector)) / 2
        return projector

    def allowed(self):
        if len(self.system.impurities) == 2 and math.isinf(self.system.mutual_coupling):
            return 1.0 * (self._shared_sites() < 0)
        return np.ones(len(self.states))

    def relabel(self, sites=None, swap=False):
        """The operator that moves site n to sites[n], or swaps the impurities."""
        index = {state: row for row, state in enumerate(self.states)}
        operator = sparse.lil_array(self.matrix.shape)
        for column, state in enumerate(self.states):
            modes = []
            for species, site in (divmod(mode, self.volume) for mode in state):
                species = 1 - species if swap and species < 2 else species
                modes.append(species * self.volume + (site if sites is None else sites[site]))
            inversions = sum(first > second for first, second in combinations(modes, 2))
            operator[index[tuple(sorted(modes))], column] = (-1) ** inversions
        return operator.tocsr()

    def _held(self):
        """Whether a state has the first static impurity at 0, and a second at the separation."""
        static = [n for n, each in enumerate(self.system.impurities) if math.isinf(each.mass)]
        places = [0, self.sites[self.system.separation]][: len(static)]
        return (np.array(self.states)[:, static] % self.volume == places).all(axis=1)

    def _modes(self, species):
        return range(species * self.volume, (species + 1) * self.volume)

    def _neighbours(self, site, distance=1):
        axes, steps = range(self.sites.ndim), (distance, -distance)
        return [np.roll(self.sites, step, axis).flat[site] for axis in axes for step in steps]

    def _hops(self, species, site, distance):
        """The sum of the annihilators at this distance, each with the phase of its twist."""
        twist = (
            self._impurity_twist
            if species < len(self.system.impurities)
            else self.system.bath.twist
        )
        angles = 2 * np.pi * distance / len(self.sites) * np.outer(twist, (-1, 1)).ravel()
        neighbours = self._neighbours(site, distance)
        phases = np.exp(1j * angles) if len(twist) else np.ones(len(neighbours))
        return sum(
            p * self._annihilators[species][n] for p, n in zip(phases, neighbours, strict=True)
        )

    def _times_hamiltonian(self, operator):
        """:H X: for a normal-ordered X."""
        system, bath, a = self.system, self.system.bath, self._annihilators
        masses = [each.mass for each in system.impurities] + [bath.mass] * len(bath.particles)
        nucleons = range(len(system.impurities), len(masses))
        own = bath.local_smearing, bath.nonlocal_smearing
        felt = system.impurity_smearing.local, system.impurity_smearing.non_local

        def density(species, site, inner):
            return a[species][site].T @ inner @ a[species][site]

        @cache
        def smeared_annihilator(species, site, non_local):
            return a[species][site] + non_local * self._hops(species, site, 1)

        def smeared_density(site, inner, local, non_local):
            total = 0 * inner
            around = [(site, 1.0)] + [(n, local) for n in self._neighbours(site) if local]
            for species, (centre, weight) in product(nucleons, around):
                smeared = smeared_annihilator(species, centre, non_local)
                total = total + weight * (smeared.conj().T @ inner @ smeared)
            return total

        def polynomial(site, inner, couplings, smearing):
            """:X sum_k C_k rho^k / k!:, for k from 1."""
            total = 0 * inner
            for order, coupling in enumerate(couplings, start=1):
                if any(couplings[order - 1 :]):
                    inner = smeared_density(site, inner, *smearing) / order
                    total = total + coupling * inner
            return total

        result = 0 * operator
        for site in range(self.volume):
            for species, mass in enumerate(masses):
                cosines = COSINES[bath.kinetic if species in nucleons else "nearest"]
                gradient = sum(
                    weight / 2 * self._hops(species, site, distance)
                    for distance, weight in enumerate(cosines)
                )
                result = result + a[species][site].T @ operator @ gradient / (2 * mass)
            for index, impurity in enumerate(system.impurities):
                couplings = impurity.bath_coupling, impurity.three_body_coupling
                result = result + polynomial(site, density(index, site, operator), couplings, felt)
            couplings = 0, bath.mutual_coupling, bath.three_body_coupling, bath.four_body_coupling
            result = result + polynomial(site, operator, couplings, own)
            finite = len(system.impurities) == 2 and math.isfinite(system.mutual_coupling)
            if finite and system.same_site == "exact":
                pair = density(0, site, density(1, site, operator))
                result = result + system.mutual_coupling * pair
        return result

    def _shared_sites(self):
        """In each state, the site that holds both impurities, or -1."""
        return np.array([a if b - self.volume == a else -1 for a, b, *_ in self.states])

    def _treat_same_site(self, alpha):
        system = self.system
        if math.isinf(system.mutual_coupling):
            self.matrix *= np.outer(self.allowed(), self.allowed())
        elif system.same_site == "exponential":
            stays = math.prod(1 - self.sites.ndim * alpha / each.mass for each in system.impurities)
            shared = self._shared_sites()
            both_stay = (shared[:, None] == shared) & (shared >= 0)
            self.matrix[both_stay] *= math.exp(-alpha * system.mutual_coupling / stays)


def _annihilators(states, species, volume):
    index = {state: row for row, state in enumerate(states)}
    operators = [sparse.lil_array((len(states),) * 2) for _ in range(species * volume)]
    for column, state in enumerate(states):
        for place, mode in enumerate(state):
            operators[mode][index[state[:place] + state[place + 1 :]], column] = (-1) ** place
    return [[each.tocsr() for each in operators[s * volume :][:volume]] for s in range(species)]
