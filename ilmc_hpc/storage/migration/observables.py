"""The observables of formats 1 and 2, with the errors that their releases printed.

The constants are those of the releases, and must not follow today's settings.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.statistics.autocorrelation import (
    effective_number,
    variance_between_chains,
    variance_of_mean,
)
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.diagnostics import compare_chains
from ilmc_hpc.statistics.ensemble import Ensemble
from ilmc_hpc.statistics.observables import estimate_means

_ROUNDING = 1e-12  # a smaller relative scatter is no error
_SHORT_CHAIN = 200  # autocorrelation times
_LEAST_CHAINS = 6


def mean_as_released(
    chains: Sequence[Bins], channels: range, revision: int
) -> tuple[list[float], list[float], tuple[ResultWarning, ...]]:
    """The values and errors of these channels. Today's checks give the warnings."""
    own = [replace(bins, sums=bins.sums[:, channels.start : channels.stop]) for bins in chains]
    today, ensemble = estimate_means(own), Ensemble.from_bins(own)
    values, errors = [math.nan] * len(channels), [math.nan] * len(channels)
    for component, error in enumerate(today.errors):
        if math.isfinite(error):
            values[component], errors[component] = _mean(ensemble.column(component), revision)
    return values, errors, today.warnings


def _mean(ensemble: Ensemble, revision: int) -> tuple[float, float]:
    counts, signs, signed = ensemble.counts, ensemble.sums[..., 0], ensemble.sums[..., 1]
    mean = float(signed.sum() / signs.sum())
    shifts = (signed - mean * signs) / signs.sum()
    if abs(shifts).sum() <= _ROUNDING * abs(mean):
        return mean, 0.0
    scale = float(abs(shifts).max())  # the squares of a far tail would underflow
    shifts = shifts / scale
    variance, chains = variance_of_mean(shifts, counts), effective_number(counts.sum(axis=1))

    # For short chains, 0.2.0 also took the scatter between them into account.
    is_short = effective_number(counts) < _SHORT_CHAIN * variance.tau * chains
    if revision == 2 and is_short and chains >= _LEAST_CHAINS:
        between = variance_between_chains(shifts, counts)
        scatter, freedom = between.value, between.degrees_of_freedom
        if scatter > 2 * variance.value:
            scatter *= freedom / (freedom - 2)
        variance = replace(variance, value=max(scatter, (variance.value + scatter) / 2))
    return mean, scale * math.sqrt(compare_chains(shifts, counts, variance)[0].value)
