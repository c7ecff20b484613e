"""The Fermi seas of lowest free energy, with the impurities taking up the rest of the momentum."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.momenta import (
    Momentum,
    folded,
    laplacian,
    point_group,
    rising_momenta,
)

Sea = tuple[Momentum, ...]

_ACTIVE_BELOW, _ACTIVE_ABOVE = 20, 42  # levels around the Fermi surface that may be rearranged
_SEAS_PER_MOMENTUM = 8
_MOST_SEAS = 12
_MOST_OPTIONS = 2000


def lowest_seas(
    system: System, bound: int, momentum: Momentum | None, everywhere: bool = False
) -> list[tuple[float, Momentum, Sea]]:
    """(free energy in MeV, total momentum, sea), one of each set that lattice symmetries relate.

    `bound` fermions move with the impurities. With no `momentum` the totals are the plausible ones,
    or with `everywhere` all.
    """
    lattice, count = system.lattice, system.bath.total - bound
    masses = [each.mass for each in system.impurities]
    cluster_mass = (sum(masses) if bound == 1 else max(masses)) + (bound > 0) * system.bath.mass
    recoil_share = system.bath.mass / cluster_mass
    momenta = rising_momenta(lattice)[0]
    levels = laplacian(momenta[: count + _ACTIVE_ABOVE], lattice.size)

    # Rearranging the sea may cost what it saves in recoil, and two steps of the Fermi level more.
    allowance = 2.0 * np.diff(levels[max(count - _ACTIVE_BELOW, 0) :]).max()
    if momentum is not None:
        plain_recoil = laplacian(momentum - momenta[:count].sum(axis=0), lattice.size)
        allowance += recoil_share * float(plain_recoil)
    kinetic, carried, filled = _seas(momenta[: len(levels)], levels, count, allowance, lattice.size)

    if momentum is None and everywhere:
        every = np.unique(-np.sort(-np.abs(momenta), axis=1), axis=0)
        totals = np.broadcast_to(every, (len(carried), *every.shape))
    elif momentum is None:
        # The impurities at rest or with the least momentum, and the whole system at rest.
        nearby = carried[:, None] + momenta[: 2 * lattice.dimensions + 1]
        totals = np.concatenate([np.zeros_like(nearby[:, :1]), nearby], axis=1)
    else:
        totals = np.broadcast_to(momentum, carried[:, None].shape)
    energies = kinetic[:, None] + recoil_share * laplacian(totals - carried[:, None], lattice.size)
    energies = np.round(energies * lattice.inverse_spacing / (2 * system.bath.mass), 8)
    order = np.lexsort((laplacian(totals, lattice.size).ravel(), energies.ravel()))
    options = (
        (float(energies[sea, total]), totals[sea, total], momenta[: len(levels)][filled[sea]])
        for sea, total in zip(*np.unravel_index(order[:_MOST_OPTIONS], energies.shape), strict=True)
    )
    distinct = _distinct(options, lattice, may_rotate=momentum is None)
    found = list(islice(distinct, _MOST_SEAS))
    if momentum is None and everywhere:
        counts = Counter(total for _, total, _ in found)
        for option in islice(distinct, 8 * _MOST_SEAS):
            counts[option[1]] += 1
            if counts[option[1]] <= _MOST_SEAS // 3:
                found.append(option)
    return found


def _seas(
    momenta: NDArray[np.int64], levels: NDArray[np.float64], count: int, allowance: float, size: int
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.bool_]]:
    """The energy, momentum and occupation of the few lowest seas that carry each momentum."""
    frozen = max(count - _ACTIVE_BELOW, 0)
    below = np.concatenate([[0], np.cumsum(levels), np.full(count + 1, np.inf)])
    filled = (np.arange(len(levels)) < frozen)[None]
    for level in range(frozen, len(levels)):
        filled = np.concatenate([filled, filled | (np.arange(len(levels)) == level)])
        missing = count - filled.sum(axis=1)
        least = filled @ levels + below[level + 1 + missing] - below[level + 1]
        viable = (missing >= 0) & (least <= below[count] + allowance + 1e-9)
        filled, least, missing = filled[viable], least[viable], missing[viable]
        carried = np.ravel_multi_index((filled @ momenta % size).T, (size,) * momenta.shape[1])
        groups = carried * (count + 1) + missing
        order = np.lexsort((np.round(least, 9), groups))
        places = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
        filled = filled[order[places < _SEAS_PER_MOMENTUM]]
    return filled @ levels, filled @ momenta, filled


def _distinct(
    options: Iterator[tuple[float, NDArray[np.int64], NDArray[np.int64]]],
    lattice: Lattice,
    may_rotate: bool,
) -> Iterator[tuple[float, Momentum, Sea]]:
    def named(vectors: NDArray[np.int64]) -> tuple[Momentum, Sea]:
        total, *sea = map(tuple, folded(vectors, lattice.size).tolist())
        return total, tuple(sorted(sea))

    seen = set()
    for energy, total, sea in options:
        vectors = np.vstack([total, sea])
        option = named(vectors)
        if option not in seen:
            images = list(map(named, vectors @ point_group(lattice.dimensions)))
            seen.update(images)
            yield energy, *max(image for image in images if may_rotate or image[0] == option[0])
