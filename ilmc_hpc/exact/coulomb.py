"""The Coulomb energy to first order: the potential's expectation in the lowest state.

In a degenerate level it is the lowest eigenvalue of the potential within that level, which is the
state that the Coulomb force would select.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.fft import irfftn, rfftn

from ilmc_hpc.exact import transfer
from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.lanczos import Lanczos, Vector
from ilmc_hpc.exact.terms import Particles
from ilmc_hpc.model.coulomb import coulomb_potential
from ilmc_hpc.model.system import System

# A member of the level that the potential reaches with less weight than this changes the Coulomb
# energy by under 1e-6 of the potential's spread.
_LEAST_WEIGHT = 1e-12
_ROUNDING_MEV = 1e-9


def charged_pairs(system: System) -> dict[tuple[int, int], float]:
    """q q' for the pairs of occupied species, counted from the last; halved within one species."""
    occupied = list(zip(system.bath.occupied_species, system.bath.occupied_charges, strict=True))
    return {
        (first, second): product / (2 if first == second else 1)
        for first, second in combinations_with_replacement(range(-len(occupied), 0), 2)
        if (product := occupied[first][1] * occupied[second][1])
        and (first != second or occupied[first][0] > 1)
    }


def bytes_needed(system: System, exchange: int | None) -> int:
    species = Particles.of(system, exchange).species
    return max(
        (
            transfer.pair_bytes(
                system.lattice, species, first % len(species), second % len(species)
            )
            for first, second in charged_pairs(system)
        ),
        default=0,
    )


def first_order(
    system: System, basis: Basis, lanczos: Lanczos, tolerance: float, may_be_degenerate: bool
) -> tuple[float, float]:
    """The leading eigenvalue of M, and the Coulomb energy of its level in MeV."""
    factor, state = lanczos.eigenpair(tolerance)
    level, images = [state], [_times_potential(system, basis, state)]
    floor = factor * (1 - 2 * tolerance)

    def outside_level(vector: Vector) -> Vector:
        vector = lanczos.allowed(vector)
        for member in level:
            vector = vector - (member @ vector) * member
        return vector

    # The Krylov space of the potential within the level holds each of its distinct eigenvalues.
    while may_be_degenerate and np.linalg.norm(start := outside_level(images[-1])) > _ROUNDING_MEV:
        search = Lanczos(lanczos.apply, start, _LEAST_WEIGHT, outside_level)
        if search.eigenvalue(tolerance, ignore_below=floor) < floor:
            break
        level.append(search.eigenpair(tolerance)[1])
        images.append(_times_potential(system, basis, level[-1]))
    within = [[member @ image for image in images] for member in level]
    return factor, float(np.linalg.eigvalsh(within)[0])


def _times_potential(system: System, basis: Basis, vector: Vector) -> Vector:
    lattice, count = system.lattice, len(basis.species)
    axes = range(1, lattice.dimensions + 1)
    potential = coulomb_potential(lattice)[..., : lattice.size // 2 + 1]
    result = np.zeros_like(vector)
    for (first, second), charges in charged_pairs(system).items():
        annihilate = transfer.pair_annihilator(basis, first % count, second % count)
        by_separation = rfftn((annihilate @ vector).reshape(-1, *lattice.shape), axes=axes)
        by_separation *= charges * potential
        result += annihilate.T @ irfftn(by_separation, lattice.shape, axes=axes).ravel()
    return result
