"""Where the particles are, and how the energy responds to each coupling, in the exact state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.fft import fftn

from ilmc_hpc.exact import progress, transfer, trimer
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.level import Eigenspace
from ilmc_hpc.exact.rotations import Rotations
from ilmc_hpc.exact.sectors import is_nodeless
from ilmc_hpc.exact.terms import Particles, Species
from ilmc_hpc.exact.transfer_cost import matrix_cost, pair_cost, sector_cost
from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.coulomb import coulomb_potential
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.sectors import sector_group
from ilmc_hpc.symmetry.vectors import Floats, Integers, site_coordinates

# The step of alpha C. M is nearly linear in that, so a central difference is good to ten digits.
_DIFFERENCE_STEP = 1e-5
# Members of a level differ if an observable varies among them by this share of its largest value.
# Those that a symmetry relates agree far better.
_LEAST_DIFFERENCE = 1e-5
_ROUNDING = 1e-9  # of a probability, or of a slope in MeV
# Runs of Lanczos: two give a vector, and one more shows that a level has no further member. The
# levels of fermions have two members in the mean.
_NODELESS_RUNS, _OTHER_RUNS = 2.5, 6
_CHECKING_RUNS = 0.1  # where the Faddeev equations give the state


class Observables:
    """Means over the members of a level of M, each found when it is asked for.

    Distributions have the lattice's shape, and are indexed by a displacement modulo L. Distances
    are to the nearest periodic image.
    """

    def __init__(self, system: System, level: Eigenspace) -> None:
        self._system, self._level = system, level
        self.energy, self.sector = level.energy, level.sector
        self.degeneracy = len(level.members)  # within the sector
        # The species of each impurity: two like ones are one species.
        self._own = [0, 0] if system.has_like_impurities else list(range(len(system.impurities)))
        self._bath = dict(enumerate(system.bath.occupied_species, start=len(set(self._own))))
        self._found: dict[tuple[int, int], Floats] = {}

    @cached_property
    def irrep(self) -> str | None:
        """None if the level has states of several irreps."""
        group = sector_group(self._system, self.sector)
        return Rotations(self._level.basis, group).irrep_of(self._level.members)

    @property
    def separation(self) -> Floats | None:
        """P(b - a), which sums to 1; None without two impurities."""
        return self._between(*self._own).mean(axis=0) if len(self._own) == 2 else None

    @property
    def bath_densities(self) -> tuple[Floats, ...]:
        """n(r - a) for each impurity. It sums to the number of fermions."""
        return tuple(self._densities(own).mean(axis=0) for own in self._own)

    @property
    def bath_pair_density(self) -> Floats:
        """n(r - r_i) of the other fermions, around any one of them."""
        return np.asarray(self._pair_densities().mean(axis=0))

    @property
    def coulomb_energy(self) -> float:
        """To first order, in MeV."""
        return float(self._coulomb_energies().mean())

    @property
    def square_radius(self) -> float:
        """The bath's mean square radius in fm^2: the sum over its pairs of (r_i - r_j)^2 / A^2."""
        return self.second_moment(self.bath_pair_density) / (2 * self._system.bath.total)

    @property
    def impurity_square_radii(self) -> tuple[float, ...]:
        """About the bath's centre of mass in fm^2: sum_i (r_a - r_i)^2 / A, less the bath's own."""
        count, own = self._system.bath.total, self.square_radius
        return tuple(self.second_moment(density) / count - own for density in self.bath_densities)

    def second_moment(self, distribution: Floats) -> float:
        """In fm^2."""
        site = HBAR_C / self._system.lattice.inverse_spacing
        return float(site**2 * (self._square_distances * distribution).sum())

    def slope(self, contacts: Sequence[Contact]) -> float:
        """dE/dC in MeV per lattice unit, with these couplings changed alike.

        Hellmann-Feynman: dE/dC = -<dM/dC> / (a_t <M>), with the eigenvector held fixed. So two like
        impurities must stay alike.
        """
        return float(self._slopes(contacts).mean())

    @cached_property
    def members_differ(self) -> bool:
        """Whether some distance, contact or the Coulomb energy depends on the level's member.

        The members are random combinations, so they all agree only if every combination does.
        """
        if self.degeneracy == 1:
            return False
        system, squares = self._system, self._square_distances.ravel()
        distributions = [self._pair_densities(), *map(self._densities, self._own)]
        distributions += [self._between(*self._own)] if len(self._own) == 2 else []
        values = [
            np.array([np.bincount(squares, member.ravel()) for member in distribution])
            for distribution in distributions
        ]
        values.append(self._coulomb_energies())
        # The slope of a two-body point contact that is zero is a distribution's value at 0.
        alike: dict[object, list[Contact]] = {}
        for contact in system.contacts:
            if math.isfinite(contact.coupling):
                key = contact.key if system.has_like_impurities else contact
                alike.setdefault(key, []).append(contact)
        values += map(self._slopes, alike.values())
        return any(
            np.ptp(by_member, axis=0).max() > _LEAST_DIFFERENCE * abs(by_member).max() + _ROUNDING
            for by_member in values
        )

    # From here on, the first axis of an array runs over the members.

    def _densities(self, impurity: int) -> Floats:
        return sum((n * self._between(impurity, s) for s, n in self._bath.items()), self._zeros())

    def _pair_densities(self) -> Floats:
        pairs, counts = self._zeros(), self._bath
        for first, second in combinations_with_replacement(counts, 2):
            if partners := counts[first] - 1 if first == second else 2 * counts[second]:
                pairs += counts[first] * partners * self._between(first, second)
        return pairs / max(self._system.bath.total, 1)

    def _coulomb_energies(self) -> Floats:
        pairs, first = self._zeros(), len(set(self._own))
        for (one, other), weight in charged_pairs(self._system).items():
            pairs += weight * self._between(first + one, first + other)
        potential = coulomb_potential(self._system.lattice)
        return np.asarray(pairs.reshape(self.degeneracy, -1) @ potential.ravel())

    def _slopes(self, contacts: Sequence[Contact]) -> Floats:
        lattice, level = self._system.lattice, self._level
        step = _DIFFERENCE_STEP / lattice.alpha

        def changed(change: float) -> System:
            system = self._system
            for contact in contacts:
                system = _with_coupling(system, contact, contact.coupling + change)
            return system

        progress.begin("the contacts")
        require_reach(Cost(matrix_cost(changed(step), self.sector.exchange).bytes))
        changes = transfer.expected_changes(
            changed(-step), changed(step), self.sector, level.basis, level.members
        )
        factor = math.exp(-self.energy / lattice.inverse_time_step)
        return -lattice.inverse_time_step * changes / (2 * step * factor)

    def _between(self, first: int, second: int) -> Floats:
        """The probability of each displacement between particles of two species."""
        if (first, second) not in self._found:
            progress.begin("the distances")
            basis = self._level.basis
            lattice, axes = basis.lattice, range(1, basis.lattice.dimensions + 1)
            require_reach(pair_cost(lattice, basis.species, first, second))
            annihilate, found = transfer.pair_annihilator(basis, first, second), self._zeros()
            for member, weights in zip(self._level.members, found, strict=True):
                amplitudes = fftn((annihilate @ member).reshape(-1, *lattice.shape), axes=axes)
                for part in (amplitudes.real, amplitudes.imag):
                    weights += np.einsum("s...,s...->...", part, part)
                weights /= weights.sum()
            self._found[first, second] = found
        return self._found[first, second]

    def _zeros(self) -> Floats:
        return np.zeros((self.degeneracy, *self._system.lattice.shape))

    @cached_property
    def _square_distances(self) -> Integers:
        lattice = self._system.lattice
        return np.asarray((site_coordinates(lattice) ** 2).sum(axis=1).reshape(lattice.shape))


def charged_pairs(system: System) -> dict[tuple[int, int], float]:
    """q q' summed over the pairs of fermions, for the pairs of occupied species that have any."""
    counts, charges = system.bath.occupied_species, system.bath.occupied_charges
    return {
        (one, other): weight
        for one, other in combinations_with_replacement(range(len(counts)), 2)
        if (
            weight := charges[one]
            * charges[other]
            * (math.comb(counts[one], 2) if one == other else counts[one] * counts[other])
        )
    }


def observables_cost(system: System, sector: Sector, everything: bool) -> Cost:
    """The cost of the level and its Coulomb energy, and with `everything` of all observables."""
    species = Particles.of(system, sector.exchange).species
    first = len(species) - len(system.bath.occupied_species)
    pairs = [(first + one, first + other) for one, other in charged_pairs(system)]
    matrix = sector_cost(system, sector)
    if trimer.gives_state(system, sector):
        costs = [trimer.cost(system, sector, 1), matrix.of(sectors=1, runs=_CHECKING_RUNS)]
    else:
        runs = _NODELESS_RUNS if is_nodeless(system, sector) else _OTHER_RUNS
        costs = [matrix.of(sectors=1, runs=runs + 2 * (sector.level - 1))]
    if everything:
        pairs = _pairs(species)
        # A slope builds only the terms that hold its contact, but a contact of the bath is in all.
        of_bath = sum(not contact.impurities for contact in system.contacts)
        seconds = (1 + of_bath) * matrix.building_seconds + 2 * of_bath * matrix.shared_seconds
        costs.append(Cost(matrix.bytes, seconds))
    costs += [pair_cost(system.lattice, species, *pair) for pair in pairs]
    return reduce(Cost.then, costs)


def _pairs(species: Sequence[Species]) -> list[tuple[int, int]]:
    pairs = combinations_with_replacement(range(len(species)), 2)
    return [(one, other) for one, other in pairs if one != other or species[one].count > 1]


def _with_coupling(system: System, contact: Contact, coupling: float) -> System:
    """The system with this contact changed. A contact's key ends in the name of its field."""
    change: dict[str, Any] = {contact.key.partition(".")[2]: coupling}
    if not contact.impurities:
        return replace(system, bath=replace(system.bath, **change))
    if len(contact.impurities) == 2:
        return replace(system, **change)
    impurities = (
        replace(impurity, **change) if index in contact.impurities else impurity
        for index, impurity in enumerate(system.impurities)
    )
    return replace(system, impurities=tuple(impurities))
