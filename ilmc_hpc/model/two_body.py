"""The contact that gives two particles in infinite volume a chosen energy or scattering length.

For a pair X = w V - D, where D is the deficit of K1 K2, w = -tau C is the contact's `strength`, and
V has a low rank. So a state with the excess x exists where 1/w is an eigenvalue of V (x + D)^-1.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.dispersion import Dispersion, axis_laplacian
from ilmc_hpc.model.smearing import UNSMEARED, Smearing

_REACH = 4  # two separations within the range of V differ by up to this many sites along an axis
# Gauss-Legendre on each half of a cube's edge. The nearest pole is about an edge away, so this
# order is exact to rounding.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_HALVINGS = 44  # at x = 0 the last cube holds 2^-44 of the integral in three dimensions


@dataclass(frozen=True)
class Pair:
    """Two particles and their contact. An impurity stays a point, so only fermions are smeared."""

    first: Dispersion
    second: Dispersion
    smearing: Smearing = UNSMEARED
    fermions: int = 0

    @property
    def profile(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The separations within the range of V, and its values: F^2, or F with one fermion."""
        shape = self.smearing.profile if self.fermions == 2 else self.smearing.stencil
        return shape(self.first.lattice.dimensions)

    def legs(self, laplacian: NDArray[np.float64]) -> NDArray[np.float64]:
        """A factor S for each fermion that comes in, and one for each that goes out."""
        one = self.smearing.leg_factor(laplacian, self.first.lattice.dimensions)
        return np.asarray((one * one) ** self.fermions)


def inverse_strength_for_dimer(pair: Pair, energy: float) -> float:
    """1/w for which the lowest state has this negative energy, in MeV."""
    excess = pair.first.lattice.excess_of_energy(energy)
    return _leading_eigenvalue(_propagator(pair, excess), pair)


def inverse_strength_for_scattering(pair: Pair, inverse_length: float) -> float:
    """1/w for this inverse scattering length in lattice units, in three dimensions.

    For a point contact, 1/w = G(x = 0) - mu / (2 pi tau a_s), with G the pair's propagator.
    """
    reduced_mass = 1 / (1 / pair.first.mass + 1 / pair.second.mass)
    shift = reduced_mass * inverse_length / (2 * math.pi * pair.first.lattice.tau)
    return _leading_eigenvalue(_propagator(pair, 0.0) - pair.legs(np.zeros(())) * shift, pair)


def _leading_eigenvalue(propagator: NDArray[np.float64], pair: Pair) -> float:
    """The largest eigenvalue of the profile times the propagator, with full cubic symmetry."""
    separations, profile = pair.profile
    differences = np.abs(separations[:, None] - separations[None, :])
    kernel = profile[:, None] * propagator[tuple(np.moveaxis(differences, -1, 0))]
    squared_lengths = (separations**2).sum(axis=1)
    shells, one_of_each = np.unique(squared_lengths, return_index=True)
    symmetric_kernel = kernel[one_of_each] @ (squared_lengths[:, None] == shells)
    return float(np.linalg.eigvals(symmetric_kernel).real.max())


@lru_cache(maxsize=16)
def _propagator(pair: Pair, excess: float) -> NDArray[np.float64]:
    """The integral of legs cos(k r) / (excess + D) over the Brillouin zone, for r >= 0.

    The integrand peaks at k = 0. So the cube [0, pi]^d is halved towards that corner, until what
    is left of it is narrower than the peak.
    """
    kinds, lattice = (pair.first, pair.second), pair.first.lattice
    scale, dimensions = sum(kind.deficit_scale for kind in kinds), lattice.dimensions
    total = np.zeros((_REACH + 1,) * dimensions)

    def over_axes(along_axis: NDArray[np.float64]) -> NDArray[np.float64]:
        return reduce(np.add.outer, [along_axis] * dimensions)

    for halving in range(_HALVINGS + 1):
        edge = math.pi / 2**halving
        momenta = edge / 4 * np.concatenate([1 + _NODES, 3 + _NODES])
        x, y = (over_axes(p.deficit_scale * axis_laplacian(momenta, p.kinetic)) for p in kinds)
        integrand = 1 / (excess + x + y - lattice.epsilon * x * y)
        if pair.smearing.non_local:
            integrand *= pair.legs(over_axes(axis_laplacian(momenta)))
        is_last = halving == _HALVINGS or scale * edge**2 < excess
        if not is_last:
            integrand[(slice(len(_NODES)),) * dimensions] = 0
        waves = np.cos(np.outer(momenta, range(_REACH + 1))) * np.tile(_WEIGHTS, 2)[:, None]
        for _axis in range(dimensions):
            integrand = np.tensordot(integrand, waves * edge / (4 * math.pi), (0, 0))
        total += integrand
        if is_last:
            break
    return total
