"""Sign-weighted means of measurements other than the energy, with errors found the same way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics import diagnostics
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.ensemble import Ensemble

_REASONS = {
    diagnostics.TOO_FEW_SAMPLES: "It has too few independent samples for an error bar.",
    diagnostics.SMALL_SIGN: "The average sign is small, so its error may be too small.",
    diagnostics.CHAINS_DISAGREE: "The chains disagree about it, so it may be biased.",
    diagnostics.NOT_EQUILIBRATED: "It drifts along the chains, so it may be biased.",
    diagnostics.HEAVY_TAILS: "Rare large values dominate its error, which may be too small.",
    diagnostics.NOT_FINITE: "A measurement of it overflowed or is not a number.",
}


@dataclass(frozen=True, eq=False)
class Means:
    """One value and one error a component. Both are NaN where nothing is known."""

    values: NDArray[np.float64]
    errors: NDArray[np.float64]
    warnings: tuple[ResultWarning, ...]


def estimate_means(chains: Sequence[Bins], trusts_window: bool = False) -> Means:
    """From one or more chains whose rows have the shape (components, 2): sign, sign x value.

    The warnings are those of the component that fluctuates most. Testing them all would raise
    false alarms, from their number and from those that are rarely visited.
    """
    ensemble = Ensemble.from_bins(chains)
    columns = map(ensemble.column, range(chains[0].sums.shape[1]))
    components = [_mean_of(each, trusts_window) for each in columns]
    values, errors, codes = zip(*components, strict=True)
    noisiest = int(np.argmax(errors))  # the first unknown one, if there is any
    warnings = tuple(ResultWarning(code, _REASONS[code]) for code in codes[noisiest])
    return Means(np.array(values), np.array(errors), warnings)


def _mean_of(ensemble: Ensemble, trusts_window: bool) -> tuple[float, float, list[str]]:
    """The mean, its error, and the codes of its warnings."""
    if ensemble.bins < SETTINGS.least_bins:
        return math.nan, math.nan, [diagnostics.TOO_FEW_SAMPLES]
    if not diagnostics.is_finite(ensemble.sums):
        return math.nan, math.nan, [diagnostics.NOT_FINITE]
    counts, signs, signed = ensemble.counts, ensemble.sums[..., 0], ensemble.sums[..., 1]
    sign = diagnostics.AverageSign.of(signs, counts)
    if sign.vanishes:
        return math.nan, math.nan, [diagnostics.SMALL_SIGN]
    mean = float(signed.sum() / signs.sum())
    shifts = (signed - mean * signs) / signs.sum()
    if np.abs(shifts).sum() <= SETTINGS.rounding_of_means * abs(mean):
        enough = ensemble.bins >= SETTINGS.least_samples
        return mean, 0.0, [] if enough else [diagnostics.TOO_FEW_SAMPLES]
    variance, warnings, _ = diagnostics.checked_variance(shifts, counts, trusts_window)
    codes = [each.code for each in warnings] + [diagnostics.SMALL_SIGN] * sign.is_small
    return mean, math.sqrt(variance.value), codes
