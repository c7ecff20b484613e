"""The contact that gives two particles in infinite volume a chosen energy or scattering length.

For a pair M = K1 K2 + w V, where w = -alpha C is its `strength` and V has a low rank. So a state
with step factor z exists where 1/w is an eigenvalue of V (z - K1 K2)^-1.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import Smearing

# Two separations of F^2 differ by up to 4 sites, and each of the four legs reaches one further.
_REACH = 8


def inverse_strength_for_dimer(
    lattice: Lattice, masses: tuple[float, float], smearing: Smearing, energy: float
) -> float:
    """1/w for which the lowest state has this negative energy, in MeV."""
    excess = math.expm1(-energy / lattice.inverse_time_step)
    return _leading_eigenvalue(_pair_propagator(lattice, masses, smearing, excess), smearing)


def inverse_strength_for_scattering(
    lattice: Lattice, masses: tuple[float, float], smearing: Smearing, inverse_length: float
) -> float:
    """1/w for this inverse scattering length in lattice units, in three dimensions."""
    reduced_mass = math.prod(masses) / sum(masses)
    legs_at_rest = (1 + 6 * smearing.non_local) ** 4
    shift = legs_at_rest * reduced_mass * inverse_length / (2 * math.pi * lattice.alpha)
    return _leading_eigenvalue(_pair_propagator(lattice, masses, smearing, 0.0) - shift, smearing)


def _leading_eigenvalue(propagator: NDArray[np.float64], smearing: Smearing) -> float:
    """The largest eigenvalue of F^2 times the propagator, among states of full cubic symmetry."""
    separations, profile = smearing.profile(propagator.ndim)
    differences = separations[:, None] - separations[None, :] + _REACH
    kernel = profile[:, None] * propagator[tuple(np.moveaxis(differences, -1, 0))]
    squared_lengths = (separations**2).sum(axis=1)
    shells, one_of_each = np.unique(squared_lengths, return_index=True)
    symmetric_kernel = kernel[one_of_each] @ (squared_lengths[:, None] == shells)
    return float(np.linalg.eigvals(symmetric_kernel).real.max())


def _pair_propagator(
    lattice: Lattice, masses: tuple[float, float], smearing: Smearing, excess: float
) -> NDArray[np.float64]:
    """S^4 / (1 + excess - K1 K2) as a function of the separation, centred on index _REACH."""
    dimensions = lattice.dimensions
    first, second = (lattice.hop_weight(mass) for mass in masses)
    # In the Laplacian e the denominator is first * second * (e + near) * (far - e). Partial
    # fractions leave two resolvents; k -> k + pi turns e into 4d - e and alternates the sign.
    root = math.sqrt((first + second) ** 2 + 4 * first * second * excess)
    near = 2 * excess / (first + second + root)
    far = (first + second + root) / (2 * first * second)
    alternating = (-1.0) ** np.indices((2 * _REACH + 1,) * dimensions).sum(axis=0)
    propagator: NDArray[np.float64] = (
        _resolvent(near, dimensions) + alternating * _resolvent(far - 4 * dimensions, dimensions)
    ) / root
    for _leg in range(4):
        neighbours = sum(
            np.roll(propagator, step, axis) for axis in range(dimensions) for step in (1, -1)
        )
        propagator = propagator + smearing.non_local * neighbours
    return propagator


def _resolvent(shift: float, dimensions: int) -> NDArray[np.float64]:
    """1 / (shift + Laplacian) on the infinite lattice, as the time integral of the heat kernel.

    In ln t the integrand is analytic and decays at both ends, so the trapezoidal rule is exact
    to rounding.
    """
    step = 0.25
    last = math.log(50 / shift) if shift else 75.0
    times = np.exp(np.arange(min(last, 0.0) - 40, last, step))
    orders = np.abs(np.arange(-_REACH, _REACH + 1))[:, None]
    asymptotic_from = 1e8  # scipy gives NaN not far beyond
    along_axis = np.where(
        times < asymptotic_from,
        ive(orders, 2 * np.minimum(times, asymptotic_from)),
        (1 - (4 * orders**2 - 1) / (16 * times)) / np.sqrt(4 * np.pi * times),
    )
    weighted = step * times * np.exp(-shift * times)
    for _axis in range(dimensions - 1):
        weighted = weighted[..., None, :] * along_axis
    return np.asarray(weighted @ along_axis.T)
