"""The levels of one free particle. A shell is all the momenta of one energy."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.dispersion import Kinetic, axis_laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.vectors import Integers, Momentum, opposite, site_coordinates


def laplacian(momenta: ArrayLike, size: int, kinetic: Kinetic = "nearest") -> NDArray[np.float64]:
    """The eigenvalue of -nabla^2, rounded so that degenerate levels compare equal."""
    angles = 2 * np.pi * np.asarray(momenta) / size
    return np.asarray(np.round(axis_laplacian(angles, kinetic).sum(axis=-1), 11))


def box_gap(system: System) -> float:
    """The first level of a free fermion in MeV: the scale of a box's excitations."""
    lattice = system.lattice
    squared_momentum = float(axis_laplacian(2 * np.pi / lattice.size, system.bath.kinetic))
    return lattice.inverse_spacing * squared_momentum / (2 * system.bath.mass)


@lru_cache(maxsize=4)
def rising_momenta(
    lattice: Lattice, kinetic: Kinetic = "nearest", twist: tuple[float, ...] = ()
) -> tuple[Integers, Integers]:
    """Every momentum in the order of its energy, and the index of its shell."""
    momenta = site_coordinates(lattice)
    twisted = momenta + np.fmod(twist or 0, lattice.size)
    shells = np.unique(laplacian(twisted, lattice.size, kinetic), return_inverse=True)[1]
    order = np.argsort(shells, kind="stable")
    return momenta[order], shells[order]


def bath_momenta(system: System) -> tuple[Integers, Integers]:
    """`rising_momenta` of a fermion. With a twist these are the whole numbers n."""
    return rising_momenta(system.lattice, system.bath.kinetic, system.bath.twist)


def shell_of(momentum: Momentum, system: System) -> int:
    momenta, shells = bath_momenta(system)
    return int(shells[(momenta == momentum).all(axis=1)][0])


def wave_pairs(system: System, last_shell: int) -> Integers:
    """One of each k and -k, up to this shell. A twist unpairs them, so then it is every k."""
    momenta, shells = bath_momenta(system)
    inside = map(tuple, momenta[shells <= last_shell].tolist())
    size, twist = system.lattice.size, system.bath.twist
    return np.array([k for k in inside if twist or k >= opposite(k, size)])


def has_closed_shells(system: System) -> bool:
    """Whether the lowest filling of every species leaves no shell partly filled."""
    shells = [*bath_momenta(system)[1], -1]
    return all(shells[count - 1] != shells[count] for count in system.bath.occupied_species)
