"""The Fermi seas of lowest free energy, with the impurities taking up the rest of the momentum."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.fermi_seas import low_fillings
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.shells import laplacian, rising_momenta
from ilmc_hpc.symmetry.vectors import Momentum, canonical_momenta, folded

Sea = tuple[Momentum, ...]

_ACTIVE_BELOW, _ACTIVE_ABOVE = 20, 42  # levels around the Fermi surface that may be rearranged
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
    masses = [impurity.mass for impurity in system.impurities]
    cluster_mass = (sum(masses) if bound == 1 else max(masses)) + (bound > 0) * system.bath.mass
    recoil_share = system.bath.mass / cluster_mass
    momenta = rising_momenta(lattice)[0][: count + _ACTIVE_ABOVE]
    levels, frozen = laplacian(momenta, lattice.size), max(count - _ACTIVE_BELOW, 0)

    # Rearranging the sea may cost what it saves in recoil, and two steps of the Fermi level more.
    allowance = 2.0 * np.diff(levels[frozen:]).max()
    if momentum is not None:
        plain_recoil = laplacian(momentum - momenta[:count].sum(axis=0), lattice.size)
        allowance += recoil_share * float(plain_recoil)
    filled = low_fillings(lattice, momenta, levels, count, frozen, allowance)
    kinetic, carried = filled @ levels, filled @ momenta

    if momentum is None and everywhere:
        every = np.array(canonical_momenta(lattice))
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
        (float(energies[sea, total]), totals[sea, total], momenta[filled[sea]])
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
