"""Where the particles are, and how the energy responds to each coupling, in the exact state."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fftn

from ilmc_hpc.exact import progress, quasiparticle, transfer
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.level import Eigenspace
from ilmc_hpc.exact.rotations import Rotations
from ilmc_hpc.exact.structure_cost import charged_pairs
from ilmc_hpc.exact.terms import Term, pair_at_a_distance, pair_on_one_site
from ilmc_hpc.exact.transfer_cost import matrix_cost, pair_cost
from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.coulomb import coulomb_potential
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.symmetry.vectors import Floats, Integers, site_coordinates

# The step of tau C. M is nearly linear in that, so a central difference is good to ten digits.
_DIFFERENCE_STEP = 1e-5
# Members of a level differ if an observable varies among them by this share of its largest value.
# Those that a symmetry relates agree far better.
_LEAST_DIFFERENCE = 1e-5
_ROUNDING = 1e-9  # of a probability, or of a slope in MeV


class Observables:
    """Means over the members of a level of M, each found when it is asked for.

    Distributions have the lattice's shape, and are indexed by a displacement modulo L. Distances
    are to the nearest periodic image.
    """

    def __init__(self, system: System, level: Eigenspace) -> None:
        self._system, self._level = system, level
        self.energy, self.sector = level.energy, level.sector
        self.degeneracy = len(level.members)  # within the sector
        # The species of each impurity: two like ones are one species, and so are two static ones.
        are_one = system.has_like_impurities or system.separation
        self._own = [0, 0] if are_one else list(range(len(system.impurities)))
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
        return self._separations().mean(axis=0) if len(self._own) == 2 else None

    @property
    def bath_densities(self) -> tuple[Floats, ...]:
        """n(r - a) for each impurity. It sums to the number of fermions."""
        return tuple(self._densities(index).mean(axis=0) for index in range(len(self._own)))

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

    @property
    def charge_square_radius(self) -> float | None:
        """Of point charges about the bath's centre of mass, in fm^2. None without a net charge."""
        bath, counts = self._system.bath, self._bath
        charges = dict(zip(counts, bath.occupied_charges, strict=True))
        if not (total := math.fsum(charges[s] * count for s, count in counts.items())):
            return None
        moments = self._pair_densities(charges).mean(axis=0)
        return self.second_moment(moments) / total - self.square_radius

    @property
    def momentum_distribution(self) -> Floats:
        """The occupation of each momentum, summed over the bath's species."""
        basis, lattice = self._level.basis, self._system.lattice
        weights = sum(abs(member) ** 2 for member in self._level.members) / self.degeneracy
        occupations = np.zeros(lattice.volume)
        for momenta in basis.momenta[len(basis.momenta) - self._system.bath.total :]:
            occupations += np.bincount(momenta, weights, lattice.volume)
        return occupations.reshape(lattice.shape)

    @cached_property
    def pairing(self) -> Floats:
        """The real part of <D+(x + r) D(x)> per site x, summed over D = a_s a_s' with s < s'."""
        lattice = self._system.lattice
        by_momentum = np.zeros(lattice.shape)  # of the pair
        for pair in combinations(self._bath, 2):
            for amplitudes in self._without_pair(pair_on_one_site(*pair), *pair):
                by_momentum += _summed_squares(amplitudes) / self.degeneracy
        correlation = fftn(by_momentum) / lattice.volume**2
        # A twist adds to the pair's momentum. At L/2 both nearest images count half.
        for steps, twist in zip(site_coordinates(lattice).T, self._system.bath.twist, strict=False):
            phases = np.exp(-4j * np.pi * twist * steps / lattice.size)
            phases = np.where(2 * steps == lattice.size, phases.real, phases)
            correlation *= phases.reshape(lattice.shape)
        return np.asarray(correlation.real)

    @property
    def residue(self) -> float | None:
        """The probability of the filled Fermi sea, for one impurity in a free, closed shell."""
        return quasiparticle.residue(self._system, self._level)

    @cached_property
    def inverse_effective_mass(self) -> float | None:
        """m/m* of one impurity: the curvature of E under its twist, over the free impurity's."""
        return quasiparticle.inverse_effective_mass(self._system, self._level)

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
        distributions = [self._pair_densities(), *map(self._densities, range(len(self._own)))]
        distributions += [self._separations()] if len(self._own) == 2 else []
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

    def _separations(self) -> Floats:
        if not (held := self._system.separation):
            return self._between(*self._own)
        found = self._zeros()
        for member in found:
            member[held] = 1.0
        return found

    def _densities(self, impurity: int) -> Floats:
        own, held = self._own[impurity], self._system.separation
        found = sum((n * self._between(own, s) for s, n in self._bath.items()), self._zeros())
        if impurity and held:
            return np.roll(found, np.negative(held), range(1, found.ndim))
        return found

    def _pair_densities(self, charges: dict[int, float] | None = None) -> Floats:
        """With `charges`, a pair counts with the mean charge of its two fermions."""
        pairs, counts = self._zeros(), self._bath
        for first, second in combinations_with_replacement(counts, 2):
            if partners := counts[first] - 1 if first == second else 2 * counts[second]:
                weight = (charges[first] + charges[second]) / 2 if charges else 1
                pairs += weight * counts[first] * partners * self._between(first, second)
        return pairs / max(self._system.bath.total, 1)

    def _coulomb_energies(self) -> Floats:
        pairs, first = self._zeros(), len(set(self._own))
        for (one, other), weight in charged_pairs(self._system).items():
            pairs += weight * self._between(first + one, first + other)
        potential = coulomb_potential(self._system.lattice)
        return np.asarray(pairs.reshape(self.degeneracy, -1) @ potential.ravel())

    def _slopes(self, contacts: Sequence[Contact]) -> Floats:
        lattice, level = self._system.lattice, self._level
        step = _DIFFERENCE_STEP / lattice.tau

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
        return -lattice.excess_unit * changes / (2 * step * factor)

    def _between(self, first: int, second: int) -> Floats:
        """The probability of each displacement between particles of two species."""
        if (first, second) not in self._found:
            axes, found = range(1, self._system.lattice.dimensions + 1), self._zeros()
            removed = self._without_pair(pair_at_a_distance(first, second), first, second)
            for amplitudes, weights in zip(removed, found, strict=True):
                weights += _summed_squares(fftn(amplitudes, axes=axes))
                weights /= weights.sum()
            self._found[first, second] = found
        return self._found[first, second]

    def _without_pair(self, term: Term, first: int, second: int) -> Iterator[Floats]:
        """For each member, its amplitudes by the spectators' state and the term's last momentum."""
        progress.begin("the distances")
        basis = self._level.basis
        require_reach(pair_cost(basis.lattice, basis.species, first, second))
        annihilate = transfer.annihilator(basis, term)
        for member in self._level.members:
            yield (annihilate @ member).reshape(-1, *basis.lattice.shape)

    def _zeros(self) -> Floats:
        return np.zeros((self.degeneracy, *self._system.lattice.shape))

    @cached_property
    def _square_distances(self) -> Integers:
        lattice = self._system.lattice
        return np.asarray((site_coordinates(lattice) ** 2).sum(axis=1).reshape(lattice.shape))


def _summed_squares(amplitudes: NDArray[Any]) -> Floats:
    """The squared moduli, summed over the first axis with no large temporary array."""
    parts = amplitudes.real, amplitudes.imag
    return np.asarray(sum(np.einsum("s...,s...->...", part, part) for part in parts))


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
