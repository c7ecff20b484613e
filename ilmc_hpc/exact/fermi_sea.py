"""Free fermions alone: the best way to fill the levels, for every total momentum at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.cost import Cost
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


def cost(system: System, sectors: int) -> Cost:
    bath, volume = system.bath, system.lattice.volume
    filling = volume * (3e-5 * len(bath.occupied_species) + 2e-9 * bath.total * volume)
    return Cost((32 * max(bath.particles) + 100) * volume, filling + 2e-5 * sectors)


def energy(system: System, sector: Sector) -> float:
    assert sector.momentum is not None
    wrapped = tuple(each % system.lattice.size for each in sector.momentum)
    return float(-system.lattice.inverse_time_step * _best_logarithms(system)[wrapped])


@lru_cache(maxsize=1)
def _best_logarithms(system: System) -> NDArray[np.float64]:
    """A knapsack problem: each level is taken or left, keeping the best by count and momentum."""
    lattice = system.lattice
    levels = np.log1p(-system.bath_dispersion.deficits)
    momentum_axes = range(1, lattice.dimensions + 1)
    filled = np.full(lattice.shape, -np.inf)
    filled.flat[0] = 0.0
    for count in system.bath.occupied_species:
        best = np.full((count + 1, *lattice.shape), -np.inf)
        best[0] = filled
        for momentum, level in np.ndenumerate(levels):
            progress.step()
            np.maximum(best[1:], np.roll(best[:-1], momentum, momentum_axes) + level, out=best[1:])
        filled = best[count]
    return filled
