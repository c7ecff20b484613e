"""A few Slater determinants, each summed over the cube's rotations and over all centres.

    psi_row = sum_t sum_g u_(t, g, row) sum_c exp(iPc) T_c g Phi_t

Each Phi_t is called a shape, and g Phi_t one of its images. If the species come in pairs of equal
orbitals, every image overlaps the lowest level positively: all u are 1, and no sign arises.
Otherwise the amplitudes u project on an irrep. Its rows have one energy, so the chain sums them.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.cube import CubeEnd
from cython_kernels.auxiliary_field.ends import PathEnd
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.boundary import boundary_of
from ilmc_hpc.sampling.auxiliary_field.trial_state import Scalars, Trial, Values, shifted_overlaps
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group, site_permutations
from ilmc_hpc.symmetry.vectors import Momentum, site_coordinates, site_index, total_phases
from ilmc_hpc.variational.tasks import Arrays

Indices = NDArray[np.int64]

_SAME_SPACE = 0.97  # the overlap, for each orbital, from which an image is the determinant itself


@dataclass(frozen=True)
class ProjectedTrial:
    orbitals: Values  # [shape, site, orbital, species], with the shape's weight in their norm
    profiles: Values  # [shape, 3, site], as in a Trial
    images: Indices  # [term, (shape, rotation)]: the distinct ones
    side: int  # of the cube of centres that a measurement sums over
    # u [level, term, row] up to the level that is wanted, or empty if all are 1.
    amplitudes: Scalars = field(default_factory=lambda: np.zeros(0))
    exchange: float = 0.0  # as in a Trial
    is_odd: bool = False  # whether the worldline of a separation energy is in a p orbit

    @classmethod
    def of(cls, arrays: Arrays) -> "ProjectedTrial":
        """Plans that were stored without the last three have the defaults."""
        return cls(
            arrays["orbitals"],
            arrays["profiles"],
            arrays["images"],
            int(arrays["side"]),
            arrays.get("amplitudes", np.zeros(0)),
            float(arrays.get("exchange", 0.0)),
            bool(arrays.get("is_odd", False)),
        )

    @property
    def has_signs(self) -> bool:
        return bool(self.amplitudes.size)

    def as_trials(self, system: System) -> list[Trial]:
        """Each image, times the modulus that is sampled for its amplitudes."""
        sites, trials = site_permutations(system.lattice), []
        scales = self._moduli() ** (1 / len(system.bath.occupied_species))
        for (shape, g), scale in zip(self.images, scales, strict=True):
            orbitals = image_of(system, self.orbitals[shape], g)
            profiles = self.profiles[shape][:, sites[g]]
            orbitals[:, 0] *= scale
            trials.append(Trial(orbitals, profiles, self.exchange, True))
        return trials

    def project(self, end: PathEnd, system: System, momentum: Momentum) -> None:
        """Gives an end that holds `as_trials` the rest of the amplitudes.

        Its channels are then those of a matrix among the levels, as in `statistics.levels`.
        """
        if not self.has_signs:
            return
        assert isinstance(end, CubeEnd)
        units = self.amplitudes / self._moduli()[:, None]
        parts = (1,) if len(units) == 1 else (1, 1j)
        pairs = [(part * near, far) for near in units for far in units for part in parts]
        near, far = np.swapaxes(pairs, 0, 1)
        end.project(near, far, total_phases(system.lattice, momentum))

    def _moduli(self) -> Values:
        if not self.has_signs:
            return np.ones(len(self.images))
        return np.asarray(np.sqrt(np.square(np.abs(self.amplitudes)).sum(axis=2).mean(axis=0)))


def image_of(system: System, orbitals: Values, rotation: int, centre: int = 0) -> Values:
    """T_c g Phi, for orbitals [site, orbital, species]."""
    lattice, points = system.lattice, site_coordinates(system.lattice)
    origins = (points - points[centre]) @ point_group(lattice.dimensions)[rotation].T
    signs = boundary_of(system).signs(origins)
    return np.asarray(orbitals[site_index(lattice, origins)] * signs[:, None, None])


def stabiliser(
    system: System, orbitals: Values, same_space: float = _SAME_SPACE
) -> dict[int, tuple[int, Indices]]:
    """The rotations g with T_c g Phi = +-Phi: for each the site c, and the map of the sites."""
    lattice, sites = system.lattice, site_permutations(system.lattice)
    points, table = site_coordinates(lattice), multiplication_table(lattice.dimensions)
    density = np.square(orbitals).sum(axis=(1, 2))
    # An image can only coincide with the determinant where their densities do.
    shifts = shifted_overlaps(lattice, density[None], density[sites])[:, 0].argmax(axis=0)
    kept = {}
    for rotation in boundary_of(system).rotations:
        shift = int(shifts[rotation])
        image = image_of(system, orbitals, rotation, shift)
        if abs(overlap(system, orbitals, image)) > same_space**system.bath.total:
            kept[rotation] = shift, sites[rotation][site_index(lattice, points - points[shift])]
    is_group = 0 in kept and set(table[np.ix_(list(kept), list(kept))].flat) <= set(kept)
    return kept if is_group else {0: (0, sites[0])}


def symmetries(system: System, orbitals: Values) -> tuple[Indices, list[int]]:
    """The maps [element, site] that keep this determinant, and the rotations that give others."""
    kept, table = stabiliser(system, orbitals), multiplication_table(system.lattice.dimensions)
    maps = np.array([moved for _, moved in kept.values()])
    return maps, np.unique(table[list(kept)].min(axis=0)[boundary_of(system).rotations]).tolist()


def overlap(system: System, left: Values, right: Values) -> float:
    counts = enumerate(system.bath.occupied_species)
    return float(np.prod([np.linalg.det(left[:, :n, s].T @ right[:, :n, s]) for s, n in counts]))
