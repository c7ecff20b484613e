"""Free fermions alone: the best way to fill the levels, for every total momentum at once."""

from functools import lru_cache

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.cost import Cost
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.fermi_seas import Energies, free_levels, is_free_gas, lowest_energies
from ilmc_hpc.symmetry.vectors import as_momentum


def applies(system: System, sector: Sector) -> bool:
    return sector.is_plain and is_free_gas(system)


def cost(system: System, sector: Sector, sectors: int) -> Cost:
    bath, volume = system.bath, system.lattice.volume
    filling = volume * (3e-5 * len(bath.occupied_species) + 2e-9 * bath.total * volume)
    return Cost((32 * max(bath.particles) + 200) * volume, filling + 2e-5 * sectors)


def energies(system: System, sector: Sector, ceiling: float) -> list[float]:
    assert sector.momentum is not None
    return [float(_energies(system)[as_momentum(sector.momentum, system.lattice.size)])]


@lru_cache(maxsize=1)
def _energies(system: System) -> Energies:
    return lowest_energies(system.lattice, *free_levels(system), lambda *_: progress.step())
