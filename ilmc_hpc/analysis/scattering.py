"""Scattering length and effective range, from energies in cubic boxes by Lüscher's formula.

Either partner may be a bound cluster. A box shifts its energy by an amount that depends on its
momentum, which is removed with the topological factor of Bour et al., arXiv:1107.1272.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, least_squares

from ilmc_hpc.analysis.fit_data import (
    Data,
    Mask,
    Vector,
    as_covariance,
    as_numbers,
    checked_data,
    whitening,
)
from ilmc_hpc.analysis.fitting import Fit, completed_fit, linear_response, rescaled, undetermined
from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.analysis.truncation import Expansion
from ilmc_hpc.model.dispersion import axis_laplacian
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.luescher import zeta
from ilmc_hpc.model.problems import InputError

_STEP = 1e-5  # in eta, for derivatives
_MOMENTUM_CUT = 24
_OMITTED_TERMS = 4
_LEAST_SPAN = 0.1  # of the boxes' p^2, over its distance from the threshold


@dataclass(frozen=True)
class Cluster:
    """One partner of a collision, in MeV. An elementary particle needs only its mass.

    A bound one has its `energy` in infinite volume, and its `box_energies` at rest in each box
    of the fit. `mass_fraction` is that of either piece of its easiest break-up. On a coarse
    lattice its mass is not the sum of its constituents': see `kinetic_mass`.
    """

    mass: float
    energy: float = 0.0
    box_energies: ArrayLike | None = None
    mass_fraction: float = 0.5
    energy_error: float = 0.0
    box_errors: ArrayLike | None = None


@dataclass(frozen=True)
class Scattering(Fit):
    """p cot(delta) = -1/a + r p^2 / 2 + ..., in fm. The parameters are its coefficients of p^2n."""

    momenta_squared: Vector = field(repr=False)  # of each box, in 1/fm^2
    p_cot_delta: Vector = field(repr=False)  # in 1/fm

    def __str__(self) -> str:
        text = f"a = {format_value(self.scattering_length, self.scattering_length_error)} fm"
        if self.effective_range is not None:
            text += f", r = {format_value(self.effective_range, self.effective_range_error)} fm"
        return text if self.p_value is None else f"{text}, p = {self.p_value:.2g}"

    @property
    def scattering_length(self) -> float:
        """Positive for repulsion or a shallow bound state. Near unitarity use `parameters[0]`."""
        return -1 / float(self.parameters[0]) if self.parameters[0] else math.inf

    @property
    def scattering_length_error(self) -> float:
        return math.sqrt(self.covariance[0, 0]) * self.scattering_length**2

    @property
    def effective_range(self) -> float | None:
        return 2 * float(self.parameters[1]) if len(self.parameters) > 1 else None

    @property
    def effective_range_error(self) -> float | None:
        return 2 * math.sqrt(self.covariance[1, 1]) if len(self.parameters) > 1 else None


def kinetic_mass(lattice: Lattice, energy_at_rest: float, energy_moving: float) -> float:
    """A cluster's mass in MeV, from its energies at the momenta 0 and (1, 0, 0) in a large box.

    In lattice units, exp(-alpha (E_1 - E_0)) = 1 - alpha (2 - 2 cos(2 pi / L)) / 2m. For the
    Hamiltonian that is E_1 - E_0 = (2 - 2 cos(2 pi / L)) / 2m.
    """
    if not energy_moving > energy_at_rest:
        raise InputError("A cluster's energy must rise with its momentum to define a mass.")
    # The free step's own dispersion, which this inverts exactly for an elementary particle.
    loss = -lattice.excess_of_energy(float(energy_moving) - float(energy_at_rest))
    laplacian = float(axis_laplacian(2 * math.pi / lattice.size))
    return lattice.inverse_spacing * lattice.tau * laplacian / (2 * loss)


def fit_scattering(
    sizes: ArrayLike,
    energies: ArrayLike,
    errors: ArrayLike | None,
    partners: Sequence[Cluster],
    inverse_spacing: float,
    terms: int = 2,
) -> Scattering:
    """From the lowest total energy in MeV of two partners at rest, in boxes of `sizes` sites.

    `terms` is 1 for the scattering length alone, 2 with the effective range, 3 with the shape.
    Pass the same Cluster twice for two alike, so that its errors add coherently.
    """
    if len(partners) != 2 or terms < 1:
        raise InputError("Lüscher's formula needs two partners, and one term or more to fit.")
    if not all(0 < one < math.inf for one in (inverse_spacing, *(c.mass for c in partners))):
        raise InputError("The partners' masses and the inverse spacing must be positive.")
    in_boxes = [one for cluster in partners for one in (cluster.box_energies, cluster.box_errors)]
    data = checked_data(sizes, energies, errors, terms, *in_boxes)
    spacing = HBAR_C / inverse_spacing
    lengths = data.positions * spacing
    etas, covariance = _relative_momenta(lengths, data, partners)
    squared_units = (2 * np.pi / lengths) ** 2
    momenta_squared = etas * squared_units
    if terms > 1 and np.ptp(momenta_squared) < _LEAST_SPAN * np.abs(momenta_squared).min():
        raise InputError(
            "These boxes give nearly the same momentum, as a bound state does in large boxes, so "
            "they say nothing of the threshold. Add smaller boxes, or a wider range of sizes."
        )

    largest = np.abs(momenta_squared[data.counting(terms)]).max() or 1.0
    orders = np.arange(terms + _OMITTED_TERMS)

    # Multiplied by eta, the formula has no pole at eta = 0, where weak interactions put the data.
    def times_eta(eta: Vector) -> tuple[Vector, Vector]:
        powers = (eta * squared_units / largest)[:, None] ** orders
        eta_zeta = np.array([one * zeta(one) if one else -1.0 for one in eta])
        return eta_zeta / (np.pi * lengths), eta[:, None] * powers

    (measured, design), above, below = (times_eta(etas + step) for step in (0, _STEP, -_STEP))
    slope, design_slope = ((up - down) / (2 * _STEP) for up, down in zip(above, below, strict=True))

    def steepness(coefficients: Vector) -> Vector:
        return np.asarray(design_slope[:, :terms] @ coefficients - slope)

    def distances(coefficients: Vector) -> Vector:
        """The distance in eta from the curve to each measurement, to first order."""
        return np.asarray((design[:, :terms] @ coefficients - measured) / steepness(coefficients))

    weights = whitening(covariance)
    start = linear_response(design[:, :terms], weights) @ measured

    def misses(coefficients: Vector) -> Vector:
        return weights @ distances(coefficients)

    best = least_squares(misses, start, "3-point", x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None)
    if not best.success:
        raise undetermined()
    # How each coefficient moves the curve in eta, the omitted ones included.
    columns = (distances(best.x)[:, None] * design_slope - design) / steepness(best.x)[:, None]
    # The size of r p^2 / 2. No effective range is expected to be far below the lattice spacing.
    size = max([spacing * largest / 2, *np.abs(best.x[1:])])
    of_range = np.array([np.nan, *(orders[1:] - 1)])
    expansion = Expansion(
        columns[:, :terms], of_range[:terms], columns[:, terms:], of_range[terms:], size
    )
    fit = completed_fit(best.x, distances(best.x), covariance, expansion)
    units = largest ** -orders[:terms]
    fit = rescaled(fit, best.x * units, np.diag(units))
    with np.errstate(divide="ignore"):
        return Scattering(**vars(fit), momenta_squared=momenta_squared, p_cot_delta=measured / etas)


def topological_factor(eta: float, mass_fraction: float) -> float:
    """A cluster's shift by the box within a scattering state, over its shift at rest.

    tau = sum_k w_k cos(2 pi f k_x) / sum_k w_k, with w_k = 1 / (k^2 - eta)^2. The relative momenta
    k are integer vectors, and f is the mass fraction.
    """
    along_x, squares = _momenta()
    weights = (eta / (squares - eta)) ** 2  # relative to that of k = 0
    beyond_cut = 4 * math.pi * eta**2 / _MOMENTUM_CUT  # where the phases cancel
    phases = np.cos(2 * np.pi * mass_fraction * along_x)
    return float((1 + weights @ phases) / (1 + weights.sum() + beyond_cut))


@cache
def _momenta() -> tuple[Vector, Vector]:
    """The first component and the square of every nonzero integer vector within the cut."""
    vectors = np.indices((2 * _MOMENTUM_CUT + 1,) * 3).reshape(3, -1) - float(_MOMENTUM_CUT)
    squares = np.square(vectors).sum(axis=0)
    kept = (squares > 0) & (squares <= _MOMENTUM_CUT**2)
    return vectors[0, kept], squares[kept]


def _relative_momenta(
    lengths: Vector, data: Data, partners: Sequence[Cluster]
) -> tuple[Vector, Vector]:
    """eta = (p L / 2 pi)^2 in each box, and its covariance.

    It solves E(L) = p^2 / 2 mu + sum_c [E_c + tau_c(eta) (E_c(L) - E_c)], over the two partners c.
    """
    (first, second), totals = partners, data.values
    reduced_mass = float(first.mass) * float(second.mass) / (float(first.mass) + float(second.mass))
    units = (2 * np.pi * HBAR_C / lengths) ** 2 / (2 * reduced_mass)  # MeV for eta = 1
    shifts = [_box_shifts(cluster, data.kept) for cluster in partners]

    def excess(eta: float, box: int) -> float:
        threshold = sum(
            cluster.energy
            + (shift[box] and shift[box] * topological_factor(eta, cluster.mass_fraction))
            for cluster, shift in zip(partners, shifts, strict=True)
        )
        return float(eta * units[box] + threshold - totals[box])

    etas, slopes = np.zeros((2, len(lengths)))
    for box, length in enumerate(lengths):
        highest = 1 - 1e-3
        if excess(highest, box) <= 0:
            raise InputError(
                f"The energy in the box of {length:.3g} fm lies above the first moving free level, "
                "so it is not the lowest. Check the partners' energies, or leave that box out."
            )
        slack = sum(abs(shift[box]) for shift in shifts)
        lowest = (totals[box] - first.energy - second.energy - slack) / units[box] - 1
        etas[box] = eta = brentq(excess, lowest, highest, args=(box,), xtol=1e-15)
        slopes[box] = (excess(eta + _STEP, box) - excess(eta - _STEP, box)) / (2 * _STEP)

    covariance = data.covariance
    for cluster, copies in [(first, 2)] if first is second else [(first, 1), (second, 1)]:
        factors = np.zeros(len(etas))
        if cluster.box_energies is not None:
            factors += [topological_factor(eta, cluster.mass_fraction) for eta in etas]
        in_boxes = np.outer(factors, factors) * as_covariance(cluster.box_errors, data.kept)
        in_infinite = np.outer(1 - factors, 1 - factors) * cluster.energy_error**2
        covariance = covariance + copies**2 * (in_boxes + in_infinite)
    return etas, covariance / np.outer(slopes, slopes)


def _box_shifts(cluster: Cluster, kept: Mask) -> Vector:
    if cluster.box_energies is None:
        return np.zeros(kept.sum())
    shifts = as_numbers(cluster.box_energies).filled(np.nan) - cluster.energy
    if shifts.shape != kept.shape or not np.isfinite(shifts[kept]).all():
        raise InputError(
            f"A cluster's box_energies must give one energy for each of {len(kept)} boxes."
        )
    return np.asarray(shifts[kept])
