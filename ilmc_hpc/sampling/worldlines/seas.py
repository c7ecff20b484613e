"""The Fermi seas of lowest free energy, with the impurities taking up the rest of the momentum."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.fermi_seas import low_fillings
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.shells import bath_momenta, box_gap, laplacian, rising_momenta
from ilmc_hpc.symmetry.twists import rest_momentum, twist_rotations, twist_shift
from ilmc_hpc.symmetry.vectors import Momentum, canonical_momenta, folded, momentum_order

Sea = tuple[Momentum, ...]
Option = tuple[float, Momentum, Sea]

_ACTIVE_BELOW, _ACTIVE_ABOVE = 20, 42  # levels around the Fermi surface that may be rearranged
_MOST_SEAS = 12
_MOST_OPTIONS = 2000
_MOST_RECOILS = 125  # of the slowest, where a twist leaves too many distinct total momenta


def lowest_seas(
    system: System, bound: int, momentum: Momentum | None, everywhere: bool = False
) -> list[Option]:
    """(free energy in MeV, total momentum, sea), one of each set that lattice symmetries relate.

    `bound` fermions move with the impurities. With no `momentum` the totals are the plausible ones,
    or with `everywhere` all.
    """
    lattice, count = system.lattice, system.bath.total - bound
    twist, slowest = np.array(system.bath.twist or 0), rising_momenta(lattice)[0]
    momenta = bath_momenta(system)[0][: count + _ACTIVE_ABOVE]
    levels, frozen = laplacian(momenta + twist, lattice.size), max(count - _ACTIVE_BELOW, 0)
    if system.has_static_impurity:
        momentum = rest_momentum(system)

    # Rearranging the sea may cost what it saves in recoil, and two steps of the Fermi level more.
    allowance = 2.0 * np.diff(laplacian(slowest[frozen : len(momenta)], lattice.size)).max()
    if momentum is not None:
        allowance += float(_recoil(system, bound, momentum - momenta[:count].sum(axis=0)))
    filled = low_fillings(lattice, momenta, levels, count, frozen, allowance)
    kinetic, carried = filled @ levels, filled @ momenta

    if momentum is None and everywhere and not system.bath.twist:
        every = np.array(canonical_momenta(lattice))
        totals = np.broadcast_to(every, (len(carried), *every.shape))
    elif momentum is None:
        if system.bath.twist:
            lowest = np.argsort(kinetic, kind="stable")[:_MOST_OPTIONS]
            filled, kinetic, carried = filled[lowest], kinetic[lowest], carried[lowest]
        # The impurities at rest or with the least momenta, and the whole system at rest.
        recoils = slowest[: _MOST_RECOILS if system.bath.twist else 2 * lattice.dimensions + 1]
        nearby = carried[:, None] + recoils - np.rint(twist * (bound > 0)).astype(int)
        at_rest = np.broadcast_to(rest_momentum(system), nearby[:, :1].shape)
        totals = np.concatenate([at_rest, nearby], axis=1)
    else:
        totals = np.broadcast_to(momentum, carried[:, None].shape)
    energies = _in_mev(system, kinetic[:, None] + _recoil(system, bound, totals - carried[:, None]))
    order = np.lexsort((laplacian(totals, lattice.size).ravel(), energies.ravel()))
    options = (
        (float(energies[sea, total]), totals[sea, total], momenta[filled[sea]])
        for sea, total in zip(*np.unravel_index(order[:_MOST_OPTIONS], energies.shape), strict=True)
    )
    distinct = _distinct(options, system, may_rotate=momentum is None)
    found = list(islice(distinct, _MOST_SEAS))
    if momentum is None and everywhere:
        counts = Counter(total for _, total, _ in found)
        for option in islice(distinct, 8 * _MOST_SEAS):
            counts[option[1]] += 1
            if counts[option[1]] <= _MOST_SEAS // 3:
                found.append(option)
    further = list(_nearly_degenerate(system, bound, momentum))
    return list(_distinct(found + further, system, momentum is None)) if further else found


def nearest_sea(system: System, bound: int, momentum: Momentum, sea: Sea) -> float:
    """In MeV: the least change of the free energy at this total momentum, if one fermion moves."""
    lattice, twist = system.lattice, np.array(system.bath.twist or 0)
    momenta = bath_momenta(system)[0][: len(sea) + _ACTIVE_ABOVE]
    levels = laplacian(momenta + twist, lattice.size)
    is_filled = np.array([tuple(k) in sea for k in momenta.tolist()])
    left = momentum - momenta[is_filled].sum(axis=0)
    moved = momenta[~is_filled, None] - momenta[is_filled]
    changes = np.subtract.outer(levels[~is_filled], levels[is_filled])
    changes += _recoil(system, bound, left - moved) - _recoil(system, bound, left)
    return float(_in_mev(system, np.abs(changes).min(initial=np.inf)))


def _recoil(system: System, bound: int, momenta: NDArray[np.int64]) -> NDArray[np.float64]:
    """The impurities' kinetic energy, as a fermion's -nabla^2. A bound fermion brings its twist."""
    masses = [impurity.mass for impurity in system.impurities]
    cluster_mass = (sum(masses) if bound == 1 else max(masses)) + (bound > 0) * system.bath.mass
    twist = np.array(system.bath.twist or 0) * (bound > 0)
    return system.bath.mass / cluster_mass * laplacian(momenta + twist, system.lattice.size)


def _nearly_degenerate(system: System, bound: int, momentum: Momentum | None) -> Iterator[Option]:
    """The lowest seas of the nearest twist of halves, each with its images that stay close to it.

    A twist that breaks a symmetry slightly would else fill the list with the images of one sea.
    The images at one total momentum mix, so each needs a start.
    """
    halves = tuple(round(2 * twist) / 2 for twist in system.bath.twist)
    if halves == system.bath.twist:
        return
    symmetric = replace(system, bath=replace(system.bath, twist=halves if any(halves) else ()))
    size, reach = system.lattice.size, SETTINGS.worldlines.reach * box_gap(system)
    for _, own_total, own_sea in lowest_seas(symmetric, bound, momentum):
        images = []
        for total, sea in set(_images(symmetric, own_total, own_sea)):
            if momentum is None or total == own_total:
                momenta = np.reshape(sea, (-1, len(total)))
                kinetic = laplacian(momenta + system.bath.twist, size).sum()
                kinetic += _recoil(system, bound, total - momenta.sum(axis=0))
                images.append((float(_in_mev(system, kinetic)), total, sea))
        lowest, first, _ = min(images)
        yield from (one for one in sorted(images) if one[1] == first and one[0] < lowest + reach)


def _in_mev(system: System, kinetic: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.round(kinetic * system.lattice.inverse_spacing / (2 * system.bath.mass), 8)


def _images(system: System, total: ArrayLike, sea: ArrayLike) -> list[tuple[Momentum, Sea]]:
    """Under the rotations that keep the twist, the first of which changes nothing."""
    lattice, bath = system.lattice, system.bath
    vectors = np.vstack([total, np.reshape(sea, (-1, lattice.dimensions))]).astype(int)
    fermions = np.ones((len(vectors), 1), int)  # in each vector
    fermions[0] = 0 if system.has_static_impurity else bath.total
    images = []
    for rotation in twist_rotations(system):
        image = vectors @ point_group(lattice.dimensions)[rotation].T
        image += fermions * twist_shift(bath.twist, rotation)
        own, *filled = map(tuple, folded(image, lattice.size).tolist())
        images.append((own, tuple(sorted(filled))))
    return images


def _distinct(
    options: Iterable[tuple[float, ArrayLike, ArrayLike]],
    system: System,
    may_rotate: bool,
) -> Iterator[Option]:
    """One of each set of images, with the first of their total momenta if it `may_rotate`."""
    seen = set()
    for energy, total, sea in options:
        vectors = np.vstack([total, np.reshape(sea, (-1, system.lattice.dimensions))]).astype(int)
        own, *filled = map(tuple, folded(vectors, system.lattice.size).tolist())
        if (own, tuple(sorted(filled))) not in seen:
            images = _images(system, total, sea)
            seen.update(images)
            first = min((image[0] for image in images), key=momentum_order) if may_rotate else own
            yield energy, *max(image for image in images if image[0] == first)
