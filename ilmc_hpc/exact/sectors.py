"""Which sectors can hold the lowest state."""

from itertools import product, starmap

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.validity import forced_momentum, has_no_negative_element
from ilmc_hpc.symmetry.sectors import allows_rest, open_parities, precedence
from ilmc_hpc.symmetry.vectors import canonical_momenta


def candidates(system: System, asked: Sector) -> list[Sector]:
    """The sectors that the request leaves open, one of each orbit, in the order of precedence."""
    lattice, parities = system.lattice, open_parities(system, asked)
    first = Sector(asked.momentum or (0,) * lattice.dimensions, parities[0])
    if is_nodeless(system, first):
        return [first]
    only = asked.momentum or forced_momentum(system)
    momenta = [only] if only else canonical_momenta(lattice)
    return sorted(starmap(Sector, product(momenta, parities)), key=precedence)


def is_nodeless(system: System, sector: Sector) -> bool:
    """Whether the lowest state of all is known to lie in this sector, with every symmetry.

    By the Perron-Frobenius theorem it is positive if no element of M is negative in position
    space. That takes distinct particles, and no repulsion strong enough to flip a weight.
    The samplers have theorems that go further. This solver checks those, and so uses none of them.
    """
    return (
        sector.momentum is not None
        and allows_rest(system, sector)
        and max(system.bath.particles, default=0) <= 1
        and has_no_negative_element(system)
    )
