"""Where the particles are, and how the energy responds to each coupling, in the exact state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact import transfer
from ilmc_hpc.exact.solver import require_memory
from ilmc_hpc.exact.states import GroundState, ground_state
from ilmc_hpc.model.system import Sector, System

Floats = NDArray[np.float64]

# In alpha C. M is nearly linear in it, so a central difference is good to ten digits.
_NUDGE = 1e-5


@dataclass(frozen=True)
class Observables:
    """Expectation values in the normalised eigenvector of M.

    Distributions have the lattice's shape, and are indexed by a displacement modulo L. They are
    averaged over the symmetries of the cube that keep the momentum, so they do not depend on
    which member of a multiplet was found. A contact is dE/dC, in MeV per lattice unit of C.
    """

    energy: float
    sector: Sector
    separation: Floats | None  # P(b - a), which sums to 1; None without two impurities
    bath_densities: tuple[Floats, ...]  # n(r - a) for each impurity; sums to the fermion count
    impurity_bath_contacts: tuple[float, ...]  # for each impurity's own C_IB
    impurity_impurity_contact: float | None  # None without two impurities, or with a hard core
    bath_bath_contact: float


def observables(system: System, sector: Sector) -> Observables:
    """Of the lowest state among the sectors that `sector` leaves open."""
    state = ground_state(system, sector)
    count = len(system.impurities)
    # Two like impurities are one species, and share their density and their contact.
    alike = system.has_like_impurities
    own = [0, 0] if alike else list(range(count))
    bath = list(enumerate(system.bath.occupied_species, start=len(set(own))))
    densities, contacts = {}, {}
    for each in set(own):
        densities[each] = sum(
            (fermions * _distribution(state, each, species) for species, fermions in bath),
            start=np.zeros(system.lattice.shape),
        )
        contacts[each] = _impurity_bath_contact(system, state, [index == each for index in own])

    def with_mutual(change: float) -> System:
        return replace(system, mutual_coupling=system.mutual_coupling + change)

    def with_bath(change: float) -> System:
        coupling = system.bath.mutual_coupling + change
        return replace(system, bath=replace(system.bath, mutual_coupling=coupling))

    return Observables(
        state.energy,
        state.sector,
        _distribution(state, own[0], own[1]) if count == 2 else None,
        tuple(densities[each] for each in own),
        tuple(contacts[each] for each in own),
        _slope(state, with_mutual) if count == 2 and not system.has_hard_core else None,
        _slope(state, with_bath),
    )


def _distribution(state: GroundState, first: int, second: int) -> Floats:
    """The probability of each displacement between a particle of one species and one of another."""
    lattice = state.basis.lattice
    momentum = np.array([each % lattice.size for each in state.sector.momentum or ()])
    require_memory(transfer.pair_bytes_needed(state.basis, first, second))
    amplitudes = transfer.pair_amplitudes(state.basis, first, second, state.amplitudes)
    axes = range(1, lattice.dimensions + 1)
    weights = (np.abs(np.fft.fftn(amplitudes, axes=axes)) ** 2).sum(axis=0)
    sites, total = np.indices(lattice.shape), np.zeros(lattice.shape)
    for order in permutations(range(lattice.dimensions)):
        for signs in product((1, -1), repeat=lattice.dimensions):
            if not np.any((signs * momentum[list(order)] - momentum) % lattice.size):
                total += weights[tuple(s * sites[a] for s, a in zip(signs, order, strict=True))]
    return np.asarray(total / total.sum())


def _impurity_bath_contact(system: System, state: GroundState, varied: list[bool]) -> float:
    def changed(change: float) -> System:
        impurities = tuple(
            replace(each, bath_coupling=each.bath_coupling + change * is_varied)
            for each, is_varied in zip(system.impurities, varied, strict=True)
        )
        return replace(system, impurities=impurities)

    return _slope(state, changed) / sum(varied)


def _slope(state: GroundState, changed: Callable[[float], System]) -> float:
    """Hellmann-Feynman: dE/dC = -<dM/dC> / (a_t <M>), with the eigenvector held fixed."""
    lattice, vector = state.basis.lattice, state.amplitudes
    step = _NUDGE / lattice.alpha

    def energy(system: System) -> float:
        require_memory(transfer.bytes_needed(system, state.sector.exchange))
        matrix = transfer.TransferMatrix(system, state.sector)
        return lattice.energy(float(vector @ matrix.apply(vector)))

    return (energy(changed(step)) - energy(changed(-step))) / (2 * step)
