"""Least squares with propagated errors and a goodness of fit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import chdtrc

from ilmc_hpc.model.problems import InputError

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Fit:
    """Errors are propagated from those of the data, and are not rescaled by chi^2.

    For exact data they come from the scatter about the curve instead, and there is no chi^2.
    That understates the effect of a missing term several times: add one and compare. With no
    scatter to judge by either, they are 0.
    """

    parameters: Vector = field(repr=False)
    covariance: Vector = field(repr=False)
    chi_squared: float | None
    degrees_of_freedom: int

    @property
    def p_value(self) -> float | None:
        """The chance of a worse chi^2 if the form is right. Below 0.01, doubt the form."""
        if self.chi_squared is None or not self.degrees_of_freedom:
            return None
        return float(chdtrc(self.degrees_of_freedom, self.chi_squared))


def checked_data(
    positions: ArrayLike, values: ArrayLike, errors: ArrayLike | None, parameters: int
) -> tuple[Vector, Vector, Vector | None]:
    """Positions, values, and the values' covariance matrix, or None for exact data."""
    x, y = np.asarray(positions, dtype=np.float64), np.asarray(values, dtype=np.float64)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"A fit needs two lists of one length, not shapes {x.shape} and {y.shape}."
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all() and (x > 0).all()):
        raise InputError(
            "A fit needs known values at positive sizes or inverse time steps. Leave out points "
            "that have no energy yet."
        )
    if len(set(x)) < parameters:
        raise InputError(
            f"This fit has {parameters} parameters, but only {len(set(x))} different points. "
            "Add points, or fit fewer terms."
        )
    covariance = as_covariance(errors, len(y))
    return x, y, covariance if covariance.any() else None


def as_covariance(errors: ArrayLike | None, length: int) -> Vector:
    """From None, one error for all values, one for each, or a covariance matrix."""
    given = np.asarray(0.0 if errors is None else errors, dtype=np.float64)
    if given.shape not in ((), (length,), (length, length)) or not np.isfinite(given).all():
        raise InputError(f"A fit needs {length} known errors, or their covariance matrix.")
    if given.ndim == 2:
        return given
    if (given < 0).any():
        raise InputError("An error cannot be negative.")
    return np.diag(np.broadcast_to(given**2, length))


def fit_residuals(
    residuals: Callable[[Vector], Vector], start: ArrayLike, covariance: Vector | None
) -> Fit:
    """Minimises residuals that have this covariance, or equal weights if it is None."""
    start = np.asarray(start, dtype=np.float64)
    root = _root_of(np.eye(len(residuals(start))) if covariance is None else covariance)

    def whitened(parameters: Vector) -> Vector:
        return np.asarray(solve_triangular(root, residuals(parameters), lower=True), np.float64)

    best = least_squares(
        whitened, start, jac="3-point", x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=None
    )
    jacobian = np.asarray(best.jac)
    scales = np.linalg.norm(jacobian, axis=0)
    if not (best.success and scales.all() and np.linalg.cond(jacobian / scales) < 1e8):
        raise InputError(
            "The data do not determine the parameters of this fit. Add points over a wider range, "
            "or fit fewer parameters."
        )
    response = np.linalg.pinv(jacobian / scales) / scales[:, None]
    spread = response @ response.T
    squares, freedom = float(2 * best.cost), len(best.fun) - len(start)
    if covariance is None:
        return Fit(best.x, spread * (squares / freedom if freedom else 0.0), None, freedom)
    return Fit(best.x, spread, squares, freedom)


def _root_of(covariance: Vector) -> Vector:
    # Exact points among sampled ones get an error too small to matter, rather than none.
    floor = 1e-8 * np.diag(covariance).max() * (np.diag(covariance) < 1e-8 * covariance.max())
    try:
        return np.asarray(np.linalg.cholesky(covariance + np.diag(floor)), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError("The covariance matrix is not positive definite.") from None
