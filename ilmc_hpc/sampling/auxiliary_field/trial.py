"""Trial states: one function for each particle around a centre that is summed over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.momenta import (
    Momentum,
    site_coordinates,
)

Values = NDArray[np.float64]

SPECIES_LANES = 4
_FLOOR = 0.05  # of the largest amplitude


@dataclass(frozen=True)
class Trial:
    """sum_c exp(iPc) f(b - a) [g(a - c) h(b - c) + exchange h(a - c) g(b - c)] prod det(r - c)."""

    orbitals: Values  # [site, orbital, species]
    profiles: Values  # [3, site]: g, h and f
    exchange: float
    is_bound: bool

    @property
    def is_uniform(self) -> bool:
        """Whether every centre gives the same state."""
        return not (np.ptp(self.orbitals, axis=0).any() or np.ptp(self.profiles[:2], axis=1).any())

    @property
    def sums_all_centres(self) -> bool:
        """Whether a measurement can afford that. It lowers the variance up to 1,000 times."""
        particles = int(np.count_nonzero(self.orbitals.any(axis=0)))
        return particles <= SPECIES_LANES and not self.is_uniform

    @property
    def floor(self) -> float:
        """The least weight of the impurities' ends. Only an amplitude with nodes needs one."""
        if self.exchange >= 0 and self.profiles[:2].min() > 0:
            return 0.0
        return _FLOOR * float(np.abs(self.profiles[:2]).max(axis=1).prod())


def make_trial(
    species: Sequence[Values],
    impurities: Sequence[Values],
    pair: Values,
    exchange: int | None,
    is_bound: bool,
) -> Trial | None:
    """From each species' functions [orbital, site]; None if the Pauli principle forbids them."""
    orbitals = np.zeros((len(pair), max(map(len, species)), SPECIES_LANES))
    for lane, functions in enumerate(species):
        independent = _orthonormal(functions)
        if independent is None:
            return None
        orbitals[:, : len(functions), lane] = independent.T
    profiles = np.ones((3, len(pair)))
    profiles[2] = pair
    for row, function in enumerate(impurities):
        profiles[row] = function
    if exchange == -1:
        independent = _orthonormal(profiles[:2])
        if independent is None:
            return None
        profiles[:2] = independent
    profiles[:2] /= np.abs(profiles[:2]).max(axis=1, keepdims=True)
    return Trial(orbitals, profiles, float(exchange or 0), is_bound)


def phases(lattice: Lattice, momenta: Sequence[Momentum]) -> Values:
    """[momentum, site]: cos(k r)."""
    angles = np.array(momenta) @ site_coordinates(lattice).T * (2 * np.pi / lattice.size)
    return np.asarray(np.cos(angles))


def _shifted_overlaps(lattice: Lattice, functions: Values) -> Values:
    """[c, i, j]: the overlap of function i with function j moved by c."""
    axes = tuple(range(-lattice.dimensions, 0))
    modes = np.fft.rfftn(functions.reshape(-1, *lattice.shape), axes=axes)
    overlaps = np.fft.irfftn(modes[:, None] * modes.conj(), lattice.shape, axes)
    return np.moveaxis(overlaps.reshape(len(functions), len(functions), -1), -1, 0)


def momentum_shares(system: System, trial: Trial) -> Values:
    """The average sign that the sum over centres leaves at L_t = 0, for every total momentum."""
    lattice = system.lattice
    norms = np.ones(lattice.volume)
    for lane, count in enumerate(system.bath.occupied_species):
        norms *= np.linalg.det(_shifted_overlaps(lattice, trial.orbitals[:, :count, lane].T))
    pair = _shifted_overlaps(lattice, trial.profiles[:2])
    norms *= pair[:, 0, 0] * pair[:, 1, 1] + trial.exchange * pair[:, 0, 1] * pair[:, 1, 0]
    return np.asarray(np.fft.fftn(norms.reshape(lattice.shape)).real.ravel() / np.abs(norms).sum())


def _orthonormal(functions: Values) -> Values | None:
    if len(functions) == 1:
        norm = np.linalg.norm(functions)
        return functions / norm if norm > 1e-6 else None
    basis, triangle = np.linalg.qr(functions.T)
    lengths = np.abs(np.diag(triangle))
    return basis.T if lengths.min() > 1e-6 * lengths.max() else None
