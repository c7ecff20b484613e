"""The rotations that keep a sector, as they act on its plane-wave states.

U(g) takes each state to another one, with the sign of sorting its fermions again. A table holds the
images U(h)|r> of one state r of each orbit. In the amplitudes x[h, r] = <U(h) r|v> of a vector, a
rotation only permutes the rows h, so a projector is one small matrix.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.basis import Basis, Momenta
from ilmc_hpc.exact.lanczos import Vector
from ilmc_hpc.symmetry.irreps import LittleGroup
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group
from ilmc_hpc.symmetry.twists import twist_shift
from ilmc_hpc.symmetry.vectors import Integers, site_coordinates, site_index

# States belong to one irrep if no more than this share of their norm lies in the others.
_STRAY_SHARE = 1e-8


class Rotations:
    def __init__(self, basis: Basis, group: LittleGroup) -> None:
        self._basis, self._group = basis, group
        elements = group.rotations
        products = multiplication_table(basis.lattice.dimensions)[np.ix_(elements, elements)]
        self._products = np.searchsorted(elements, products)
        ranks, firsts = self._rotated(0, np.arange(basis.size))[0], np.arange(basis.size)
        for rotation in elements[1:]:  # leaves the state of lowest rank in each orbit
            firsts = firsts[self._rotated(rotation, firsts)[0] >= ranks[firsts]]
        images, signs = zip(*(self._rotated(g, firsts) for g in elements), strict=True)
        order = np.argsort(ranks)
        self._places = order[np.searchsorted(ranks[order], images)]
        self._signs = np.array(signs)

    def project(self, vector: Vector, irrep: str) -> Vector:
        projector = np.zeros(self._products.shape)
        projector[np.arange(len(projector)), self._products] = self._group.projector(irrep)[:, None]
        return self._from_table(projector @ self._table(vector))

    def images(self, vector: Vector) -> Iterator[Vector]:
        """U(g) times the vector, for every g but the identity."""
        table = self._table(vector)
        return (self._from_table(table[rows]) for rows in self._products[1:])

    def irrep_of(self, vectors: Sequence[Vector]) -> str | None:
        """None if the vectors have parts in several irreps."""
        repeats = (self._places == self._places[0]).sum(axis=0)
        overlaps = np.sum([(x / repeats) @ x.conj().T for x in map(self._table, vectors)], axis=0)
        traces = overlaps[np.arange(len(overlaps)), self._products].sum(axis=1)
        irrep, share = self._group.main_irrep(traces)
        return irrep if share > 1 - _STRAY_SHARE else None

    def _table(self, vector: Vector) -> Vector:
        return np.asarray(self._signs * vector[self._places])

    def _from_table(self, table: Vector) -> Vector:
        vector = np.empty(self._basis.size, table.dtype)
        vector[self._places] = self._signs * table
        return vector

    def _rotated(self, rotation: int, states: Integers) -> tuple[Integers, NDArray[np.int8]]:
        """The rank of each state's image, and its sign."""
        progress.step()
        basis, lattice, signs = self._basis, self._basis.lattice, np.ones(len(states), np.int8)
        turned = site_coordinates(lattice) @ point_group(lattice.dimensions)[rotation].T
        momenta: list[Momenta] = []
        moving: list[int] = []  # a static impurity only takes up the momentum that they leave
        for species, slots in zip(basis.species, basis.slots, strict=True):
            shift = twist_shift(species.dispersion.twist, rotation)
            images = site_index(lattice, turned + shift).astype(np.int32)
            own = [images[basis.momenta[particle][states]] for particle in slots]
            for first, second in () if species.bosonic else combinations(own, 2):
                signs[first > second] *= -1
            momenta += list(np.sort(own, axis=0))
            moving += slots if species.dispersion.mass < math.inf else ()
        return basis.rank(moving, momenta), signs
