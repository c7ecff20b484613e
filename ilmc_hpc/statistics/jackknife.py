"""Any function of means, with what each bin adds to its error.

This is the infinitesimal jackknife: a bin's weight is changed by a little, where the usual one
leaves the bin out. The two agree to first order, but this one holds where the sign of all other
bins together would vanish. `diagnostics.checked_variance` turns the shifts into an error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.statistics.ensemble import Ensemble

# From the means of a row to a number. It must be analytic, and take complex means.
Quantity = Callable[[NDArray[Any]], Any]

_STEP = 1e-20  # f'(x) = Im f(x + ih) / h has no cancellation, so h can be this small beside x


def jackknife(quantity: Quantity, ensemble: Ensemble) -> tuple[float, NDArray[np.float64]]:
    """The value, and its shift by each bin [chain, bin]. The shifts sum to zero."""
    means = ensemble.sums.sum(axis=(0, 1)) / ensemble.sweeps
    shifts = np.zeros(ensemble.counts.shape)
    for index in np.ndindex(means.shape):
        moved, step = means.astype(complex), _STEP * (abs(means[index]) or 1.0)
        moved[index] += 1j * step
        deviations = ensemble.sums[:, :, *index] - means[index] * ensemble.counts
        shifts += np.imag(quantity(moved)) / step * deviations / ensemble.sweeps
    return float(quantity(means)), shifts


def sign_weighted(means: NDArray[Any]) -> Any:
    """<sign x value> / <sign>, from rows that hold these two along their last axis."""
    return means[..., 1] / means[..., 0]
