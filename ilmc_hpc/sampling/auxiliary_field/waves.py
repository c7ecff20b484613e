"""Standing waves, and the ways to fill them. Momenta are in units of 2 pi / L.

They include the twist, so along an antiperiodic axis they are halves of odd numbers.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.symmetry.shells import rising_momenta
from ilmc_hpc.symmetry.vectors import site_coordinates

Momentum = tuple[float, ...]

# Which waves an open shell takes first. This sets the state's parity, and so what it overlaps.
Order = Literal["cosines", "sines", "pairs"]
ORDERS: tuple[Order, ...] = ("cosines", "sines", "pairs")


class Wave(NamedTuple):
    momentum: Momentum  # the larger of k and -k
    is_sine: bool = False


Filling = tuple[Wave, ...]


def waves_of(momentum: Momentum, lattice: Lattice) -> list[Wave]:
    """The cosine, and the sine unless it is zero on every site."""
    smaller, larger = sorted(_folded((sign * k for k in momentum), lattice) for sign in (1, -1))
    return [Wave(larger)] if smaller == larger else [Wave(larger), Wave(larger, is_sine=True)]


@lru_cache(maxsize=32)
def lowest_waves(
    lattice: Lattice, count: int, order: Order, twist: tuple[float, ...] = ()
) -> Filling:
    momenta, shells = rising_momenta(lattice, twist=twist)
    filling: list[Wave] = []
    for index in range(shells[min(max(count, 1), len(shells)) - 1] + 1):
        shell = sorted(map(tuple, (momenta[shells == index] + (twist or 0)).tolist()), reverse=True)
        members = list(dict.fromkeys(wave for k in shell for wave in waves_of(k, lattice)))
        if order != "pairs":
            members.sort(key=lambda wave: wave.is_sine == (order == "cosines"))
        filling += members
    return tuple(filling[:count])


def total_momenta(lattice: Lattice, fillings: Sequence[Filling]) -> Counter[Momentum]:
    """How often each total occurs when every standing wave is split into k and -k."""
    totals = Counter[Momentum]({(0,) * lattice.dimensions: 1})
    for filling in fillings:
        # The cosine and the sine of one k make a pair at rest.
        for momentum, count in Counter(wave.momentum for wave in filling).items():
            if count == 1:
                earlier, totals = totals, Counter[Momentum]()
                for total, ways in earlier.items():
                    for sign in (1, -1):
                        moved = [t + sign * k for t, k in zip(total, momentum, strict=True)]
                        totals[_folded(moved, lattice)] += ways
    return totals


def functions_of(lattice: Lattice, filling: Sequence[Wave]) -> Values:
    """[wave, site]"""
    momenta = np.array([wave.momentum for wave in filling]).reshape(-1, lattice.dimensions)
    angles = momenta @ site_coordinates(lattice).T * (2 * np.pi / lattice.size)
    sines = np.array([wave.is_sine for wave in filling], dtype=bool)
    return np.asarray(np.where(sines[:, None], np.sin(angles), np.cos(angles)))


def _folded(components: Iterable[float], lattice: Lattice) -> Momentum:
    half = lattice.size / 2
    return tuple(half - (half - k) % lattice.size for k in components)
