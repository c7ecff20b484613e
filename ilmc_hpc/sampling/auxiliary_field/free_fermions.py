"""The lowest fillings of free levels, for every total momentum at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.momenta import Momentum, site_coordinates


def free_levels(system: System) -> tuple[list[Values], list[int]]:
    """For each impurity and each species, the energy in MeV at every momentum, and the count."""
    lattice, counts = system.lattice, system.bath.occupied_species
    dispersions = [*system.impurity_dispersions, *[system.bath_dispersion] * len(counts)]
    factors = [np.maximum(each.factors.ravel(), 1e-3) for each in dispersions]
    levels = [-lattice.inverse_time_step * np.log(each) for each in factors]
    return levels, [1] * len(system.impurities) + list(counts)


def lowest_energies(
    lattice: Lattice,
    levels: Sequence[Values],
    counts: Sequence[int],
    choices: list[NDArray[np.bool_]] | None = None,
) -> Values:
    """By total momentum. The levels are offered one by one, and each is filled where that helps:

    E(n, P) <- min[E(n, P), E(n - 1, P - k) + level(k)].

    `choices` receives [n - 1, P] for each offer, which says where the level was filled.
    """
    momenta = site_coordinates(lattice)
    energies = np.where(np.arange(lattice.volume) == 0, 0.0, np.inf)
    for own, count in zip(levels, counts, strict=True):
        by_count = np.vstack([energies, np.full((count, lattice.volume), np.inf)])
        for k, level in zip(momenta, own, strict=True):
            filled = by_count[:-1, _sites(lattice, momenta - k)] + level
            if choices is not None:
                choices.append(filled < by_count[1:])
            by_count[1:] = np.minimum(by_count[1:], filled)
        energies = by_count[count]
    return energies


def lowest_filling(
    lattice: Lattice, levels: Sequence[Values], counts: Sequence[int], total: Momentum
) -> NDArray[np.int64]:
    """[particle, axis]: the momenta in the lowest state with this total."""
    choices: list[NDArray[np.bool_]] = []
    lowest_energies(lattice, levels, counts, choices)
    left, filling = np.array(total), []
    for count in reversed(counts):
        for k in site_coordinates(lattice)[::-1]:
            is_filled = choices.pop()
            if count and is_filled[count - 1, _sites(lattice, left)]:
                filling.append(k)
                left, count = left - k, count - 1
    return np.array(filling[::-1])


def _sites(lattice: Lattice, points: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.asarray(points % lattice.size @ lattice.size ** np.arange(lattice.dimensions)[::-1])
