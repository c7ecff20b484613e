"""Sites, and momenta in units of 2 pi / L. Both are vectors of integers modulo L.

Both are numbered in the order of `numpy.fft.fftn`, so that one table serves for either.
"""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.lattice import Lattice

Momentum = tuple[int, ...]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


def folded(components: Integers, size: int) -> Integers:
    """The same momenta or displacements, with each component in (-L/2, L/2]."""
    return np.asarray(size // 2 - (size // 2 - components) % size)


def as_momentum(components: ArrayLike, size: int) -> Momentum:
    """Folded, with Python's integers, since an input may name a momentum of any size."""
    return tuple(folded(np.array(components, object), size).astype(int).tolist())


def opposite(momentum: Momentum, size: int) -> Momentum:
    return as_momentum(-np.array(momentum), size)


def site_coordinates(lattice: Lattice) -> Integers:
    """[site, axis], folded."""
    return folded(np.indices(lattice.shape).reshape(lattice.dimensions, -1).T, lattice.size)


def site_index(lattice: Lattice, vectors: ArrayLike) -> Integers:
    """The number of each site or momentum, whose components run along the last axis."""
    by_axis = tuple(np.moveaxis(np.asarray(vectors), -1, 0))
    return np.asarray(np.ravel_multi_index(by_axis, lattice.shape, mode="wrap"))


def total_phases(lattice: Lattice, momentum: Momentum) -> NDArray[np.complex128]:
    """exp(iP.a) at every site a: the characters of the translations. Real ones are exactly so."""
    turns = site_coordinates(lattice) @ momentum % lattice.size
    phases = np.exp(2j * np.pi * turns / lattice.size)
    return np.asarray(np.where(2 * turns % lattice.size == 0, phases.real, phases))


def canonical(momentum: Momentum, size: int) -> Momentum:
    """The member of its orbit under the point group whose components are >= 0 and falling."""
    return tuple(sorted(map(abs, as_momentum(momentum, size)), reverse=True))


def canonical_momenta(lattice: Lattice) -> list[Momentum]:
    """One momentum of each orbit, in the order of `momentum_order`."""
    falling = range(lattice.size // 2, -1, -1)
    return sorted(combinations_with_replacement(falling, lattice.dimensions), key=momentum_order)


def momentum_order(momentum: Momentum) -> tuple[int, ...]:
    """A sort key: by rising |P|, and (3, 0, 0) before (2, 2, 1)."""
    return sum(p**2 for p in momentum), *(-p for p in momentum)
