"""The points of a fit: checked, without the masked ones, and with their weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular

from ilmc_hpc.model.problems import InputError

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ROUNDING = 1e-6  # allowed in a correlation coefficient, as after single precision or printing
_ROUGH = 30  # a point with so many times the error of the others has a thousandth of their weight
_EXACT_POINT = 1e-4  # an exact point among sampled ones gets this times their least error


@dataclass(frozen=True)
class Data:
    positions: Vector
    values: Vector
    covariance: Vector  # of the values; zero for exact ones
    kept: Mask  # which of the given points these are

    def counting(self, parameters: int) -> Mask:
        """The points whose errors are small enough to affect a fit of so many parameters."""
        variances = self.covariance.diagonal()
        return np.asarray(variances <= _ROUGH**2 * np.sort(variances)[parameters - 1])


def checked_data(
    positions: ArrayLike,
    values: ArrayLike,
    errors: ArrayLike | None,
    parameters: int,
    *others: ArrayLike | None,
) -> Data:
    """A point is left out if its position, value or error is masked, or its entry in `others`."""
    x, y = as_numbers(positions), as_numbers(values)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"A fit needs two lists of one length, not shapes {x.shape} and {y.shape}."
        )
    kept = np.ones(len(x), dtype=bool)
    for given in (x, y, errors, *others):
        mask = np.ma.getmaskarray(as_numbers(given))
        if mask.shape in (x.shape, x.shape * 2):
            kept &= ~(mask.diagonal() if mask.ndim == 2 else mask)
    sites, known = x.filled(np.nan)[kept], y.filled(np.nan)[kept]
    if not (np.isfinite(sites).all() and np.isfinite(known).all() and (sites > 0).all()):
        raise InputError(
            "A fit needs known values at positive sizes or inverse time steps. Leave out points "
            "that have no energy yet."
        )
    if len(set(sites)) < parameters:
        raise InputError(
            f"This fit has {parameters} parameters, but only {len(set(sites))} different points. "
            "Add points, or fit fewer terms."
        )
    return Data(sites, known, as_covariance(errors, kept), kept)


def as_numbers(
    given: ArrayLike | None,
) -> "np.ma.MaskedArray[tuple[int, ...], np.dtype[np.float64]]":
    try:
        return np.ma.asarray(0.0 if given is None else given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A fit needs lists of numbers: {error}.") from None


def as_covariance(errors: ArrayLike | None, kept: Mask) -> Vector:
    """Of the kept points, from None, one error for all, one for each, or a covariance matrix."""
    given, length = as_numbers(errors).filled(np.nan), len(kept)
    unusable = InputError(f"A fit needs {length} known errors, or their covariance matrix.")
    if given.shape not in ((), (length,), (length, length)):
        raise unusable
    own = given[np.ix_(kept, kept)] if given.ndim == 2 else np.broadcast_to(given, length)[kept]
    if not np.isfinite(own).all():
        raise unusable
    if (own.diagonal() if own.ndim == 2 else own).min() < 0:
        raise InputError("An error or a variance cannot be negative.")
    if own.ndim == 1:
        return np.diag(own**2)
    scales = np.sqrt(np.outer(own.diagonal(), own.diagonal()))
    if (np.abs(own - own.T) > _ROUNDING * scales).any():
        raise InputError("The covariance matrix is not symmetric. Give both of its triangles.")
    if (np.abs(own) > (1 + _ROUNDING) * scales).any():
        raise _not_positive()
    return np.asarray(own + own.T) / 2


def whitening(covariance: Vector) -> Vector:
    """The matrix W with chi^2 = |W residuals|^2. If all points are exact, they weigh the same."""
    variances = covariance.diagonal()
    if not variances.any():
        return np.eye(len(variances))
    floor = _EXACT_POINT**2 * variances[variances > 0].min() * (variances == 0)
    try:
        root = np.linalg.cholesky(covariance + np.diag(floor))
    except np.linalg.LinAlgError:
        raise _not_positive() from None
    return np.asarray(solve_triangular(root, np.eye(len(root)), lower=True), dtype=np.float64)


def _not_positive() -> InputError:
    return InputError("The covariance matrix is not positive definite.")
