"""The point group of the lattice: the 2, 8 or 48 rotations and reflections about a site.

A `rotation`, proper or not, is an index into `point_group`, and 0 is the identity. Stored trial
states hold such indices, so the order of the elements is part of the file format.
"""

from functools import cache, lru_cache
from itertools import permutations, product

import numpy as np

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.symmetry.vectors import Integers, site_coordinates, site_index


@cache
def point_group(dimensions: int) -> Integers:
    """[rotation, axis, axis]: the matrices that permute the axes and change their signs."""
    return np.array(
        [
            np.diag(signs)[list(axes)]
            for axes in permutations(range(dimensions))
            for signs in product((1, -1), repeat=dimensions)
        ]
    )


@cache
def multiplication_table(dimensions: int) -> Integers:
    """[g, h]: the rotation whose matrix is R_g R_h."""
    group = point_group(dimensions)
    rotations = {matrix.tobytes(): rotation for rotation, matrix in enumerate(group)}
    return np.array([[rotations[(g @ h).tobytes()] for h in group] for g in group])


def rotated_sites(lattice: Lattice, rotation: int) -> Integers:
    """The site Rr for every site r. The image f(Rr) of a function f is f[these]."""
    matrix = point_group(lattice.dimensions)[rotation]
    return site_index(lattice, site_coordinates(lattice) @ matrix.T)


@lru_cache(maxsize=1)
def site_permutations(lattice: Lattice) -> Integers:
    """[rotation, site]: `rotated_sites` for the whole point group."""
    rotations = range(len(point_group(lattice.dimensions)))
    return np.array([rotated_sites(lattice, rotation) for rotation in rotations])
