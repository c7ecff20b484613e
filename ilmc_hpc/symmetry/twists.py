"""The rotations that remain with a twisted bath or with static impurities.

A rotation R takes a fermion's momentum n + twist to R (n + twist). It is a symmetry if the shift
R twist - twist is whole, and then takes n to R n + shift.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.irreps import LittleGroup, group_of_axes
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.vectors import (
    Integers,
    Momentum,
    as_momentum,
    canonical_momenta,
    momentum_order,
    site_coordinates,
    site_index,
)


def sector_group(system: System, sector: Sector) -> LittleGroup:
    """The rotations that keep the twist and the total momentum, which is zero if none is named.

    A static impurity takes up any momentum. The rotations are then about it, and keep a second one.
    """
    lattice, twists = system.lattice, _twists(system)
    zero = (0,) * lattice.dimensions
    kept = [p + system.bath.total * t for p, t in zip(sector.momentum or zero, twists, strict=True)]
    if system.has_static_impurity:
        kept = list(map(Fraction, system.separation or zero))
    return group_of_axes([(k / lattice.size, t) for k, t in zip(kept, twists, strict=True)])


def twist_shift(twist: tuple[float, ...], rotation: int) -> Integers | int:
    if not twist:
        return 0
    return np.asarray(np.rint(point_group(len(twist))[rotation] @ twist - twist), np.int64)


@lru_cache(maxsize=4)
def twist_rotations(system: System) -> tuple[int, ...]:
    """The rotations that keep the twist. They take a total momentum P to RP + N shift."""
    return group_of_axes([(twist,) for twist in _twists(system)]).rotations


def twist_phases(lattice: Lattice, twist: tuple[float, ...]) -> NDArray[np.complex128]:
    """exp(2 pi i twist . r / L) at each site, whose coordinates r run from 0 to L - 1.

    It takes a periodic orbital, whose hops carry the twist, to one that has it at the boundary.
    """
    points = np.indices(lattice.shape).reshape(lattice.dimensions, -1)
    return np.asarray(np.exp(2j * np.pi / lattice.size * (twist @ points)))


def is_at_rest(system: System, sector: Sector) -> bool:
    """Whether the twist is its own opposite, and the true total momentum P + N twist is 0."""
    twists, zero = _twists(system), (0,) * system.lattice.dimensions
    return not any(
        2 * twist % 1 or (p + system.bath.total * twist) % system.lattice.size
        for p, twist in zip(sector.momentum or zero, twists, strict=True)
    )


def rest_momentum(system: System) -> Momentum:
    """The label P whose true momentum P + N twist is in [0, 1). A static impurity has P = 0."""
    count = 0 if system.has_static_impurity else system.bath.total
    labels = [-math.floor(count * twist) for twist in _twists(system)]
    return as_momentum(labels, system.lattice.size)


def first_of_orbit(system: System, momentum: Momentum) -> Momentum:
    """The one of `distinct_momenta` that a rotation makes of this total momentum."""
    lattice, bath = system.lattice, system.bath
    group, momentum = point_group(lattice.dimensions), as_momentum(momentum, lattice.size)
    images = (
        group[rotation] @ momentum + bath.total * twist_shift(bath.twist, rotation)
        for rotation in twist_rotations(system)
    )
    return min((as_momentum(image, lattice.size) for image in images), key=momentum_order)


def distinct_momenta(system: System) -> list[Momentum]:
    """Of each orbit of total momenta the first one, in the order of `momentum_order`."""
    lattice, bath = system.lattice, system.bath
    if not bath.twist:
        return canonical_momenta(lattice)
    momenta = np.array(sorted(map(tuple, site_coordinates(lattice).tolist()), key=momentum_order))
    places = np.argsort(site_index(lattice, momenta))
    for rotation in twist_rotations(system):
        images = momenta @ point_group(lattice.dimensions)[rotation].T
        images += bath.total * twist_shift(bath.twist, rotation)
        momenta = momenta[
            places[site_index(lattice, images)] >= places[site_index(lattice, momenta)]
        ]
    return list(map(tuple, momenta.tolist()))


def _twists(system: System) -> list[Fraction]:
    """As the fractions that were meant, so that 0.3 and -0.7 differ by a whole number."""
    twist = system.bath.twist or (0.0,) * system.lattice.dimensions
    return [Fraction(entry).limit_denominator(10**9) for entry in twist]
