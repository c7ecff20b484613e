"""Standing waves, and the ways to fill them. Momenta are in units of 2 pi / L."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.sampling.fields.trial import Momentum, Values, displacements

# Which waves an open shell takes first. This sets the state's parity, and so what it overlaps.
Order = Literal["cosines", "sines", "pairs"]
ORDERS: tuple[Order, ...] = ("cosines", "sines", "pairs")


class Wave(NamedTuple):
    momentum: Momentum  # the larger of k and -k
    is_sine: bool = False


Filling = tuple[Wave, ...]


def folded(momentum: Iterable[int], lattice: Lattice) -> Momentum:
    """With each component in (-L/2, L/2]."""
    half = lattice.size // 2
    return tuple(half - (half - each) % lattice.size for each in momentum)


def opposite(momentum: Momentum, lattice: Lattice) -> Momentum:
    return folded((-each for each in momentum), lattice)


def canonical(momentum: Momentum, lattice: Lattice) -> Momentum:
    """The one that stands for all its images under the cube's rotations and reflections."""
    return tuple(sorted(map(abs, folded(momentum, lattice)), reverse=True))


def laplacian(momentum: Momentum, lattice: Lattice) -> float:
    """Rounded, so that the waves of one shell compare equal."""
    return round(float(np.sum(2 - 2 * np.cos(2 * np.pi / lattice.size * np.array(momentum)))), 11)


def waves_of(momentum: Momentum, lattice: Lattice) -> list[Wave]:
    """The cosine, and the sine unless it is zero on every site."""
    smaller, larger = sorted([folded(momentum, lattice), opposite(momentum, lattice)])
    return [Wave(larger)] if smaller == larger else [Wave(larger), Wave(larger, is_sine=True)]


@lru_cache(maxsize=32)
def lowest_waves(lattice: Lattice, count: int, order: Order) -> Filling:
    momenta = displacements(lattice)
    levels = np.round((2 - 2 * np.cos(2 * np.pi / lattice.size * momenta)).sum(axis=1), 11)
    last_level = np.sort(levels)[min(max(count, 1), len(levels)) - 1]
    rising = sorted(map(tuple, momenta[levels <= last_level].tolist()), reverse=True)
    rising.sort(key=lambda momentum: laplacian(momentum, lattice))
    filling: list[Wave] = []
    for _, shell in groupby(rising, lambda momentum: laplacian(momentum, lattice)):
        members = list(dict.fromkeys(wave for each in shell for wave in waves_of(each, lattice)))
        if order != "pairs":
            members.sort(key=lambda wave: wave.is_sine == (order == "cosines"))
        filling += members
    return tuple(filling[:count])


def total_momenta(lattice: Lattice, fillings: Sequence[Filling]) -> Counter[Momentum]:
    """How often each total occurs when every standing wave is split into k and -k."""
    totals = Counter({(0,) * lattice.dimensions: 1})
    for filling in fillings:
        # The cosine and the sine of one k make a pair at rest.
        for momentum, count in Counter(wave.momentum for wave in filling).items():
            if count == 1:
                earlier, totals = totals, Counter[Momentum]()
                for total, ways in earlier.items():
                    for sign in (1, -1):
                        moved = (t + sign * k for t, k in zip(total, momentum, strict=True))
                        totals[folded(moved, lattice)] += ways
    return totals


def functions_of(lattice: Lattice, filling: Sequence[Wave]) -> Values:
    """[wave, site]"""
    momenta = np.array([wave.momentum for wave in filling]).reshape(-1, lattice.dimensions)
    angles = momenta @ displacements(lattice).T * (2 * np.pi / lattice.size)
    sines = np.array([wave.is_sine for wave in filling], dtype=bool)
    return np.asarray(np.where(sines[:, None], np.sin(angles), np.cos(angles)))
