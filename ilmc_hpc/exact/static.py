"""Static impurities among free fermions of one species, in a box of any size.

M is the determinant of one fermion's step, so a level is a filling of that step's eigenvectors.
"""

import math

import numpy as np

from ilmc_hpc.exact.cost import Cost
from ilmc_hpc.exact.sectors import level_energies
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.sectors import LEVEL_WIDTH_MEV
from ilmc_hpc.symmetry.static_orbitals import StaticStep, changed_orbitals, is_one_body


def applies(system: System, sector: Sector) -> bool:
    return is_one_body(system) and sector.irrep is None


def cost(system: System, sector: Sector, sectors: int) -> Cost:
    volume, rows = system.lattice.volume, float(changed_orbitals(system))
    return Cost(400 * volume + 48 * rows**2 + 100_000, 0.01 + 1e-6 * volume + 5e-10 * rows**3)


def energies(system: System, sector: Sector, ceiling: float) -> list[float] | None:
    """None where two negative factors could make a level."""
    lattice, count = system.lattice, system.bath.total
    step = StaticStep(system)
    unchanged = np.repeat(step.free, step.unchanged)
    excesses = -np.sort(-np.concatenate([np.linalg.eigvalsh(step.changed), unchanged]))
    factors = lattice.factor(-excesses)
    if count and -factors[-1] >= (factors[count - 1] if sector.level == 1 else 0):
        return None
    orbitals = [lattice.energy_of_excess(excess) for excess in excesses[factors > 0].tolist()]
    fillings = _lowest_fillings(orbitals, count, sector.level) if count else [0.0]
    return [step.impurity_energy + energy for energy in fillings]


def _lowest_fillings(orbitals: list[float], count: int, levels: int) -> list[float]:
    """The lowest distinct sums of `count` of these rising energies."""
    # Lifting the last fermion alone gives enough levels, so no larger step can matter.
    last, above = orbitals[count - 1], level_energies(orbitals[count - 1 :])
    reach = above[levels - 1] - last + LEVEL_WIDTH_MEV if len(above) >= levels else math.inf
    frozen = [energy for energy in orbitals if energy < last - reach]
    by_count = [[math.fsum(frozen)], *([] for _ in range(count - len(frozen)))]
    for energy in (energy for energy in orbitals[len(frozen) :] if energy <= last + reach):
        for n in range(len(by_count) - 1, 0, -1):
            filled = [total + energy for total in by_count[n - 1]]
            by_count[n] = level_energies(by_count[n] + filled)[:levels]
    return by_count[-1]
