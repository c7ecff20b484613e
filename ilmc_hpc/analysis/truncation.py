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

from ilmc_hpc.analysis.averaging import Average, Curves, Mixture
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
_NO_PRIOR = 1e4  # the width, over the size, of a parameter that has no prior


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
    mixtures = (Mixture(chances, *own) for own in zip(shifts.T, widths, strict=True))
    errors = [mixture.covering_error(0.0) for mixture in mixtures]
    added = np.sqrt(np.maximum(np.square(errors) - statistical.diagonal(), 0))
    moments = np.einsum("f,fij->ij", chances, spreads + shifts[:, :, None] * shifts[:, None, :])
    added /= np.sqrt(moments.diagonal())  # so that only the correlations of the moments remain
    return np.asarray(moments * np.outer(added, added))


def _posteriors(
    parameters: Vector, residuals: Vector, covariance: Vector, expansion: Expansion
) -> tuple[Vector, Vector, Vector]:
    """For each form: its chance, and the mean and covariance of the true less the fitted values."""
    priors, widths = _prior_widths(expansion)
    scatter_priors = np.full(len(_SCATTERS), _SCATTER_CHANCE / len(_SCATTERS))
    scatters = expansion.size * np.array([_ROUNDING, *_SCATTERS])
    noises = np.linalg.cholesky(covariance + scatters[:, None, None] ** 2 * np.eye(len(covariance)))
    noises = np.repeat(noises.swapaxes(1, 2), len(priors), axis=0)
    priors = np.outer([1 - _SCATTER_CHANCE, *scatter_priors], priors).ravel()
    widths = np.tile(widths, (len(scatters), 1))[..., None]

    # The unknowns are the changes of the coefficients. A prior is centred on a coefficient of 0.
    centres = np.where(np.isnan(expansion.fitted_orders), 0.0, -parameters)
    terms = np.hstack([expansion.fitted, expansion.omitted]).T
    means = np.tile(expansion.fitted @ centres, (len(priors), 1))
    average = Average(priors, Curves(means, widths * terms), residuals, noises)
    changes = widths * np.eye(len(terms), len(parameters))
    of_parameters = Curves(np.tile(centres, (len(priors), 1)), changes).of(average.forms)
    found = average.predict(average.forms, of_parameters)
    return average.chances, found.means, found.roots.swapaxes(1, 2) @ found.roots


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
    fitted[:, np.isnan(expansion.fitted_orders)] = _NO_PRIOR * expansion.size
    return priors.ravel(), np.hstack([fitted, is_open * size * ratio**expansion.omitted_orders])
