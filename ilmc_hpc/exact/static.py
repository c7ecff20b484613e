"""Static impurities among free fermions of one species, in a box of any size.

Each impurity adds v |u><u| to the step K of one fermion, where u is the orbital that it feels. M is
the determinant of that step, so a level is a filling of its eigenvectors. Of each shell of K, only
the one or two combinations that overlap the orbitals u are changed.
"""

import math

import numpy as np

from ilmc_hpc.exact.cost import Cost
from ilmc_hpc.exact.sectors import LEVEL_WIDTH_MEV, level_energies
from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.shells import rising_momenta
from ilmc_hpc.symmetry.vectors import Floats, Integers, site_index


def applies(system: System, sector: Sector) -> bool:
    """An impurity meets one fermion in a step. If several can reach it, that correlates them."""
    return (
        system.has_static_impurity
        and all(impurity.is_static for impurity in system.impurities)
        and all(contact.impurities for contact in system.contacts)
        and system.most_sharing(system.impurity_smearing) <= 1
        and (system.bath.total == 0 or not system.impurity_smearing.local)
        and sector.irrep is None
    )


def cost(system: System, sector: Sector, sectors: int) -> Cost:
    volume, shells = system.lattice.volume, _shells(system)[1]
    rows = float(np.minimum(np.bincount(shells), len(system.impurities)).sum())
    return Cost(400 * volume + 48 * rows**2 + 100_000, 0.01 + 1e-6 * volume + 5e-10 * rows**3)


def energies(system: System, sector: Sector, ceiling: float) -> list[float] | None:
    """None where two negative factors could make a level."""
    lattice, count = system.lattice, system.bath.total
    constant, wells = _wells(system)
    excesses = _orbital_excesses(system, wells)
    factors = lattice.factor(-excesses)
    if count and -factors[-1] >= (factors[count - 1] if sector.level == 1 else 0):
        return None
    orbitals = [lattice.energy_of_excess(excess) for excess in excesses[factors > 0].tolist()]
    fillings = _lowest_fillings(orbitals, count, sector.level) if count else [0.0]
    return [constant + energy for energy in fillings]


def _wells(system: System) -> tuple[float, list[float]]:
    """The energy of the impurities alone in MeV, and v / epsilon on each site that holds any."""
    lattice, mutual = system.lattice, system.mutual_coupling
    wells = [-lattice.tau * impurity.bath_coupling for impurity in system.impurities]
    if not system.separation or any(system.separation):
        return 0.0, wells
    if system.has_exponential_step:
        return lattice.inverse_spacing * mutual, [sum(wells)]
    deficit = lattice.tau * mutual
    return lattice.energy_of_excess(-deficit), [sum(wells) / lattice.factor(deficit)]


def _shells(system: System) -> tuple[Integers, Integers]:
    return rising_momenta(system.lattice, system.bath.kinetic, system.bath.twist)


def _orbital_excesses(system: System, wells: list[float]) -> Floats:
    """The excesses of the eigenvectors of one fermion's step, falling."""
    lattice, (momenta, shells) = system.lattice, _shells(system)
    order, sizes = site_index(lattice, momenta), np.bincount(shells)
    firsts = np.cumsum(sizes) - sizes
    free = -system.bath_dispersion.deficits.ravel()[order][firsts]
    squares = laplacian(lattice, twist=system.bath.twist).ravel()[order]
    legs = system.impurity_smearing.leg_factor(squares, lattice.dimensions)
    sites = np.array([(0,) * lattice.dimensions, system.separation][: len(wells)])
    waves = legs[:, None] * np.exp(2j * np.pi / lattice.size * momenta @ sites.T)
    overlaps = np.add.reduceat(waves.conj()[:, :, None] * waves[:, None], firsts) / lattice.volume
    norms, combinations = np.linalg.eigh(np.real_if_close(overlaps))
    # [shell, combination, impurity], of which a shell of one momentum has only the last.
    amplitudes = np.sqrt(np.maximum(norms, 0))[:, :, None] * combinations.conj().swapaxes(1, 2)
    exists = np.arange(len(wells), 0, -1) <= sizes[:, None]
    felt, counts = amplitudes[exists], exists.sum(axis=1)
    step = (felt * wells) @ felt.conj().T
    step[np.diag_indices_from(step)] += np.repeat(free, counts)
    return -np.sort(-np.concatenate([np.linalg.eigvalsh(step), np.repeat(free, sizes - counts)]))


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
