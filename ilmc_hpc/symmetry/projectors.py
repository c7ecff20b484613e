"""The projector on one row of an irrep, as a sum over as few rotations as possible.

Every irrep of these groups has a row that a subgroup H only multiplies by a phase, and no other
irrep has a row with the same phases. So

    Pi = (1 / |H|) sum_h c_h U(h),    |c_h| = 1,    |H| = |G| / (the irrep's dimension)

projects on that row, in which the irrep's levels occur once each. For T1- the row is z, and H has
the 16 rotations that keep that axis. For E+ it is x^2 + w y^2 + w^2 z^2, with w^3 = 1.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.symmetry.vectors import Integers

Scalars = NDArray[Any]  # real or complex

_ORDER = 6  # that of every rotation which is used to split an irrep divides this


class Projector(NamedTuple):
    rotations: Integers  # H, with the identity first
    characters: Scalars  # c_h, real if they can be


NO_PROJECTOR = Projector(np.zeros(1, np.int64), np.ones(1))


@lru_cache(maxsize=256)
def projector_of(system: System, sector: Sector) -> Projector:
    if sector.irrep is None or sector.momentum is None:
        return NO_PROJECTOR
    group, dimensions = sector_group(system, sector), system.lattice.dimensions
    rotations, products = np.array(group.rotations), multiplication_table(dimensions)
    weights = np.zeros(len(products), complex)
    weights[rotations] = group.projector(sector.irrep)
    # The mirrors along the axes commute, and tell the rows apart. If not, a 3-fold rotation does.
    kept_axes = np.abs(point_group(dimensions)[rotations]).trace(axis1=1, axis2=2)
    for rotation in [*rotations[kept_axes == dimensions], *rotations[kept_axes == 0]]:
        rank = weights[0].real * len(rotations) / group.dimension(sector.irrep)
        if round(rank) > 1:
            weights = _in_an_eigenspace(weights, products[rotation])
    members = np.flatnonzero(np.abs(weights) > np.abs(weights[0]) / 2)
    characters = weights[members] / np.abs(weights[members])
    is_real = np.allclose(characters.imag, 0)
    return Projector(members, np.sign(characters.real) if is_real else characters)


def _in_an_eigenspace(weights: Scalars, products: Integers) -> Scalars:
    """The projector times that on an eigenvalue of the rotation that has these products."""
    powers = [weights]
    for _ in range(_ORDER - 1):
        powers.append(powers[-1][products])
    parts = np.fft.fft(powers, axis=0) / _ORDER
    return np.asarray(parts[np.argmax(np.round(parts[:, 0].real, 9))])
