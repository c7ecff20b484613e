"""The limits of a vanishing time step and of an infinite box.

`errors` is one error for each value, their covariance matrix, or None (or 0) for exact values.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ilmc_hpc.analysis.fitting import Fit, Vector, checked_data, fit_residuals
from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.model.problems import InputError

Model = Callable[[Vector, Vector], Vector]  # of the positions and the parameters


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
        return math.sqrt(self.covariance[0, 0])

    def curve(self, positions: ArrayLike) -> Vector:
        """The fitted function, at other sizes or inverse time steps."""
        return self.model(np.asarray(positions, dtype=np.float64), self.parameters)


def extrapolate_time_step(
    inverse_time_steps: ArrayLike, values: ArrayLike, errors: ArrayLike | None, order: int = 1
) -> Extrapolation:
    """To a_t = 0, by a polynomial in a_t. The transfer matrix has errors of first order."""
    return extrapolate_powers(inverse_time_steps, values, errors, range(1, order + 1))


def extrapolate_powers(
    sizes: ArrayLike, values: ArrayLike, errors: ArrayLike | None, powers: Sequence[float]
) -> Extrapolation:
    """To infinite size, by limit + sum of c_p / size^p. The parameters are the limit and the c_p.

    The leading power is 3 for a state of unbound clusters, and 2 at unitarity.
    """
    powers = [float(power) for power in powers]
    if len(set(powers)) < len(powers) or any(power <= 0 for power in powers):
        raise InputError(f"The powers must be positive and different, not {list(powers)}.")
    x, y, covariance = checked_data(sizes, values, errors, 1 + len(powers))
    exponents = -np.array([0.0, *powers])

    def model(positions: Vector, parameters: Vector) -> Vector:
        return np.asarray(positions[..., None] ** exponents @ parameters)

    start, _ = _linear_start(x[:, None] ** exponents, y)
    return _fitted(model, x, y, covariance, start)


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
    if binding_momentum is not None and not binding_momentum > 0:
        raise InputError(f"The binding momentum must be positive, not {binding_momentum}.")
    x, y, covariance = checked_data(sizes, values, errors, 2 if binding_momentum else 3)

    def shape(positions: Vector, kappa: float) -> Vector:
        return np.asarray(np.exp(np.minimum(-kappa * positions, 300)) / positions**power)

    def model(positions: Vector, parameters: Vector) -> Vector:
        kappa = binding_momentum or parameters[2]
        return np.asarray(parameters[0] + parameters[1] * shape(positions, kappa))

    def start_at(kappa: float) -> tuple[Vector, float]:
        return _linear_start(np.column_stack([np.ones_like(x), shape(x, kappa)]), y)

    if binding_momentum:
        return _fitted(model, x, y, covariance, start_at(binding_momentum)[0])
    kappa = min(np.geomspace(0.1, 20, 60) / x.min(), key=lambda each: start_at(each)[1])
    fit = _fitted(model, x, y, covariance, np.append(start_at(kappa)[0], kappa))
    if fit.parameters[2] <= math.sqrt(fit.covariance[2, 2]):
        raise InputError(
            "These values show no exponential approach to a limit. If the state is bound, give "
            "its binding momentum or add smaller boxes; if not, extrapolate in powers."
        )
    return fit


def _linear_start(design: Vector, values: Vector) -> tuple[Vector, float]:
    """Unweighted coefficients of the columns, and the distance that they leave."""
    scales = np.linalg.norm(design, axis=0)
    coefficients = np.linalg.pinv(design / scales) @ values / scales
    return coefficients, float(np.linalg.norm(design @ coefficients - values))


def _fitted(
    model: Model, x: Vector, y: Vector, covariance: Vector | None, start: Vector
) -> Extrapolation:
    fit = fit_residuals(lambda parameters: model(x, parameters) - y, start, covariance)
    return Extrapolation(**vars(fit), model=model)
