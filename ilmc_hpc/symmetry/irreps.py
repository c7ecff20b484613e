"""The little group of a momentum, which is the rotations that keep it, and its irreps.

Each irrep is defined by a polynomial that transforms by it, and its characters are computed from
that. All characters are real, so it makes no difference whether a rotation R acts on a state as
psi(Rx) or as psi(R^-1 x).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group
from ilmc_hpc.symmetry.vectors import Floats, Integers, Momentum, as_momentum, canonical, folded

Polynomial = Callable[[Floats, Floats, Floats], Floats | int]

_POLYNOMIALS: dict[str, dict[str, Polynomial]] = {
    "Oh": {
        "A1+": lambda x, y, z: 1,
        "A2+": lambda x, y, z: (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
        "E+": lambda x, y, z: x**2 - y**2,
        "T1+": lambda x, y, z: x * y * (x**2 - y**2),
        "T2+": lambda x, y, z: x * y,
        "A1-": lambda x, y, z: x * y * z * (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
        "A2-": lambda x, y, z: x * y * z,
        "E-": lambda x, y, z: x * y * z * (x**2 - y**2),
        "T1-": lambda x, y, z: z,
        "T2-": lambda x, y, z: z * (x**2 - y**2),
    },
    "D4h": {
        "A1+": lambda x, y, z: 1,
        "A2+": lambda x, y, z: x * y * (x**2 - y**2),
        "B1+": lambda x, y, z: x**2 - y**2,
        "B2+": lambda x, y, z: x * y,
        "E+": lambda x, y, z: x * z,
        "A1-": lambda x, y, z: x * y * z * (x**2 - y**2),
        "A2-": lambda x, y, z: z,
        "B1-": lambda x, y, z: x * y * z,
        "B2-": lambda x, y, z: z * (x**2 - y**2),
        "E-": lambda x, y, z: x,
    },
    "D2h": {
        "A+": lambda x, y, z: 1,
        "B1+": lambda x, y, z: x * y,
        "B2+": lambda x, y, z: x * z,
        "B3+": lambda x, y, z: y * z,
        "A-": lambda x, y, z: x * y * z,
        "B1-": lambda x, y, z: z,
        "B2-": lambda x, y, z: y,
        "B3-": lambda x, y, z: x,
    },
    "C4v": {
        "A1": lambda x, y, z: 1,
        "A2": lambda x, y, z: x * y * (x**2 - y**2),
        "B1": lambda x, y, z: x**2 - y**2,
        "B2": lambda x, y, z: x * y,
        "E": lambda x, y, z: x,
    },
    "C3v": {
        "A1": lambda x, y, z: 1,
        "A2": lambda x, y, z: y * (3 * x**2 - y**2),
        "E": lambda x, y, z: x,
    },
    "C2v": {
        "A1": lambda x, y, z: 1,
        "A2": lambda x, y, z: x * y,
        "B1": lambda x, y, z: x,
        "B2": lambda x, y, z: y,
    },
    "Cs": {"A'": lambda x, y, z: 1, "A''": lambda x, y, z: x},
    "Ci": {"A+": lambda x, y, z: 1, "A-": lambda x, y, z: x},
    "C1": {"A": lambda x, y, z: 1},
}

# By the pattern of the canonical momentum, in which h is L/2 and a > b > c are other components:
# the group, and the directions x and y of its polynomials. z is perpendicular to both.
_X, _Y, _Z = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_GROUPS = {
    ("000", "hhh"): ("Oh", _X, _Y),
    ("h00",): ("D4h", _Y, _Z),
    ("hh0",): ("D4h", _X, _Y),
    ("a00",): ("C4v", _Y, _Z),
    ("hha", "00", "hh"): ("C4v", _X, _Y),
    ("aaa",): ("C3v", (1, 1, -2), (1, -1, 0)),
    ("aa0",): ("C2v", _Z, (1, -1, 0)),
    ("haa",): ("C2v", _X, (0, 1, -1)),
    ("ha0",): ("C2v", _Z, _X),
    ("h0",): ("C2v", _X, _Y),
    ("ab0",): ("Cs", _Z, _X),
    ("hab", "ha"): ("Cs", _X, _Y),
    ("a0",): ("Cs", _Y, _X),
    ("aab", "aa"): ("Cs", (1, -1, 0), _Z),
    ("abb",): ("Cs", (0, 1, -1), _X),
    ("0", "h"): ("Ci", _X, _Y),
    ("abc", "ab", "a"): ("C1", _X, _Y),
}


@dataclass(frozen=True, eq=False)
class LittleGroup:
    """Arrays over its elements are in the order of `rotations`, whose first is the identity."""

    name: str  # in Schoenflies' notation
    rotations: tuple[int, ...]  # indices into `point_group`
    characters: dict[str, Integers]  # by irrep, with the fully symmetric one first

    def dimension(self, irrep: str) -> int:
        return int(self.characters[irrep][0])

    def projector(self, irrep: str) -> Floats:
        """The weights w for which sum_g w_g U(g) projects on this irrep."""
        return self.dimension(irrep) * self.characters[irrep] / len(self.rotations)

    def multiplicities(self, traces: ArrayLike) -> dict[str, float]:
        """How often each irrep occurs among orthonormal states i, from sum_i <i|U(g)|i>.

        These are whole numbers if the rotations map the states' span onto itself.
        """
        return {
            irrep: float(characters @ np.real(np.asarray(traces))) / len(self.rotations)
            for irrep, characters in self.characters.items()
        }

    def main_irrep(self, traces: ArrayLike) -> tuple[str, float]:
        """The irrep that holds most of those states' norm, and its share of that norm."""
        counts = self.multiplicities(traces)
        norms = {irrep: count * self.dimension(irrep) for irrep, count in counts.items()}
        irrep = max(norms, key=norms.__getitem__)
        return irrep, norms[irrep] / sum(norms.values())

    def split(self, matrices: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """For each irrep that occurs, [state, member]: the orthonormal combinations in it.

        `matrices` is [element, i, j] = <i|U(g)|j> among orthonormal states. If their span is only
        nearly invariant, a combination counts for the irrep that holds over half of its norm.
        """
        combinations = {}
        for irrep in self.characters:
            shares, vectors = np.linalg.eigh(np.einsum("g,gij", self.projector(irrep), matrices))
            if shares[-1] > 0.5:
                combinations[irrep] = vectors[:, shares > 0.5]
        return combinations


@lru_cache(maxsize=64)
def little_group(lattice: Lattice, momentum: Momentum) -> LittleGroup:
    """At rest it is the whole point group. Momenta of one orbit name their irreps alike."""
    dimensions, size = lattice.dimensions, lattice.size
    matrices, standard = point_group(dimensions), canonical(momentum, size)
    images = folded(matrices @ as_momentum(momentum, size), size)
    rotations = np.flatnonzero((images == images[0]).all(axis=1))
    to_standard = matrices[(images == standard).all(axis=1)][0]

    pattern = _pattern(standard, size)
    name, x, y = next(entry for patterns, entry in _GROUPS.items() if pattern in patterns)
    axes = np.array([x, y, np.cross(x, y)])
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    return _group(name, rotations, axes[:, :dimensions] @ to_standard)


def group_of_axes(labels: Sequence[tuple[Fraction, ...]]) -> LittleGroup:
    """The rotations that keep several vectors modulo 1. `labels` has their components by axis.

    All that matters is which axes are alike, and which are their own mirror image. So this is the
    little group of a momentum with that pattern, unless three unlike axes are their own images.
    """
    half = Fraction(1, 2)
    own, mirrored = (
        [tuple(half - (half - sign * entry) % 1 for entry in label) for label in labels]
        for sign in (1, -1)
    )
    kinds = list(map(max, own, mirrored))
    even = sorted({a for a, b in zip(own, mirrored, strict=True) if a == b})
    if len(even) == 3:
        return _group("D2h", np.arange(8), np.eye(3))  # the first rotations only change signs
    # In a box of 8 sites, h is 4 and the other components are 3, 2 and 1.
    components = dict(zip(sorted(set(kinds) - set(even)), (1, 2, 3), strict=False))
    components |= {kind: 4 * (kind == even[-1] and any(kind)) for kind in even}
    momentum = (components[k] * (1 if k == a else -1) for k, a in zip(kinds, own, strict=True))
    return little_group(Lattice(len(labels), 8), tuple(momentum))


def _group(name: str, rotations: Integers, frame: Floats) -> LittleGroup:
    """`frame` takes a vector of the lattice to the polynomials' coordinates."""
    dimensions = frame.shape[1]
    point = np.array([1, 2, 4])[:dimensions]  # it lies in no mirror plane
    orbit = frame @ (point_group(dimensions)[rotations] @ point).T

    products = multiplication_table(dimensions)[np.ix_(rotations, rotations)]
    characters = {
        irrep: _characters(polynomial(*orbit), np.searchsorted(rotations, products))
        for irrep, polynomial in _POLYNOMIALS[name].items()
    }
    return LittleGroup(name, tuple(rotations.tolist()), characters)


def _pattern(momentum: Momentum, size: int) -> str:
    others = sorted({p for p in momentum if 2 * p % size}, reverse=True)
    letters = dict(zip(others, "abc", strict=False))
    return "".join(letters.get(p, "h" if p else "0") for p in momentum)


def _characters(values: Floats | int, products: Integers) -> Integers:
    """The traces of the elements in the span of a function's images, from its values f(R_h r)."""
    images = np.broadcast_to(values, len(products))[products]  # [g, h]: f(R_g R_h r)
    onto_span = np.linalg.pinv(images, 1e-9) @ images
    return np.asarray(np.rint(onto_span[np.arange(len(products)), products].sum(axis=1)), np.int64)
