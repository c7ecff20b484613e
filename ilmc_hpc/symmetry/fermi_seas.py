"""The lowest ways to fill the levels of free particles, for every total momentum."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.twists import distinct_momenta
from ilmc_hpc.symmetry.vectors import Integers, Momentum, site_coordinates, site_index

Energies = NDArray[np.float64]

_DEGENERATE = 5e-8  # MeV
_LEAST_FACTOR = 1e-9  # stands in for a free step factor that has no logarithm
_MOST_OPERATIONS = 2e10
_FILLINGS_PER_MOMENTUM = 8


def is_free_gas(system: System) -> bool:
    """Whether fermions are alone and without forces, and few enough for `lowest_energies`."""
    return (
        not system.impurities
        and not system.contacts
        and system.bath_dispersion.lowest_factor > _LEAST_FACTOR
        and system.bath.total * system.lattice.volume**2 < _MOST_OPERATIONS
    )


def free_levels(system: System) -> tuple[list[Energies], list[int]]:
    """For each impurity and each species, the energy in MeV at every momentum, and the count."""
    lattice, counts = system.lattice, system.bath.occupied_species
    dispersions = [*system.impurity_dispersions, *[system.bath_dispersion] * len(counts)]
    highest = -lattice.inverse_time_step * np.log1p(_LEAST_FACTOR - 1)
    levels = [np.minimum(kind.energies.ravel(), highest) for kind in dispersions]
    return levels, [1] * len(system.impurities) + list(counts)


def free_energies(system: System) -> dict[Momentum, float]:
    """The lowest energy in MeV without forces, at each distinct momentum that has a state."""
    energies = lowest_energies(system.lattice, *free_levels(system))
    at_rest = [(0,) * system.lattice.dimensions]
    momenta = at_rest if system.has_static_impurity else distinct_momenta(system)
    return {total: float(energies[total]) for total in momenta if np.isfinite(energies[total])}


def lowest_energies(
    lattice: Lattice,
    levels: Sequence[Energies],
    counts: Sequence[int],
    watch: Callable[[int, Integers, Energies, Energies], None] = lambda *_: None,
) -> Energies:
    """The lowest energy at every total momentum P, as an array with the lattice's shape.

    For one species after another, each level k is added to those that its n particles may fill:

        E(n, P) <- min[E(n - 1, P - k) + level(k), E(n, P)]

    `watch` is called with the species, k, and the two alternatives for n = 1, 2, ...
    """
    energies = np.full(lattice.shape, np.inf)
    energies.flat[0] = 0.0
    momenta = site_coordinates(lattice)
    for species, (own, count) in enumerate(zip(levels, counts, strict=True)):
        by_count = np.full((count + 1, *lattice.shape), np.inf)
        by_count[0] = energies
        for k, level in zip(momenta[np.isfinite(own)], own[np.isfinite(own)], strict=True):
            filled, empty = _shifted(by_count[:-1], k) + level, by_count[1:]
            watch(species, k, filled, empty)
            np.minimum(filled, empty, out=empty)
        energies = by_count[count]
    return energies


def lowest_fillings(
    lattice: Lattice, levels: Sequence[Energies], counts: Sequence[int], total: Momentum, most: int
) -> Integers:
    """[filling, particle, axis]: the momenta in the lowest states with this total.

    If there are more than `most`, these are spread evenly among them.
    """
    target = site_index(lattice, total)
    lowest = lowest_energies(lattice, levels, counts)
    # No particle can lie further above its Fermi level than the whole state above the lowest.
    excess = lowest.flat[target] - lowest.min() + _DEGENERATE
    levels = [
        np.where(own <= np.sort(own)[count - 1] + excess, own, np.inf)
        for own, count in zip(levels, counts, strict=True)
    ]

    # ways[n, P] counts the lowest fillings of the first n particles. Each level gets the share
    # [n - 1, P] of those fillings in which it is filled.
    first = np.cumsum([0, *counts])  # particle of each species
    ways, shares = np.zeros((sum(counts) + 1, *lattice.shape)), []
    ways.flat[0] = 1

    def count_ways(species: int, k: Integers, filled: Energies, empty: Energies) -> None:
        own = ways[first[species] : first[species + 1] + 1]
        if_filled = _shifted(own[:-1], k) * (filled <= empty + _DEGENERATE)
        own[1:] = if_filled + own[1:] * (empty <= filled + _DEGENERATE)
        shares.append((species, k, (if_filled / np.maximum(own[1:], 1)).reshape(len(filled), -1)))

    lowest_energies(lattice, levels, counts, count_ways)
    number = int(min(ways[-1].flat[target], most))

    # A place between 0 and 1 selects one filling: the shares divide that interval again and again.
    places, remainders = (np.arange(number) + 0.5) / number, np.tile(total, (number, 1))
    fillings = np.zeros((number, sum(counts), lattice.dimensions), np.int64)
    unplaced = np.full(number, sum(counts))
    for species, k, share in reversed(shares):
        missing = unplaced - first[species]
        chance = share[missing - 1, site_index(lattice, remainders)] * (missing > 0)
        is_filled = places < chance
        start, width = np.where(is_filled, [0 * chance, chance], [chance, 1 - chance])
        places = np.minimum((places - start) / width, np.nextafter(1.0, 0.0))
        unplaced -= is_filled
        remainders[is_filled] -= k
        fillings[is_filled, unplaced[is_filled]] = k
    return fillings


def low_fillings(
    lattice: Lattice, momenta: Integers, levels: Energies, count: int, frozen: int, excess: float
) -> NDArray[np.bool_]:
    """[filling, level]: the lowest and the excited ways to put `count` fermions in rising levels.

    Each total momentum gets its few lowest ones, as far as they are within `excess` of the lowest
    of all. The first `frozen` levels are always filled.
    """
    below = np.concatenate([[0], np.cumsum(levels), np.full(count + 1, np.inf)])
    filled = (np.arange(len(levels)) < frozen)[None]
    for level in range(frozen, len(levels)):
        filled = np.concatenate([filled, filled | (np.arange(len(levels)) == level)])
        missing = count - filled.sum(axis=1)
        # The energy if the missing fermions take the very next levels.
        least = filled @ levels + below[level + 1 + missing] - below[level + 1]
        viable = (missing >= 0) & (least <= below[count] + excess + 1e-9)
        filled, least, missing = filled[viable], least[viable], missing[viable]
        groups = site_index(lattice, filled @ momenta) * (count + 1) + missing
        order = np.lexsort((np.round(least, 9), groups))
        ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
        filled = filled[order[ranks < _FILLINGS_PER_MOMENTUM]]
    return filled


def _shifted(table: Energies, k: Integers) -> Energies:
    """[n, P]: table[n, P - k]."""
    return np.roll(table, tuple(k), tuple(range(1, table.ndim)))
