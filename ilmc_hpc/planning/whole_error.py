"""The whole error of an answer: its noise, and the biases that may be left in it.

The same functions give the error that is reported, and the one that is forecast.
"""

import numpy as np
from numpy.typing import ArrayLike

from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import Floats


def systematic_error(noise: float, bias: float) -> float:
    """sqrt(b^2 - (negligible_bias sigma)^2), or else 0: what a bias b adds in quadrature."""
    return float(max(bias**2 - (SETTINGS.negligible_bias * noise) ** 2, 0.0) ** 0.5)


def allowed_noise(target: float, bias: ArrayLike) -> Floats:
    """The sigma with sigma^2 + systematic_error(sigma, bias)^2 = target^2, if the bias allows."""
    share = np.asarray(bias) / target
    left = np.where(share > SETTINGS.largest_bias, 1.0, 1 - share**2)
    return np.asarray(target * np.sqrt(np.minimum(left / (1 - SETTINGS.negligible_bias**2), 1.0)))


def penalty(added: ArrayLike, noise: ArrayLike, over_limit: ArrayLike) -> Floats:
    """By what factor a bias makes an answer worse, in units of the work that the answer costs.

    The bias adds `added` to the noise in quadrature, and is `over_limit` times the size from
    which it is warned of. While it is small, this is the factor by which it raises the squared
    error. An error that meets the target is worth improving only slowly, so the factor goes on as
    a logarithm. Beyond the limit the squared error counts in full, and the warning with it.
    """
    ratio = np.asarray(over_limit)
    warned = np.where(ratio > 1, SETTINGS.warning_factor * ratio**2, 1.0)
    return np.asarray(warned * (1 + np.log1p(np.square(np.divide(added, noise)))))
