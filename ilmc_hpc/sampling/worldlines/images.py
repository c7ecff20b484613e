"""The image psi(Rx) of a trial state psi(x) under a rotation R, which indexes `point_group`."""

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.worldlines.basis import BasisTables
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.symmetry.projectors import projector_of
from ilmc_hpc.symmetry.rotations import point_group, rotated_sites
from ilmc_hpc.symmetry.vectors import (
    as_momentum,
    opposite,
    site_coordinates,
    site_index,
    total_phases,
)


def rotated_separations(system: System, rotation: int) -> NDArray[np.int64]:
    """Rs for every s."""
    if len(system.impurities) == 1:
        return np.zeros(1, np.int64)
    return rotated_sites(system.lattice, rotation)


def rotated_basis(
    system: System, local_functions: int, wave_pairs: NDArray[np.int64], rotation: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Rows and signs such that the rotated coefficient j is signs[j] times the old one at rows[j].

    The last local functions are the gradient, and the waves must fill whole shells.
    """
    lattice, first_wave = system.lattice, len(system.impurities) * local_functions
    rows = np.arange(first_wave + 2 * len(wave_pairs))
    signs = np.ones(len(rows))
    if rotation == 0:
        return rows, signs
    matrix = point_group(lattice.dimensions)[rotation]
    for end in range(local_functions, first_wave + 1, local_functions):
        gradient = slice(end - lattice.dimensions, end)
        rows[gradient] = gradient.start + np.abs(matrix).argmax(axis=0)
        signs[gradient] = matrix.sum(axis=0)
    places = {tuple(k): first_wave + 2 * pair for pair, k in enumerate(wave_pairs.tolist())}
    for k, place in places.items():
        source = as_momentum(matrix @ k, lattice.size)
        if source not in places:
            source, signs[place + 1] = opposite(source, lattice.size), -1
        rows[place : place + 2] = places[source], places[source] + 1
    return rows, signs


def rotated_bases(
    system: System, basis: BasisTables, rotations: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """[rotation, basis function]: the rows and signs of `rotated_basis`."""
    distinct, places = np.unique(rotations, return_inverse=True)
    found = [rotated_basis(system, len(basis.shapes), basis.wave_pairs, turn) for turn in distinct]
    rows, signs = map(np.array, zip(*found, strict=True))
    return rows[places], signs[places]


class Images:
    """Those of a state on one separation of each orbit, under a projector and under a <-> b."""

    def __init__(self, system: System, sector: Sector) -> None:
        assert sector.momentum is not None
        lattice = system.lattice
        self.rotations, self.characters = projector_of(system, sector)
        turned = np.array([rotated_separations(system, turn) for turn in self.rotations])
        points = site_coordinates(lattice)[: turned.shape[1]]
        mirror = site_index(lattice, -points)
        orbits = np.vstack([turned, mirror[turned]]) if sector.exchange else turned
        # The last of each orbit by its coordinates, so that together they are a wedge.
        ranks = np.argsort(np.lexsort(points.T[::-1]))
        is_own = ranks == ranks[orbits].max(axis=0)
        is_own[0] = not system.has_hard_core
        own = self.separations = np.flatnonzero(is_own).astype(np.intc)

        # The state and its exchanged copy: where each lies, and its factor there.
        self.copies = [(own, np.ones(len(own), complex))]
        if sector.exchange:
            phases = sector.exchange * total_phases(lattice, sector.momentum)[own].conj()
            self.copies.append((mirror[own].astype(np.intc), phases))
        places = np.zeros((len(self.copies), len(points)), np.int64)
        amplitudes = np.zeros(places.shape, complex)
        for copy, (separations, factors) in enumerate(self.copies):
            places[copy, separations], amplitudes[copy, separations] = range(len(own)), factors
        # [copy, rotation, s]: which of `separations` an image has at s, and its factor or else 0.
        self.places = places.take(turned, axis=1)
        self.amplitudes = amplitudes.take(turned, axis=1) * self.characters[:, None]
        self.count = len(self.copies) * len(self.rotations)
        self.counts = np.count_nonzero(self.amplitudes, axis=(0, 1))  # at each s
        reached = geometry_of(lattice).steps[own] if len(points) > 1 else own
        self.mean_count = float(self.counts[reached].mean())  # one step from `separations`
