"""The lowest fillings of free levels, for every total momentum at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.momenta import Momentum, site_coordinates

_DEGENERATE = 5e-8  # MeV, as in the exact solver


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
    shares: list[Values | None] | None = None,
) -> tuple[Values, Values]:
    """By total momentum: the lowest energy, and the number of fillings that have it.

    The levels are offered one by one, and each is filled where that helps:

    E(n, P) <- min[E(n, P), E(n - 1, P - k) + level(k)].

    For each offer, `shares` receives [n - 1, P]: the share of the lowest fillings that have this
    level filled. It receives None for a level of infinite energy.
    """
    momenta = site_coordinates(lattice)
    ways = 1.0 * (np.arange(lattice.volume) == 0)
    energies = np.where(ways, 0.0, np.inf)
    for own, count in zip(levels, counts, strict=True):
        by_count = np.vstack([energies, np.full((count, lattice.volume), np.inf)])
        ways_by_count = np.vstack([ways, np.zeros((count, lattice.volume))])
        for k, level in zip(momenta, own, strict=True):
            share = None
            if np.isfinite(level):
                before = _sites(lattice, momenta - k)
                filled, empty = by_count[:-1, before] + level, by_count[1:]
                filled_ways = ways_by_count[:-1, before] * (filled <= empty + _DEGENERATE)
                ways_by_count[1:] *= empty <= filled + _DEGENERATE
                ways_by_count[1:] += filled_ways
                by_count[1:] = np.minimum(empty, filled)
                share = filled_ways / np.maximum(ways_by_count[1:], 1)
            if shares is not None:
                shares.append(share)
        energies, ways = by_count[count], ways_by_count[count]
    return energies, ways


def lowest_fillings(
    lattice: Lattice, levels: Sequence[Values], counts: Sequence[int], total: Momentum, most: int
) -> NDArray[np.int64]:
    """[filling, particle, axis]: the momenta in the lowest states with this total.

    If there are more than `most`, these are spread evenly among them.
    """
    target = _sites(lattice, np.array(total))
    lowest = lowest_energies(lattice, levels, counts)[0]
    # No particle can lie further above its Fermi level than the whole state above the lowest.
    excess = lowest[target] - lowest.min() + _DEGENERATE
    levels = [
        np.where(own <= np.sort(own)[count - 1] + excess, own, np.inf)
        for own, count in zip(levels, counts, strict=True)
    ]
    shares: list[Values | None] = []
    number = int(min(lowest_energies(lattice, levels, counts, shares)[1][target], most))
    # A place between 0 and 1 selects one filling: the shares divide that interval again and again.
    places, left = (np.arange(number) + 0.5) / number, np.tile(total, (number, 1))
    fillings, last = np.zeros((number, sum(counts), lattice.dimensions), np.int64), sum(counts)
    for count in reversed(counts):
        missing, last = np.full(number, count), last - count
        for k in site_coordinates(lattice)[::-1]:
            if (share := shares.pop()) is None:
                continue
            chance = share[missing - 1, _sites(lattice, left)] * (missing > 0)
            is_filled = places < chance
            start, width = np.where(is_filled, [0 * chance, chance], [chance, 1 - chance])
            places = np.minimum((places - start) / width, np.nextafter(1.0, 0.0))
            missing -= is_filled
            left[is_filled] -= k
            fillings[is_filled, last + missing[is_filled]] = k
    return fillings


def _sites(lattice: Lattice, points: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.asarray(points % lattice.size @ lattice.size ** np.arange(lattice.dimensions)[::-1])
