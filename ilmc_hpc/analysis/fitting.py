"""Least squares, with an error that includes the terms that the form leaves out."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from ilmc_hpc.analysis.fit_data import Vector, whitening
from ilmc_hpc.analysis.truncation import Expansion, truncation_covariance
from ilmc_hpc.model.problems import InputError

_MOST_CONDITION = 1e10  # beyond it, rounding decides the parameters


@dataclass(frozen=True)
class Fit:
    """The parameters are those of least chi^2. Exact data have equal weights, and no chi^2."""

    parameters: Vector = field(repr=False)
    statistical_covariance: Vector = field(repr=False)  # propagated from the data's
    systematic_covariance: Vector = field(repr=False)  # from the terms that are left out
    chi_squared: float | None
    degrees_of_freedom: int

    @property
    def covariance(self) -> Vector:
        return self.statistical_covariance + self.systematic_covariance

    @property
    def p_value(self) -> float | None:
        """The chance of a worse chi^2 if the form is right. Below 0.01, it lacks a term."""
        if self.chi_squared is None or not self.degrees_of_freedom:
            return None
        return float(chdtrc(self.degrees_of_freedom, self.chi_squared))


def linear_response(design: Vector, weights: Vector) -> Vector:
    """The matrix that gives the best coefficients of the columns of `design` from the values.

    `weights` is the matrix of `whitening`.
    """
    # Rows and columns are scaled first, so that the condition number does not depend on units.
    balanced = design
    for axis in (1, 0):
        balanced = balanced / (np.abs(balanced).max(axis, keepdims=True) + np.finfo(float).tiny)
    if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > _MOST_CONDITION:
        raise undetermined()
    # With the heaviest rows first, QR stays accurate for weights that span many decades.
    weights = weights[np.argsort(-np.abs(weights).max(axis=1), kind="stable")]
    orthogonal, triangle = np.linalg.qr(weights @ design)
    return np.asarray(solve_triangular(triangle, orthogonal.T @ weights), dtype=np.float64)


def completed_fit(
    parameters: Vector, residuals: Vector, covariance: Vector, expansion: Expansion
) -> Fit:
    """The errors of the best parameters. `residuals` are the data less their curve."""
    weights = whitening(covariance)
    response = linear_response(expansion.fitted, weights)
    statistical = response @ covariance @ response.T
    systematic = truncation_covariance(parameters, statistical, residuals, covariance, expansion)
    chi_squared = float(np.square(weights @ residuals).sum()) if covariance.any() else None
    return Fit(parameters, statistical, systematic, chi_squared, len(residuals) - len(parameters))


def undetermined() -> InputError:
    return InputError(
        "The data do not determine the parameters of this fit. Add points over a wider range, "
        "or fit fewer parameters."
    )


def rescaled(fit: Fit, parameters: Vector, changes: Vector) -> Fit:
    """The same fit in other parameters. `changes` has their derivatives by the present ones."""
    return replace(
        fit,
        parameters=parameters,
        statistical_covariance=changes @ fit.statistical_covariance @ changes.T,
        systematic_covariance=changes @ fit.systematic_covariance @ changes.T,
    )
