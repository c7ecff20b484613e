"""The image psi(Rx) of a trial state psi(x) under a rotation R, which indexes `point_group`."""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.rotations import point_group, rotated_sites
from ilmc_hpc.symmetry.vectors import as_momentum, opposite


def rotated_separations(system: System, rotation: int) -> NDArray[np.int64]:
    """Rs for every s."""
    if len(system.impurities) == 1:
        return np.zeros(1, np.int64)
    return rotated_sites(system.lattice, rotation)


def rotated_basis(
    system: System, local_functions: int, wave_pairs: NDArray[np.int64], rotation: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Rows and signs such that the rotated coefficient j is signs[j] times the old one at rows[j].

    The last local functions are the gradient, and the waves must fill whole shells.
    """
    lattice, first_wave = system.lattice, len(system.impurities) * local_functions
    rows = np.arange(first_wave + 2 * len(wave_pairs))
    signs = np.ones(len(rows))
    if rotation == 0:
        return rows, signs
    matrix = point_group(lattice.dimensions)[rotation]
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
