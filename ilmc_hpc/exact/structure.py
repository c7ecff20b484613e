"""Where the particles are, and how the energy responds to each coupling, in the exact state."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement, permutations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact import transfer
from ilmc_hpc.exact.solver import require_memory
from ilmc_hpc.exact.states import GroundState, ground_state
from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import Sector, System

Floats = NDArray[np.float64]

# In alpha C. M is nearly linear in it, so a central difference is good to ten digits.
_DIFFERENCE_STEP = 1e-5


class Observables:
    """Expectation values in the normalised eigenvector of M, each found when it is asked for.

    Distributions have the lattice's shape, and are indexed by a displacement modulo L. They are
    averaged over the symmetries of the cube that keep the momentum, so they do not depend on
    which member of a multiplet was found. Distances are to the nearest periodic image.
    """

    def __init__(self, system: System, state: GroundState) -> None:
        self._system, self._state = system, state
        self.energy, self.sector = state.energy, state.sector
        # The species of each impurity: two like ones are one species.
        self._own = [0, 0] if system.has_like_impurities else list(range(len(system.impurities)))
        self._bath = dict(enumerate(system.bath.occupied_species, start=len(set(self._own))))
        self._found: dict[tuple[int, int], Floats] = {}

    @property
    def separation(self) -> Floats | None:
        """P(b - a), which sums to 1; None without two impurities."""
        return self._between(*self._own) if len(self._own) == 2 else None

    @cached_property
    def bath_densities(self) -> tuple[Floats, ...]:
        """n(r - a) for each impurity. It sums to the number of fermions."""
        empty, bath = np.zeros(self._system.lattice.shape), self._bath.items()
        return tuple(sum((n * self._between(a, s) for s, n in bath), empty) for a in self._own)

    @cached_property
    def bath_pair_density(self) -> Floats:
        """n(r - r_i) of the other fermions, around any one of them."""
        pairs, counts = np.zeros(self._system.lattice.shape), self._bath
        for first, second in combinations_with_replacement(counts, 2):
            if partners := counts[first] - 1 if first == second else 2 * counts[second]:
                pairs += counts[first] * partners * self._between(first, second)
        return pairs / self._system.bath.total

    @property
    def square_radius(self) -> float:
        """Of the bath in fm^2: the sum over its pairs of (r_i - r_j)^2 / A^2."""
        return self.second_moment(self.bath_pair_density) / (2 * self._system.bath.total)

    @property
    def impurity_square_radii(self) -> tuple[float, ...]:
        """About the bath's centre of mass in fm^2: sum_i (r_a - r_i)^2 / A, less the bath's own."""
        count, own = self._system.bath.total, self.square_radius
        return tuple(self.second_moment(each) / count - own for each in self.bath_densities)

    def second_moment(self, distribution: Floats) -> float:
        """In fm^2."""
        lattice = self._system.lattice
        sites = np.indices(lattice.shape)
        distances = np.minimum(sites, lattice.size - sites) * HBAR_C / lattice.inverse_spacing
        return float((distances**2 * distribution).sum())

    def slope(self, contacts: Sequence[Contact]) -> float:
        """dE/dC in MeV per lattice unit, with these couplings changed alike.

        Hellmann-Feynman: dE/dC = -<dM/dC> / (a_t <M>), with the eigenvector held fixed. So two like
        impurities must stay alike.
        """
        lattice, vector = self._system.lattice, self._state.amplitudes

        def energy(change: float) -> float:
            system = self._system
            for each in contacts:
                system = _with_coupling(system, each, each.coupling + change)
            require_memory(transfer.bytes_needed(system, self.sector.exchange))
            matrix = transfer.TransferMatrix(system, self.sector)
            return lattice.energy(float(vector @ matrix.apply(vector)))

        step = _DIFFERENCE_STEP / lattice.alpha
        return (energy(step) - energy(-step)) / (2 * step)

    def _between(self, first: int, second: int) -> Floats:
        if (first, second) not in self._found:
            self._found[first, second] = _distribution(self._state, first, second)
        return self._found[first, second]


def observables(system: System, sector: Sector) -> Observables:
    """Of the lowest state among the sectors that `sector` leaves open."""
    return Observables(system, ground_state(system, sector))


def _distribution(state: GroundState, first: int, second: int) -> Floats:
    """The probability of each displacement between a particle of one species and one of another."""
    lattice = state.basis.lattice
    momentum = np.array([each % lattice.size for each in state.sector.momentum or ()])
    require_memory(transfer.pair_bytes(lattice, state.basis.species, first, second))
    amplitudes = transfer.pair_amplitudes(state.basis, first, second, state.amplitudes)
    axes = range(1, lattice.dimensions + 1)
    weights = (np.abs(np.fft.fftn(amplitudes, axes=axes)) ** 2).sum(axis=0)
    sites, total = np.indices(lattice.shape), np.zeros(lattice.shape)
    for order in permutations(range(lattice.dimensions)):
        for signs in product((1, -1), repeat=lattice.dimensions):
            if not np.any((signs * momentum[list(order)] - momentum) % lattice.size):
                total += weights[tuple(s * sites[a] for s, a in zip(signs, order, strict=True))]
    return np.asarray(total / total.sum())


def _with_coupling(system: System, contact: Contact, coupling: float) -> System:
    """A contact's key ends in the name of its field."""
    change: dict[str, Any] = {contact.key.partition(".")[2]: coupling}
    if not contact.impurities:
        return replace(system, bath=replace(system.bath, **change))
    if len(contact.impurities) == 2:
        return replace(system, **change)
    impurities = (
        replace(each, **change) if index in contact.impurities else each
        for index, each in enumerate(system.impurities)
    )
    return replace(system, impurities=tuple(impurities))
