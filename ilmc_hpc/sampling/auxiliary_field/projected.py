"""A few Slater determinants, each summed over the cube's rotations and over all centres.

    psi = sum_t sum_g sum_c T_c g Phi_t

Each Phi_t is called a shape, and g Phi_t one of its images. If the species come in pairs of equal
orbitals, every image overlaps the lowest level positively, and no sign arises.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.trial_state import Trial, Values, shifted_overlaps
from ilmc_hpc.symmetry.rotations import multiplication_table, site_permutations
from ilmc_hpc.symmetry.vectors import site_coordinates, site_index
from ilmc_hpc.variational.tasks import Arrays

Indices = NDArray[np.int64]

_SAME_SPACE = 0.97  # the overlap, for each orbital, from which an image is the determinant itself


@dataclass(frozen=True)
class ProjectedTrial:
    orbitals: Values  # [shape, site, orbital, species], with the shape's weight in their norm
    profiles: Values  # [shape, 3, site], as in a Trial
    images: Indices  # [term, (shape, rotation)]: the distinct ones
    side: int  # of the cube of centres that a measurement sums over

    @classmethod
    def of(cls, arrays: Arrays) -> "ProjectedTrial":
        return cls(arrays["orbitals"], arrays["profiles"], arrays["images"], int(arrays["side"]))

    def as_trials(self, system: System) -> list[Trial]:
        sites = site_permutations(system.lattice)
        return [
            Trial(self.orbitals[shape, sites[g]], self.profiles[shape][:, sites[g]], 0.0, True)
            for shape, g in self.images
        ]


def symmetries(system: System, orbitals: Values) -> tuple[Indices, list[int]]:
    """The maps [element, site] that keep this determinant, and the rotations that give others."""
    lattice, sites = system.lattice, site_permutations(system.lattice)
    points, table = site_coordinates(lattice), multiplication_table(lattice.dimensions)
    density = np.square(orbitals).sum(axis=(1, 2))
    # An image can only coincide with the determinant where their densities do.
    shifts = shifted_overlaps(lattice, density[None], density[sites])[:, 0].argmax(axis=0)
    kept = {}
    for rotation, shift in enumerate(shifts):
        back = site_index(lattice, points - points[shift])
        if overlap(system, orbitals, orbitals[sites[rotation][back]]) > (
            _SAME_SPACE**system.bath.total
        ):
            kept[rotation] = sites[rotation][back]
    if not set(table[np.ix_(list(kept), list(kept))].flat) <= set(kept):  # they form no group
        kept = {0: sites[0]}
    return np.array(list(kept.values())), np.unique(table[list(kept)].min(axis=0)).tolist()


def overlap(system: System, left: Values, right: Values) -> float:
    counts = enumerate(system.bath.occupied_species)
    return float(np.prod([np.linalg.det(left[:, :n, s].T @ right[:, :n, s]) for s, n in counts]))
