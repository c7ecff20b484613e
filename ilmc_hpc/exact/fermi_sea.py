"""Free fermions alone: the best way to fill the levels, for every total momentum at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System

_MAX_OPERATIONS = 2e10


def applies(system: System, sector: Sector) -> bool:
    lattice, bath = system.lattice, system.bath
    return (
        not system.impurities
        and not system.contacts
        and system.bath_dispersion.lowest_factor > 0  # every free factor has a logarithm
        and bath.total * lattice.volume**2 < _MAX_OPERATIONS
    )


def bytes_needed(system: System) -> int:
    return (32 * max(system.bath.particles) + 100) * system.lattice.volume


def step_factor(system: System, sector: Sector) -> float:
    assert sector.momentum is not None
    wrapped = tuple(each % system.lattice.size for each in sector.momentum)
    return float(np.exp(_best_logarithms(system)[wrapped]))


@lru_cache(maxsize=1)
def _best_logarithms(system: System) -> NDArray[np.float64]:
    """A knapsack problem: each level is taken or left, keeping the best by count and momentum."""
    lattice = system.lattice
    levels = np.log(system.bath_dispersion.factors)
    momentum_axes = range(1, lattice.dimensions + 1)
    filled = np.full(lattice.shape, -np.inf)
    filled.flat[0] = 0.0
    for count in system.bath.occupied_species:
        best = np.full((count + 1, *lattice.shape), -np.inf)
        best[0] = filled
        for momentum, level in np.ndenumerate(levels):
            np.maximum(best[1:], np.roll(best[:-1], momentum, momentum_axes) + level, out=best[1:])
        filled = best[count]
    return filled
