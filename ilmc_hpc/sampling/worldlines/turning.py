"""Turns a state by a symmetry R of the cube: psi(x) becomes psi(Rx).

A turn is an index into `point_group`, and 0 is the identity.
"""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.momenta import (
    Momentum,
    as_momentum,
    opposite,
    point_group,
    site_coordinates,
)


def turns_that_keep(momentum: Momentum, lattice: Lattice) -> list[int]:
    turned = np.array(momentum) @ point_group(lattice.dimensions)
    kept = as_momentum(np.array(momentum), lattice.size)
    return [turn for turn, each in enumerate(turned) if as_momentum(each, lattice.size) == kept]


def turned_separations(system: System, turn: int) -> NDArray[np.int64]:
    """Rs for every s."""
    lattice = system.lattice
    if len(system.impurities) == 1:
        return np.zeros(1, np.int64)
    turned = site_coordinates(lattice) @ point_group(lattice.dimensions)[turn].T
    return np.asarray(np.ravel_multi_index((turned % lattice.size).T, lattice.shape))


def turned_basis(
    system: System, local_functions: int, wave_pairs: NDArray[np.int64], turn: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Rows and signs such that the turned coefficient j is signs[j] times the old one at rows[j].

    The last local functions are the gradient, and the waves must fill whole shells.
    """
    lattice, first_wave = system.lattice, len(system.impurities) * local_functions
    rows = np.arange(first_wave + 2 * len(wave_pairs))
    signs = np.ones(len(rows))
    if turn == 0:
        return rows, signs
    matrix = point_group(lattice.dimensions)[turn]
    for end in range(local_functions, first_wave + 1, local_functions):
        gradient = slice(end - lattice.dimensions, end)
        rows[gradient] = gradient.start + np.abs(matrix).argmax(axis=0)
        signs[gradient] = matrix.sum(axis=0)
    places = {tuple(k): first_wave + 2 * pair for pair, k in enumerate(wave_pairs.tolist())}
    for k, place in places.items():
        source = as_momentum(matrix @ k, lattice.size)
        if source not in places:
            source, signs[place + 1] = opposite(source, lattice.size), -1
        rows[place : place + 2] = places[source], places[source] + 1
    return rows, signs
