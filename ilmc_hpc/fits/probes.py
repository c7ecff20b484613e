"""Which slopes must be known better, and the sample that tells the most about them.

A goal is a matrix G [parameter, column]. It is met if |G.T @ (the error of a slope)| <= 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from ilmc_hpc.fits.estimate import Estimate
from ilmc_hpc.fits.problem import Array, Model, Request, Source, rounded
from ilmc_hpc.fits.surrogate import Surrogate

# Of a reported error, from the slopes of one source. A run knows its own error no better.
TOLERANCE = 0.15
_EXACT_TOLERANCE = 0.003
_LENGTHS = 0.5 ** np.arange(1, 13)
_COARSENESS = (8, 4, 2, 1)  # a probe's target, over the finest one
_LEAST_GAIN = 0.2  # of the variance; a probe that removes less is not worth a run


def goals_for_errors(estimate: Estimate, source: Source) -> list[Array]:
    """For the errors of the parameters and the predictions to be right within the tolerance."""
    tolerance = _EXACT_TOLERANCE if source.is_noiseless else TOLERANCE
    root, response = estimate.root, estimate.response_to(source)
    goals = [response[:, None] / tolerance]
    gradients = [(unit, 0.0) for unit in np.eye(len(root))[estimate.free]]
    for index in np.flatnonzero(~estimate.is_measured).tolist():
        slope, noise = estimate.slopes[index], estimate.computing_errors[index]
        gradients.append((slope, noise))
        if source in estimate.rows[index].terms:
            # The error f from the fit adds in quadrature, so it may be rough where it is small.
            f = float(np.linalg.norm(slope @ root))
            allowed = math.sqrt(f**2 + 2 * tolerance * (f**2 + noise**2)) - f
            goals += [root / allowed] if allowed else []
    # A slope's error e changes the variance a C a of a gradient a by 2 (a response) (e C a).
    for gradient, noise in gradients:
        spread = gradient @ root
        if variance := spread @ spread + noise**2:
            goals.append((gradient @ response * root @ spread / (variance * tolerance))[:, None])
    return goals


def shortfall(surrogate: Surrogate, goal: Array) -> float:
    """Above 1 if the goal is not met."""
    return float(np.linalg.norm(goal.T @ surrogate.slope_root))


def best_probe(surrogate: Surrogate, goals: Sequence[Array], model: Model) -> Request | None:
    """None if the goals are met, or if no sample would help much.

    A short step drowns in the noise, and a long one in the curvature. The surrogate knows both.
    """
    source, goal = surrogate.source, max(goals, key=lambda goal: shortfall(surrogate, goal))
    variance = shortfall(surrogate, goal) ** 2
    if variance <= 1:
        return None
    finest = source.finest or 0.0
    worst = max(sample.error for sample in source.samples)  # the shortest run may beat its target
    positions = [rounded(source, surrogate.centre + step) for step in _steps(surrogate, goal)]
    positions = [position for position in positions if source.sample_at(position) is None]
    steps = np.array(positions) - surrogate.centre
    gains = {
        factor * finest: surrogate.gains(steps, min(factor * finest, worst), goal)
        for factor in _COARSENESS
    }
    enough = min(variance - 1, (1 - _LEAST_GAIN) * gains[finest].max())
    target = next(target for target, gain in gains.items() if gain.max() >= enough)
    for index in np.argsort(-gains[target].round(9), kind="stable"):
        if gains[target][index] < min(variance - 1, _LEAST_GAIN * variance):
            break
        if not model.refusal(source, positions[index]):
            return Request(source, positions[index], target)
    return None


def _steps(surrogate: Surrogate, goal: Array) -> list[Array]:
    """Both ways along each of the source's directions, and along the one that the goal lacks."""
    directions = surrogate.source.directions
    lacking = directions @ goal @ np.linalg.svd(goal.T @ surrogate.slope_root)[0][:, 0]
    lacking /= np.linalg.norm(lacking) * np.sign(lacking[np.abs(lacking).argmax()])
    units = np.vstack([lacking, np.eye(len(directions))]) @ np.linalg.pinv(directions).T
    return [sign * length * unit for unit in units for length in _LENGTHS for sign in (-1, 1)]
