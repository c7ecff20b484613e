"""The coupling at which a noisy, smooth and monotonic energy reaches a target."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from ilmc_hpc.studies.tables import Value

_DIGITS = 5  # so that a resumed fit asks for the very same runs
_COARSENESS = 3.0  # of the first two runs, which only give the slope
_MISFIT = 0.02  # of a run's distance from the target: a parabola need not pass any closer
_MOST_RUNS = 8
_CLOSE = 5.0  # errors; from so near, one more step along the slope adds no error to speak of


def find_root(
    energy: Callable[[float, float], Value],
    target: float,
    guesses: tuple[float, float],
    error: float,
) -> Value:
    """`energy` takes the coupling and the error wanted of it."""
    runs = {guess: energy(guess, _COARSENESS * error) for guess in guesses}
    for _ in range(_MOST_RUNS - len(guesses)):
        coupling = _interpolated(runs, target).value
        runs[coupling] = found = energy(coupling, error)
        if abs(found.value - target) < _CLOSE * error:
            return _interpolated(runs, target)
    raise RuntimeError(f"{_MOST_RUNS} runs did not come near {target:g} MeV: {runs}")


def _interpolated(runs: dict[float, Value], target: float) -> Value:
    couplings = np.array(list(runs))
    misses = np.array([each.value for each in runs.values()]) - target
    errors = np.hypot([each.error for each in runs.values()], _MISFIT * misses)
    curve = Polynomial.fit(couplings, misses, min(len(runs) - 1, 2), w=1 / errors)
    nearest = int(np.argmin(np.abs(misses)))
    start, slope = couplings[nearest], curve.deriv()(couplings[nearest])
    # A parabola through noisy points may have no root, but its tangent has.
    root = start - curve(start) / slope
    return Value(round(float(root), _DIGITS), float(errors[nearest] / abs(slope)))
