"""The Perron-Frobenius theorem, which spares the samplers every sector but one.

Where no element of M is negative in position space, its largest eigenvalue has an eigenvector with
no negative entry. The average of that over translations, rotations and a <-> b is one too, so a
lowest state has every symmetry. The exact solver checks what is proved here, and may not import it.
"""

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.validity import has_no_negative_element
from ilmc_hpc.symmetry.sectors import allows_rest, symmetric_sector


def nodeless_sector(system: System, asked: Sector) -> Sector | None:
    """The sector at rest, if it is among those asked for and the theorem makes it the lowest."""
    return symmetric_sector(system) if allows_rest(system, asked) and is_nodeless(system) else None


def is_nodeless(system: System) -> bool:
    if system.bath.twist:  # its hops have phases
        return False
    if max(system.bath.particles, default=0) <= 1:  # all particles are distinct
        return has_no_negative_element(system)
    return _is_positive_ring(system)


def _is_positive_ring(system: System) -> bool:
    """An odd number of free fermions on a ring, where a cyclic permutation of them is even.

    The minors of their step are sums of products of hops and of principal minors, and those are
    positive if the diagonal outweighs both hops. Their reflection may be an odd permutation, so
    the nodeless state can be odd under it.
    """
    if not (system.suits_worldlines and system.lattice.dimensions == 1 and system.bath.total % 2):
        return False
    dispersion, potentials = system.bath_dispersion, map(system.stay_potential, system.impurities)
    weight, shared = system.same_site_step() if len(system.impurities) == 2 else (0.0, 0.0)
    return weight >= 0 and dispersion.stay + min(0.0, shared, *potentials) >= 2 * dispersion.hops[0]
