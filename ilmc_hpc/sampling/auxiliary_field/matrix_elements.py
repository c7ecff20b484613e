"""Exact elements of 1 and of M between products of Slater determinants, for every displacement.

A term is an array [particle, site]: the functions of the impurities, and then the orbitals of each
species. An element is expanded like a determinant, along the first particle on the left: that
particle forms a block with others, and the rest is a minor. The elements of the blocks come from
matrix products.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.expansion import Expansion
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.blocks import (
    Blocks,
    Factor,
    Part,
    overlap_blocks,
    transfer_blocks,
)
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.momenta import site_coordinates

Particles = tuple[int, ...]


@dataclass
class _Table:
    """The elements of one block, between the particles of given species."""

    parts: list[Part]
    left: list[Particles] = field(default_factory=list)
    right: list[Particles] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.left) * len(self.right)


class MatrixElements:
    """`jastrow` is the impurities' factor on a shared site, in the left and in the right state."""

    def __init__(self, system: System, jastrow: tuple[float, float]) -> None:
        self.system, bath = system, system.bath
        count = len(system.impurities)
        self.species = [*range(count)]
        self.species += [
            count + n for n, each in enumerate(bath.occupied_species) for _ in range(each)
        ]
        self._letters = "ab"[:count] + "n" * bath.total
        self._tables: dict[tuple[int, Particles], _Table] = {}
        self._steps: list[tuple[int, _Table, int, int, int, int]] = []
        self._minors: dict[tuple[int, Particles, Particles], int] = {}
        everyone = tuple(range(len(self.species)))
        operators = overlap_blocks(system, jastrow), transfer_blocks(system, jastrow)
        results = [self._minor(*each, everyone, everyone) for each in enumerate(operators)]
        sizes = [0, *(each.size for each in self._tables.values())]
        self._starts = np.cumsum(sizes).tolist()
        starts = dict(zip(map(id, self._tables.values()), self._starts, strict=False))
        steps = [
            (target, starts[id(table)] + row * len(table.right) + column, source, sign)
            for target, table, row, column, source, sign in self._steps
        ]
        self._expansion = Expansion(steps, results)
        factors = {
            (particle, factor)
            for table in self._tables.values()
            for part in table.parts
            for members, own in ((table.left, part.left), (table.right, part.right))
            for particles in members
            for particle, factor in zip(particles, own, strict=True)
        }
        self._factors = sorted(factors)
        self._rows = [self._factor_rows(table) for table in self._tables.values()]

    @property
    def pair_operations(self) -> float:
        """Of `elements` and `values`, for one term on either side."""
        volume = self.system.lattice.volume
        products = sum(each.size * len(each.parts) for each in self._tables.values())
        each = 0.1 * products * volume + 2.0 * self._starts[-1] + 0.6 * len(self._steps)
        return float(volume * each)

    def displaced_size(self, right_terms: int) -> int:
        """The numbers that `displaced` returns."""
        rows = sum(len(each.right) * len(each.parts) for each in self._tables.values())
        return rows * right_terms * self.system.lattice.volume**2

    def element_size(self, left_terms: int, right_terms: int) -> int:
        return int(self._starts[-1] * left_terms * right_terms * self.system.lattice.volume)

    def displaced(self, right: Values) -> list[Values]:
        """For each table [(members, term, centre), (part, site)]: the right state's products."""
        factors, found = self._apply(right), []
        back = _differences(self.system.lattice)
        for table, (_, rows) in zip(self._tables.values(), self._rows, strict=True):
            weights = np.array([each.weight for each in table.parts])
            products = (factors[:, rows].prod(axis=3) * weights[:, None]).swapaxes(0, 1)
            volume = len(back)
            places = (back[:, None] + volume * np.arange(len(weights))[:, None]).ravel()
            flat = products.reshape(-1, len(weights) * volume)
            found.append(flat.take(places, axis=1).reshape(-1, flat.shape[1]))
        return found

    def elements(self, left: Values, displaced: list[Values]) -> Values:
        """[left term, element of a block, (right term, centre)]"""
        factors = self._apply(left)
        first = next(iter(self._tables.values()))
        found = np.empty((len(left), self._starts[-1], len(displaced[0]) // len(first.right)))
        for index, (right, (rows, _)) in enumerate(zip(displaced, self._rows, strict=True)):
            products = factors[:, rows].prod(axis=3).reshape(-1, right.shape[1])
            place = found[:, self._starts[index] : self._starts[index + 1]]
            place[...] = (products @ right.T).reshape(place.shape)
        return found

    def values(self, elements: Values) -> Values:
        """[(1, M), left term, right term, c]: with the right term moved to the centre c."""
        return self._expansion.values(elements).reshape(
            2, len(elements), -1, self.system.lattice.volume
        )

    def gradient(
        self, left: Values, displaced: list[Values], elements: Values, weights: Values
    ) -> Values:
        """Of sum(weights * values), by the left terms."""
        slopes = self._expansion.derivatives(elements, weights.reshape(2, len(left), -1))
        factors = self._apply(left)
        by_factor = np.zeros_like(factors)
        for index, (right, (rows, _)) in enumerate(zip(displaced, self._rows, strict=True)):
            own = slopes[:, self._starts[index] : self._starts[index + 1]]
            by_product = (own.reshape(-1, len(right)) @ right).reshape(
                len(left), *rows.shape[:2], -1
            )
            for place in range(rows.shape[2]):
                others = factors[:, np.delete(rows, place, axis=2)].prod(axis=3)
                chosen = np.arange(len(self._factors))[:, None] == rows[:, :, place].ravel()
                by_factor += chosen @ (by_product * others).reshape(len(left), -1, left.shape[2])
        gradient = np.zeros_like(left)
        for row, (particle, factor) in enumerate(self._factors):
            gradient[:, particle] += by_factor[:, row] @ self._matrix(particle, factor)
        return gradient

    def _apply(self, terms: Values) -> Values:
        """[term, factor, site]"""
        found = np.empty((len(terms), len(self._factors), terms.shape[2]))
        for row, (particle, factor) in enumerate(self._factors):
            found[:, row] = terms[:, particle] @ self._matrix(particle, factor).T
        return found

    def _matrix(self, particle: int, factor: Factor) -> Values:
        lattice, bath, impurities = self.system.lattice, self.system.bath, self.system.impurities
        mass = impurities[particle].mass if particle < len(impurities) else bath.mass
        weights = {
            "identity": (1.0, 0.0),
            "step": (lattice.stay_weight(mass), lattice.hop_weight(mass)),
            "smearing": (1.0, bath.nonlocal_smearing),
        }
        return _stencil(lattice, *weights[factor.operator], factor.displacement)

    def _factor_rows(self, table: _Table) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """[members, part, particle] on either side: the places in `_factors`."""
        places = {each: row for row, each in enumerate(self._factors)}

        def rows(members: list[Particles], parts: list[tuple[Factor, ...]]) -> NDArray[np.int64]:
            return np.array(
                [
                    [[places[x] for x in zip(m, part, strict=True)] for part in parts]
                    for m in members
                ]
            )

        return (
            rows(table.left, [each.left for each in table.parts]),
            rows(table.right, [each.right for each in table.parts]),
        )

    def _minor(self, operator: int, blocks: Blocks, left: Particles, right: Particles) -> int:
        """Appends the steps that give the element between these particles. Returns its number."""
        key = operator, left, right
        if not left or key in self._minors:
            return self._minors.get(key, 0)
        steps = []
        for name, members, partners in self._first_blocks(blocks, left, right):
            sign, rest = 1, [list(left), list(right)]
            for pair in zip(members, partners, strict=True):
                for particle, remaining in zip(pair, rest, strict=True):
                    sign *= (-1) ** remaining.index(particle)
                    remaining.remove(particle)
            source = self._minor(operator, blocks, tuple(rest[0]), tuple(rest[1]))
            species = tuple(self.species[each] for each in members)
            table = self._tables.setdefault((operator, species), _Table(blocks[name]))
            places = _place(table.left, members), _place(table.right, partners)
            steps.append((table, *places, source, sign))
        number = self._minors[key] = len(self._minors) + 1
        self._steps += [(number, *each) for each in steps]
        return number

    def _first_blocks(
        self, blocks: Blocks, left: Particles, right: Particles
    ) -> Iterator[tuple[str, Particles, Particles]]:
        """The blocks that hold the first particle on the left, with their partners on the right."""
        for size in sorted({len(name) for name in blocks}):
            for others in combinations(left[1:], size - 1):
                members = (left[0], *others)
                name = "".join(self._letters[each] for each in members)
                species = [self.species[each] for each in members]
                # Like fermions never meet on one site.
                if name in blocks and (len(set(species)) == size or len(blocks[name]) > 1):
                    alike = [each for each in right if self.species[each] in species]
                    for partners in permutations(alike, size):
                        if [self.species[each] for each in partners] == species:
                            yield name, members, partners


@lru_cache(maxsize=4)
def matrix_elements(system: System, jastrow: tuple[float, float]) -> MatrixElements:
    return MatrixElements(system, jastrow)


def _place(listed: list[Particles], particles: Particles) -> int:
    if particles not in listed:
        listed.append(particles)
    return listed.index(particles)


@lru_cache(maxsize=1)
def _differences(lattice: Lattice) -> NDArray[np.int64]:
    """[c, r]: the site r - c."""
    points = site_coordinates(lattice)
    return np.asarray(np.ravel_multi_index((points - points[:, None]).T, lattice.shape, "wrap").T)


@lru_cache(maxsize=64)
def _stencil(lattice: Lattice, own: float, neighbours: float, displacement: int) -> Values:
    """The matrix that takes u to own u(r + d) + neighbours sum_e u(r + d + e)."""
    distances = np.abs(site_coordinates(lattice)).sum(axis=1)
    kernel = own * (distances == 0) + neighbours * (distances == 1)
    return np.asarray(kernel[_differences(lattice)[displacement]][_differences(lattice)])
