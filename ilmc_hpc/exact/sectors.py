"""Which sectors can hold the level that is asked for, and how levels are counted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.validity import forced_momentum, has_no_negative_element
from ilmc_hpc.symmetry.sectors import LEVEL_WIDTH_MEV, allows_rest, open_parities, precedence
from ilmc_hpc.symmetry.twists import distinct_momenta, sector_group

# The tolerance applies within a sector and again between sectors.
TOLERANCE_MEV = LEVEL_WIDTH_MEV / 2


@dataclass(frozen=True)
class Level:
    """An energy in MeV. `sector.level` counts within its momentum and exchange parity."""

    sector: Sector
    energy: float
    irrep: str | None = None  # where it is known


def candidates(system: System, asked: Sector) -> list[Sector]:
    """The sectors that the request leaves open, one of each orbit, in the order of precedence."""
    lattice, parities = system.lattice, open_parities(system, asked)
    momentum = asked.momentum or (0,) * lattice.dimensions
    first = replace(asked, momentum=momentum, exchange=parities[0])
    if is_nodeless(system, first):
        return [first]
    is_named = asked.momentum or asked.irrep or system.has_static_impurity
    only = momentum if is_named else forced_momentum(system)
    momenta = [only] if only else distinct_momenta(system)
    sectors = (replace(asked, momentum=p, exchange=x) for p, x in product(momenta, parities))
    return sorted(sectors, key=precedence)


def is_nodeless(system: System, sector: Sector) -> bool:
    """Whether this level is known to be the lowest state of all, with every symmetry.

    By the Perron-Frobenius theorem it is positive if no element of M is negative in position
    space. That takes distinct particles, and no repulsion strong enough to flip a weight.
    The samplers have theorems that go further. This solver checks those, and so uses none of them.
    """
    return (
        sector.momentum is not None
        and allows_rest(system, sector)
        and allows_symmetric_level(system, sector)
        and max(system.bath.particles, default=0) <= 1
        and has_no_negative_element(system)
    )


def allows_symmetric_level(system: System, sector: Sector) -> bool:
    """Whether it asks for the lowest level, in any irrep or in the fully symmetric one."""
    return sector.is_plain or (
        sector.level == 1 and sector.irrep == symmetric_irrep(system, sector)
    )


def symmetric_irrep(system: System, sector: Sector) -> str:
    return next(iter(sector_group(system, sector).characters))


def level_energies(energies: Iterable[float]) -> list[float]:
    """The lowest energy of each level that these states form, in rising order."""
    found = [-math.inf]
    for energy in sorted(energies):
        if energy > found[-1] + LEVEL_WIDTH_MEV:
            found.append(energy)
    return found[1:]
