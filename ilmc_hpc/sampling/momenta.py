"""Lattice momenta, in units of 2 pi / L, and the lattice's symmetries acting on them."""

from functools import lru_cache
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.dispersion import Kinetic, axis_laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System

Momentum = tuple[int, ...]


def folded(components: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """The same momenta or displacements, with each component in (-L/2, L/2]."""
    return np.asarray(size // 2 - (size // 2 - components) % size)


def as_momentum(components: ArrayLike, size: int) -> Momentum:
    return tuple(folded(np.asarray(components), size).tolist())


def opposite(momentum: Momentum, size: int) -> Momentum:
    return as_momentum(-np.array(momentum), size)


def canonical(momentum: Momentum, size: int) -> Momentum:
    """The representative of its images under the cube's rotations and reflections."""
    return tuple(sorted(map(abs, as_momentum(momentum, size)), reverse=True))


def site_coordinates(lattice: Lattice) -> NDArray[np.int64]:
    """[site, axis], folded."""
    return folded(np.indices(lattice.shape).reshape(lattice.dimensions, -1).T, lattice.size)


def laplacian(momenta: ArrayLike, size: int, kinetic: Kinetic = "nearest") -> NDArray[np.float64]:
    """The eigenvalue of -nabla^2, rounded so that degenerate levels compare equal."""
    angles = 2 * np.pi * np.asarray(momenta) / size
    return np.asarray(np.round(axis_laplacian(angles, kinetic).sum(axis=-1), 11))


def box_gap(system: System) -> float:
    """The first level of a free fermion in MeV: the scale of a box's excitations."""
    lattice = system.lattice
    squared_momentum = float(axis_laplacian(2 * np.pi / lattice.size, system.bath.kinetic))
    return lattice.inverse_spacing * squared_momentum / (2 * system.bath.mass)


@lru_cache(maxsize=2)
def rising_momenta(
    lattice: Lattice, kinetic: Kinetic = "nearest"
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every momentum in the order of its energy, and the index of its shell."""
    momenta = site_coordinates(lattice)
    shells = np.unique(laplacian(momenta, lattice.size, kinetic), return_inverse=True)[1]
    order = np.argsort(shells, kind="stable")
    return momenta[order], shells[order]


def shell_of(momentum: Momentum, lattice: Lattice) -> int:
    momenta, shells = rising_momenta(lattice)
    return int(shells[(momenta == momentum).all(axis=1)][0])


def wave_pairs(lattice: Lattice, last_shell: int) -> NDArray[np.int64]:
    """One of each k and -k, up to this shell."""
    momenta, shells = rising_momenta(lattice)
    inside = map(tuple, momenta[shells <= last_shell].tolist())
    return np.array([k for k in inside if k >= opposite(k, lattice.size)])


@lru_cache(maxsize=3)
def point_group(dimensions: int) -> NDArray[np.int64]:
    """[element, axis, axis]: the rotations and reflections of the cube."""
    return np.array(
        [
            np.diag(signs)[list(axes)]
            for axes in permutations(range(dimensions))
            for signs in product((1, -1), repeat=dimensions)
        ]
    )


def total_phases(lattice: Lattice, momentum: Momentum) -> NDArray[np.complex128]:
    """exp(iP.a) at every site a."""
    turns = site_coordinates(lattice) @ momentum % lattice.size
    phases = np.exp(2j * np.pi * turns / lattice.size)
    return np.asarray(np.where(2 * turns % lattice.size == 0, phases.real, phases))
