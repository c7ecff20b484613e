"""The limits of a vanishing time step and of an infinite box.

`errors` is one error for each value, their covariance matrix, or None (or 0) for exact values.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ilmc_hpc.analysis.fit_data import Data, Vector, as_numbers, checked_data, whitening
from ilmc_hpc.analysis.fitting import Fit, completed_fit, linear_response, rescaled
from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.analysis.truncation import Expansion
from ilmc_hpc.model.problems import InputError

Model = Callable[[Vector, Vector], Vector]  # of the positions and the parameters

_OMITTED_POWERS = 6
_DECAYS = np.geomspace(0.1, 30, 60)  # the values of kappa L that are tried, in the smallest box
# The omitted terms of a bound state decay as exp(-sqrt(2)^n kappa L). Those with n > 0 come from
# farther images of the box and from other break-ups, and count as terms of order n. One with n < 0
# needs an easier break-up that was overlooked, which is less likely, so it has the order 2|n|.
_RATE_STEPS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_RATE_ORDERS = np.maximum(_RATE_STEPS, -2.0 * _RATE_STEPS)


@dataclass(frozen=True)
class Extrapolation(Fit):
    """The limit is the first parameter, in the units of the values."""

    model: Model = field(repr=False, compare=False)

    def __str__(self) -> str:
        quality = "" if self.p_value is None else f", p = {self.p_value:.2g}"
        return format_value(self.value, self.error) + quality

    @property
    def value(self) -> float:
        return float(self.parameters[0])

    @property
    def error(self) -> float:
        return math.hypot(self.statistical_error, self.systematic_error)

    @property
    def statistical_error(self) -> float:
        return math.sqrt(self.statistical_covariance[0, 0])

    @property
    def systematic_error(self) -> float:
        """From the terms that the form leaves out."""
        return math.sqrt(self.systematic_covariance[0, 0])

    def curve(self, positions: ArrayLike) -> Vector:
        """The fitted function, at other sizes or inverse time steps."""
        return self.model(np.asarray(positions, dtype=np.float64), self.parameters)


def extrapolate_time_step(
    inverse_time_steps: ArrayLike, values: ArrayLike, errors: ArrayLike | None, order: int = 1
) -> Extrapolation:
    """To a_t = 0, by a polynomial in a_t. The transfer matrix has errors of first order."""
    if not (order >= 0 and float(order).is_integer()):
        raise InputError(f"The order must be a whole number from 0 up, not {order}.")
    return extrapolate_powers(inverse_time_steps, values, errors, range(1, int(order) + 1))


def extrapolate_powers(
    sizes: ArrayLike, values: ArrayLike, errors: ArrayLike | None, powers: Sequence[float]
) -> Extrapolation:
    """To infinite size, by limit + sum of c_p / size^p. The parameters are the limit and the c_p.

    The leading power is 3 for a state of unbound clusters, and 2 at unitarity. The error allows
    for higher powers, but not for lower ones.
    """
    given = as_numbers(powers).filled(np.nan).reshape(-1)
    if len(set(given)) < len(given) or not (np.isfinite(given) & (given > 0)).all():
        raise InputError(f"The powers must be positive and different, not {given.tolist()}.")
    data = checked_data(sizes, values, errors, 1 + len(given))
    exponents = np.array([0.0, *given])
    step = min([1.0, *np.diff(np.sort(exponents))])
    omitted = exponents.max() + step * np.arange(1, _OMITTED_POWERS + 1)
    leading = min([*given, *omitted])

    smallest = data.positions[data.counting(len(exponents))].min()
    ratios = smallest / data.positions[:, None]
    design = ratios**exponents
    response = linear_response(design, whitening(data.covariance))
    coefficients = response @ data.values
    residuals = data.values - design @ coefficients
    orders = np.array([np.nan, *(given - leading)])
    size = _size_of_change(data, response)
    expansion = Expansion(design, orders, ratios**omitted, omitted - leading, size)
    fit = completed_fit(coefficients, residuals, data.covariance, expansion)
    fit = rescaled(fit, coefficients * smallest**exponents, np.diag(smallest**exponents))
    return Extrapolation(**vars(fit), model=partial(_power_series, exponents))


def extrapolate_bound_state(
    sizes: ArrayLike,
    values: ArrayLike,
    errors: ArrayLike | None,
    binding_momentum: float | None = None,
    power: float = 1.0,
) -> Extrapolation:
    """To an infinite box, by limit + A exp(-kappa L) / L^power, with parameters in that order.

    kappa is in the inverse units of the sizes, and is fitted unless it is given. For a state
    whose easiest break-up is into two clusters, kappa = sqrt(2 mu B) and the power is
    (dimensions - 1) / 2. Into three particles, in three dimensions, the power is 3/2.
    """
    if binding_momentum is not None and not 0 < binding_momentum < math.inf:
        raise InputError(f"The binding momentum must be positive, not {binding_momentum}.")
    if not math.isfinite(power):
        raise InputError(f"The power must be a finite number, not {power}.")
    count = 3 if binding_momentum is None else 2
    data = checked_data(sizes, values, errors, count)
    x, smallest = data.positions, data.positions[data.counting(count)].min()
    if binding_momentum and binding_momentum * smallest > _DECAYS[-1]:
        raise InputError(
            f"A binding momentum of {binding_momentum:g} leaves no shift in a box of {smallest:g}. "
            "Give it in the inverse units of the sizes: for sites, in MeV over the inverse spacing."
        )
    if count == 3 and not np.ptp(data.values):
        raise _no_exponential()
    weights = whitening(data.covariance)

    def shape(kappa: float) -> Vector:
        """exp(-kappa L) / L^power, scaled to 1 in the smallest box that affects the fit."""
        return np.asarray(np.exp(-kappa * (x - smallest)) * (smallest / x) ** power)

    def linear_fit(kappa: float) -> tuple[Vector, Vector]:
        """The response of the limit and the amplitude to the values, and the residuals."""
        design = np.column_stack([np.ones_like(x), shape(kappa)])
        response = linear_response(design, weights)
        return response, data.values - design @ (response @ data.values)

    kappa = binding_momentum or _best_decay(lambda k: weights @ linear_fit(k)[1], smallest)
    response, residuals = linear_fit(kappa)
    limit, amplitude = response @ data.values
    # The third coefficient is the amplitude times a change of ln(kappa), and is 0 at the best fit.
    coefficients, orders = np.array([limit, amplitude, 0]), np.array([np.nan, 0, np.nan])
    design = np.column_stack([np.ones_like(x), shape(kappa), kappa * (smallest - x) * shape(kappa)])
    others = np.column_stack([shape(rate) for rate in kappa * 2.0 ** (_RATE_STEPS / 2)])
    size = _size_of_change(data, response)
    expansion = Expansion(design[:, :count], orders[:count], others, _RATE_ORDERS, size)
    fit = completed_fit(coefficients[:count], residuals, data.covariance, expansion)
    if count == 3 and abs(amplitude) <= math.sqrt(fit.statistical_covariance[2, 2]):
        raise _no_exponential()  # kappa is within its error of 0

    factor, to_kappa = math.exp(kappa * smallest) * smallest**power, kappa / (amplitude or 1.0)
    parameters = np.array([limit, amplitude * factor, kappa])
    changes = np.array([[1, 0, 0], [0, factor, factor * kappa * smallest], [0, 0, to_kappa]])
    fit = rescaled(fit, parameters[:count], changes[:count, :count])
    return Extrapolation(**vars(fit), model=partial(_bound_state, binding_momentum, power))


def _power_series(exponents: Vector, positions: Vector, parameters: Vector) -> Vector:
    return np.asarray(positions[..., None] ** -exponents @ parameters)


def _bound_state(kappa: float | None, power: float, sizes: Vector, parameters: Vector) -> Vector:
    decay = np.exp(-(kappa or parameters[2]) * sizes) / sizes**power
    return np.asarray(parameters[0] + parameters[1] * decay)


def _best_decay(misses: Callable[[float], Vector], smallest: float) -> float:
    """The kappa of least chi^2 = |misses|^2."""
    kappas = _DECAYS / smallest
    best = int(np.argmin([np.linalg.norm(misses(kappa)) for kappa in kappas]))
    if best in (0, len(kappas) - 1):
        raise _no_exponential()

    def residuals(kappa: Vector) -> Vector:
        return misses(kappa[0])

    start, bounds = kappas[[best]], (kappas[best - 1], kappas[best + 1])
    found = least_squares(residuals, start, "3-point", bounds, ftol=None, xtol=1e-12, gtol=None)
    return float(found.x[0])


def _no_exponential() -> InputError:
    return InputError(
        "These values show no exponential approach to a limit. If the state is bound, give "
        "its binding momentum or add smaller boxes; if not, extrapolate in powers."
    )


def _size_of_change(data: Data, response: Vector) -> float:
    """How far the values may be from their limit: the largest fitted term, or else its error."""
    if len(response) == 1:  # a constant
        return float(np.ptp(data.values[data.counting(1)]))
    variances = np.einsum("pi,ij,pj->p", response, data.covariance, response)
    return float(np.sqrt((response @ data.values) ** 2 + variances)[1:].max())
