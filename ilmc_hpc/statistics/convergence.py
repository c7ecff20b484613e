"""How much further the energy would fall at larger L_t, judged from a ladder of energies.

E(L_t) - E(infinity) is a sum of falling exponentials. One exponential is fitted to as many of
the longest rungs as it describes. Its rate is often barely determined, so every rate is kept,
weighted by its likelihood, and results are quantiles of that distribution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ilmc_hpc.model.problems import ResultWarning

NOT_CONVERGED = "not-converged"

_RESOLUTION = 1e-6  # MeV; smaller differences between rungs may be rounding
_SHAPE_TOLERANCE = 0.02  # of a rung's height: one exponential is not asked to fit any better
_RATES = np.geomspace(0.5, 200.0, 400)  # times the longest L_t; equally likely beforehand
_DEVIATIONS = np.linspace(-4.0, 4.0, 33)  # of the amplitude, in units of its error
_POOR_FIT = 0.2  # a demanding p-value, since a faster term left in makes the fit optimistic
# Faster terms die first, so the decay beyond the ladder is slower than the one fitted.
_SLOWING = 0.7
_TOLERATED_SHARE = 0.5  # of the error
_EVIDENT_SHARE = 0.1
_BLIND_RATIO = 10.0  # of the best other rung's error to the reported one


@dataclass(frozen=True)
class Rung:
    """An energy in MeV at one L_t."""

    time_steps: int
    energy: float
    error: float


@dataclass(frozen=True)
class RemainingFall:
    """E(L_t) - E(infinity) in MeV: the median, and its 1% quantile."""

    size: float
    at_least: float


def remaining_fall(ladder: Sequence[Rung], time_steps: int | None = None) -> RemainingFall:
    """The fall beyond `time_steps`, which may be any L_t, by default the ladder's longest.

    The rungs must be independent, in any order, with two different L_t at least.
    """
    decay = _fit(ladder)
    falls = decay.falls(decay.longest if time_steps is None else time_steps)
    return RemainingFall(*(decay.quantile(falls, level) for level in (0.5, 0.01)))


def time_steps_needed(ladder: Sequence[Rung], tolerance: float) -> int:
    """The least L_t whose remaining fall is, at 84% confidence, below `tolerance` in MeV.

    A quarter of the target error is a tolerance that passes `check_convergence`. The answer is
    never below the shortest rung that was fitted. Far beyond the ladder it is a rough guide:
    add a rung there and ask again. A slow term below the rungs' noise cannot be foreseen.
    """
    decay = _fit(ladder)
    tolerance = max(tolerance, _RESOLUTION)

    def suffices(time_steps: int) -> bool:
        return bool(np.average(decay.falls(time_steps) <= tolerance, weights=decay.weights) >= 0.84)

    too_short, enough = decay.shortest - 1, decay.longest
    while not suffices(enough):
        too_short, enough = enough, 2 * enough
    while enough - too_short > 1:
        middle = (too_short + enough) // 2
        too_short, enough = (too_short, middle) if suffices(middle) else (middle, enough)
    return enough


def check_convergence(reported: Rung, others: Sequence[Rung]) -> ResultWarning | None:
    """Warns if the remaining fall exceeds half the reported error, and is not just noise."""
    if all(rung.time_steps == reported.time_steps for rung in others):
        return None
    ladder = [reported, *others]
    fall = remaining_fall(ladder, reported.time_steps)
    error = max(reported.error, _RESOLUTION)
    if fall.size <= _TOLERATED_SHARE * error or fall.at_least <= _EVIDENT_SHARE * error:
        return None
    needed = max(time_steps_needed(ladder, error / 4), 1.25 * reported.time_steps)
    return ResultWarning(
        NOT_CONVERGED,
        f"The energy is still falling at L_t = {reported.time_steps}, by roughly {fall.size:.2g} "
        f"MeV more, against an error of {reported.error:.2g} MeV. Treat it as an upper bound, or "
        f"run again with run.time_steps = {10 * math.ceil(needed / 10)} or more.",
    )


def check_resolution(reported: Rung, others: Sequence[Rung]) -> ResultWarning | None:
    """Warns if the other rungs are too noisy to reveal a fall as small as the reported error."""
    errors = [rung.error for rung in others if rung.time_steps not in (0, reported.time_steps)]
    if min(errors, default=0.0) <= _BLIND_RATIO * max(reported.error, _RESOLUTION):
        return None
    return ResultWarning(
        NOT_CONVERGED,
        f"Convergence at L_t = {reported.time_steps} was checked only to {min(errors):.2g} MeV, "
        f"against an error of {reported.error:.2g} MeV. Treat the energy as an upper bound, or "
        "compare it with a run at a larger run.time_steps.",
    )


@dataclass(frozen=True)
class _Decay:
    """Weighted candidates for E(t) = constant + amplitude * exp(-rate * (t - shortest))."""

    shortest: int
    second_longest: int
    longest: int
    rates: NDArray[np.float64]
    amplitudes: NDArray[np.float64]
    weights: NDArray[np.float64]

    def falls(self, time_steps: int) -> NDArray[np.float64]:
        at_end = self._height(self.longest)
        slow_rates = _SLOWING * self.rates
        last_fall = self._height(self.second_longest) - at_end
        beyond = last_fall / np.expm1(slow_rates * (self.longest - self.second_longest))
        if time_steps < self.longest:
            return self._height(time_steps) - at_end + beyond
        return beyond * np.exp(-slow_rates * (time_steps - self.longest))

    def quantile(self, values: NDArray[np.float64], level: float) -> float:
        order = np.argsort(values, kind="stable")
        cumulative = np.cumsum(self.weights[order])
        return float(values[order[np.searchsorted(cumulative, level * cumulative[-1])]])

    def _height(self, time_steps: int) -> NDArray[np.float64]:
        return self.amplitudes * np.exp(-self.rates * (time_steps - self.shortest))


def _fit(ladder: Sequence[Rung]) -> _Decay:
    steps, energies, errors = _merged(ladder)
    if len(steps) < 2:
        raise ValueError("the remaining fall needs energies at two different L_t or more")
    errors = np.hypot(errors, _SHAPE_TOLERANCE * (energies - energies[-1]))
    # Two rungs say nothing of the rate. Assume the one at which as much is left as was seen.
    unknown_rate = np.array([math.log(2) / _SLOWING / (steps[-1] - steps[-2])])
    rates = _RATES / steps[-1] if len(steps) > 2 else unknown_rate
    while True:
        amplitudes, spreads, chi_squared = _fit_amplitudes(steps, energies, errors, rates)
        if len(steps) <= 3 or chdtrc(len(steps) - 2, chi_squared.min()) > _POOR_FIT:
            break
        steps, energies, errors = steps[1:], energies[1:], errors[1:]
    weights = np.exp(-0.5 * (chi_squared[:, None] - chi_squared.min() + _DEVIATIONS**2))
    candidates = np.maximum(amplitudes[:, None] + spreads[:, None] * _DEVIATIONS, 0.0)
    likely = weights > 1e-5
    return _Decay(
        shortest=int(steps[0]),
        second_longest=int(steps[-2]),
        longest=int(steps[-1]),
        rates=np.broadcast_to(rates[:, None], likely.shape)[likely],
        amplitudes=candidates[likely],
        weights=weights[likely],
    )


def _fit_amplitudes(
    steps: NDArray[np.float64],
    energies: NDArray[np.float64],
    errors: NDArray[np.float64],
    rates: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """For each rate the best amplitude, its error, and chi^2 with no negative amplitude."""
    weights = errors**-2.0
    shapes = np.exp(-np.outer(rates, steps - steps[0]))
    shapes -= np.average(shapes, axis=1, weights=weights)[:, None]
    heights = energies - np.average(energies, weights=weights)
    curvatures = np.square(shapes) @ weights
    amplitudes = shapes @ (weights * heights) / curvatures
    residuals = heights - np.maximum(amplitudes, 0.0)[:, None] * shapes
    return amplitudes, curvatures**-0.5, np.square(residuals) @ weights


def _merged(
    ladder: Sequence[Rung],
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """L_t, energies and errors in rising order, with rungs at one L_t averaged."""
    steps, index = np.unique([float(rung.time_steps) for rung in ladder], return_inverse=True)
    weights = np.array([max(rung.error, _RESOLUTION / 4) ** -2 for rung in ladder])
    totals = np.bincount(index, weights)
    energies = np.bincount(index, weights * [rung.energy for rung in ladder]) / totals
    return steps, energies, np.asarray(totals**-0.5, dtype=np.float64)
