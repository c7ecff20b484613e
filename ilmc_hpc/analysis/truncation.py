"""The error of a fit from the terms that its form leaves out, as a Bayesian average over forms.

The data are taken to follow a longer series, sum_j b_j t_j, plus their noise. The coefficient of a
term of order n has a normal prior of width c Q^n. Neither the size c nor the ratio Q is known, so
each pair on a grid is one form, which counts with its prior times the likelihood of the data.
The fitted terms and the residuals thus tell how fast the series converges. Two more kinds of form
complete the set: that the fitted terms are all there is, and that the points also scatter
about any smooth curve, as from shell effects, rounding or understated errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from ilmc_hpc.analysis.fit_data import Vector

# ln c, over the size that the fit suggests. Its prior has long tails, since terms may cancel.
_LOG_SIZES = np.arange(-3.0, 8.0)
# ln Q. Its prior is normal, of width 1 about the median, so that Q > 1 has a chance of 8%.
_MEDIAN_RATIO = 0.25
_LOG_RATIOS = np.linspace(-3, 3, 13)
_COMPLETE_CHANCE = 1 / 3  # that no term is left out
_SCATTER_CHANCE = 0.02
_SCATTERS = np.geomspace(1e-9, 0.3, 14)  # over the size; each is as likely
_ROUNDING = 1e-11  # of exact values, over the size
_COVERED_SIGMAS = (1, 2)  # one error must cover 68% of the posterior, and two 95%


@dataclass(frozen=True)
class Expansion:
    """The terms of a series as columns, with a row for each point.

    They are scaled so that with coefficients of 1, each would be as large as the leading one
    where the series converges worst.
    """

    fitted: Vector  # the derivatives of the curve with respect to its parameters
    fitted_orders: Vector  # NaN for a parameter that has no prior, such as the limit
    omitted: Vector
    omitted_orders: Vector
    size: float  # a guess at c, which the data may overrule


def truncation_covariance(
    parameters: Vector,
    statistical: Vector,
    residuals: Vector,
    covariance: Vector,
    expansion: Expansion,
) -> Vector:
    """What to add to the parameters' statistical covariance, for it to cover their true values."""
    if not expansion.size:  # exact values, and all the same
        return np.zeros_like(statistical)
    chances, shifts, spreads = _posteriors(parameters, residuals, covariance, expansion)
    widths = np.sqrt(np.einsum("fii->if", spreads))
    errors = [_covering_error(chances, *own) for own in zip(shifts.T, widths, strict=True)]
    added = np.sqrt(np.maximum(np.square(errors) - statistical.diagonal(), 0))
    moments = np.einsum("f,fij->ij", chances, spreads + shifts[:, :, None] * shifts[:, None, :])
    added /= np.sqrt(moments.diagonal())  # so that only the correlations of the moments remain
    return np.asarray(moments * np.outer(added, added))


def _posteriors(
    parameters: Vector, residuals: Vector, covariance: Vector, expansion: Expansion
) -> tuple[Vector, Vector, Vector]:
    """For each form: its chance, and the mean and covariance of the true less the fitted values."""
    priors, widths = _prior_widths(expansion)
    has_prior = np.isfinite(np.concatenate([expansion.fitted_orders, expansion.omitted_orders]))
    terms, count = np.hstack([expansion.fitted, expansion.omitted]), len(parameters)
    # The unknowns are the changes of the coefficients, in widths. Each prior is one more datum.
    centres = np.zeros_like(widths)
    centres[:, :count] = -parameters / widths[:, :count]
    identity = np.broadcast_to(np.eye(len(has_prior)), (*widths.shape, len(has_prior)))
    prior_rows = np.concatenate([identity, centres[..., None]], axis=2)[:, has_prior]
    scaled = terms * widths[:, None, :]
    data_rows = np.dstack([scaled, np.broadcast_to(residuals, scaled.shape[:2])])

    scatter_priors = np.full(len(_SCATTERS), _SCATTER_CHANCE / len(_SCATTERS))
    scatters = zip([_ROUNDING, *_SCATTERS], [1 - _SCATTER_CHANCE, *scatter_priors], strict=True)
    logarithms, triangles = [], []
    for scatter, prior in scatters:
        noise = covariance + (scatter * expansion.size) ** 2 * np.eye(len(covariance))
        weights = np.linalg.inv(np.linalg.cholesky(noise))
        padding = np.zeros_like(data_rows[:, :1])  # keeps the triangle square
        rows = np.hstack([weights @ data_rows, prior_rows, padding])
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))
        diagonal = np.abs(triangle.diagonal(axis1=1, axis2=2))  # its last entry is sqrt(chi^2)
        volume = np.log(weights.diagonal()).sum() - np.log(diagonal[:, :-1]).sum(axis=1)
        logarithms.append(np.log(prior * priors) + volume - diagonal[:, -1] ** 2 / 2)
        triangles.append(triangle)

    chances = softmax(np.concatenate(logarithms))
    likely = np.flatnonzero(chances > 1e-6)
    triangle = np.concatenate(triangles)[likely]
    roots = np.linalg.inv(triangle[:, :-1, :-1])[:, :count]
    roots *= widths[likely % len(widths), :count, None]
    return chances[likely], (roots @ triangle[:, :-1, -1:])[..., 0], roots @ roots.swapaxes(1, 2)


def _prior_widths(expansion: Expansion) -> tuple[Vector, Vector]:
    """For each form without scatter: its prior, and the width of each coefficient."""
    sizes, ratios, is_open = (
        grid.reshape(-1, 1) for grid in np.meshgrid(_LOG_SIZES, _LOG_RATIOS, [False, True])
    )
    priors = np.exp(-np.abs(sizes) - ratios**2 / 2)
    priors *= np.where(is_open, 1 - _COMPLETE_CHANCE, _COMPLETE_CHANCE)
    size = expansion.size * np.exp(sizes)
    ratio = _MEDIAN_RATIO * np.exp(ratios)
    fitted = size * ratio ** np.nan_to_num(expansion.fitted_orders)
    fitted[:, np.isnan(expansion.fitted_orders)] = expansion.size
    return priors.ravel(), np.hstack([fitted, is_open * size * ratio**expansion.omitted_orders])


def _covering_error(chances: Vector, shifts: Vector, widths: Vector) -> float:
    """The least error about zero that covers a weighted sum of normal distributions."""

    def excess(distance: float, sigmas: int) -> float:
        beyond = ndtr((shifts - distance) / widths) + ndtr((-shifts - distance) / widths)
        return float(chances @ beyond - 2 * ndtr(-sigmas))

    furthest = float((np.abs(shifts) + 3 * widths).max())
    return max(
        float(brentq(excess, 0, furthest, args=(sigmas,), xtol=1e-15 * furthest)) / sigmas
        for sigmas in _COVERED_SIGMAS
    )
