"""Tests of the assumptions behind an error bar. Arrays are as in `autocorrelation`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc, stdtr

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.statistics.autocorrelation import (
    MANY_CHAINS,
    Variance,
    effective_number,
    variance_between_chains,
    variance_of_mean,
    variance_within_chains,
)

TOO_FEW_SAMPLES = "too-few-samples"
SMALL_SIGN = "small-sign"
CHAINS_DISAGREE = "chains-disagree"
NOT_EQUILIBRATED = "not-equilibrated"
HEAVY_TAILS = "heavy-tails"
NO_POSITIVE_FACTOR = "no-positive-factor"
NOT_FINITE = "not-finite"

LEAST_BINS = 4  # for any error at all
LEAST_SAMPLES = 40  # independent ones; below this the error is uncertain by a third or more
_FALSE_ALARMS = 1e-3  # the nominal rate of each significance test
_SUSPICIOUS = 0.02  # a chance that is reason to widen the error, but not to warn
# The own scatter of a shorter chain, in bins or autocorrelation times, misses slow fluctuations.
_LEAST_BINS_TO_COMPARE = 8
_LEAST_TAUS_TO_COMPARE = 16
_HARMLESS_EXCESS = 2.0  # of the variance between chains over that within them
_DOMINANT_SHARE = 0.5
_TOLERATED_TAILS = 0.1  # relative to the error: about 25 events must share the variance
_SWEEPS_TO_EXPLORE_TAILS = 4096  # a bound, since tails of infinite variance never pass
_SMALL_SIGN = 0.1
# The average sign over its error: for any result, and for a ratio whose error is near Gaussian.
_SIGN_SIGMAS_FOR_RESULT = 4.0
_SIGN_SIGMAS_FOR_ERROR = 8.0


@dataclass(frozen=True)
class AverageSign:
    value: float
    error: float

    @classmethod
    def of(cls, signs: NDArray[np.float64], counts: NDArray[np.float64]) -> "AverageSign":
        """From each bin's sum of signs."""
        value = float(signs.sum() / counts.sum())
        variance = variance_of_mean((signs - value * counts) / counts.sum(), counts)
        return cls(value, math.sqrt(variance.value))

    @property
    def vanishes(self) -> bool:
        return abs(self.value) <= _SIGN_SIGMAS_FOR_RESULT * self.error

    @property
    def is_known(self) -> bool:
        return abs(self.value) > _SIGN_SIGMAS_FOR_ERROR * self.error

    @property
    def is_small(self) -> bool:
        return abs(self.value) < _SMALL_SIGN or not self.is_known


def is_finite(sums: NDArray[np.float64]) -> bool:
    """Beyond the bound, fourth powers would overflow. NaN fails the comparison too."""
    return bool(np.abs(sums).max() < 1e50)


def checked_variance(
    shifts: NDArray[np.float64], counts: NDArray[np.float64]
) -> tuple[Variance, list[ResultWarning], bool]:
    """The variance, what speaks against it, and whether it rests on enough samples."""
    windowed = variance_of_mean(shifts, counts)
    variance, disagreement = compare_chains(shifts, counts, windowed)
    tau = variance.tau if disagreement else windowed.tau
    samples = effective_number(counts) / max(2 * tau, 1)
    enough = samples >= LEAST_SAMPLES
    found = [None if enough else too_few_samples(samples), disagreement]
    if effective_number(counts) >= LEAST_SAMPLES:
        unexplored = check_rare_events(shifts, counts)
        found += [check_drift(shifts, counts), check_tails(shifts) or unexplored]
        enough = enough and not unexplored
    return variance, [warning for warning in found if warning], enough


def too_few_samples(samples: float) -> ResultWarning:
    return ResultWarning(
        TOO_FEW_SAMPLES,
        f"Too few samples: about {samples:.0f} independent, where an error bar needs "
        f"{LEAST_SAMPLES}. Run longer.",
    )


def compare_chains(
    shifts: NDArray[np.float64], counts: NDArray[np.float64], variance: Variance
) -> tuple[Variance, ResultWarning | None]:
    """An F test. If the chains scatter too much, that scatter replaces `variance`."""
    chains = effective_number(counts.sum(axis=1))
    if chains < 1.5 or effective_number(counts) < _LEAST_BINS_TO_COMPARE * chains:
        return variance, None
    between = variance_between_chains(shifts, counts)
    some = slice(None, None, math.ceil(len(counts) / (2 * MANY_CHAINS)))  # bounds the work
    within = variance_within_chains(shifts[some], counts[some])
    frozen = within.value < 1e-12 * between.value
    if not frozen and effective_number(counts) < _LEAST_TAUS_TO_COMPARE * within.tau * chains:
        return variance, None
    # Scaled through the bins' own scatter, so that an outlier counts on both sides or neither.
    centred = shifts - counts * (shifts.sum(axis=1) / counts.sum(axis=1))[:, None]
    naive = float(np.square(centred).sum()) / (1 - len(counts) / np.count_nonzero(counts))
    excess = between.value / max(2 * within.tau * naive, 1e-12 * between.value, 1e-300)
    chance = fdtrc(between.degrees_of_freedom, within.degrees_of_freedom, excess)
    larger = between if chance < _SUSPICIOUS and between.value > variance.value else variance
    if chance > _FALSE_ALARMS or excess < _HARMLESS_EXCESS:
        return larger, None
    return larger, ResultWarning(
        CHAINS_DISAGREE,
        f"The {len(counts)} chains differ by {math.sqrt(excess):.2g} times what their own "
        "fluctuations allow, so some are slow or stuck. The error includes their scatter, but "
        "the energy may be biased. Run longer, and compare with another seed.",
    )


def check_drift(shifts: NDArray[np.float64], counts: NDArray[np.float64]) -> ResultWarning | None:
    """Compares the first quarter of the chains with the rest.

    A warm-up that was too short shifts all chains alike, so their scatter cannot reveal it.
    """
    is_early = np.cumsum(counts, axis=1) <= counts.sum(axis=1, keepdims=True) / 4
    early = np.where(is_early, counts, 0.0)
    share = early.sum() / counts.sum()
    if np.count_nonzero(early) < _LEAST_BINS_TO_COMPARE:
        return None
    bias = float(shifts[is_early].sum() / (1 - share))  # the result, less that of the rest alone
    # The noise is taken about each part's own mean, or a drift would hide in its own error.
    late = counts - early
    steady = shifts - bias * (1 - share) * (early / early.sum() - late / late.sum())
    noise = variance_of_mean(steady, counts)
    error = math.sqrt(max(noise.value, noise.naive) * share / (1 - share))
    if error and 2 * stdtr(noise.degrees_of_freedom, -abs(bias) / error) > _FALSE_ALARMS:
        return None
    return ResultWarning(
        NOT_EQUILIBRATED,
        f"The chains drift: leaving out their first quarter moves the energy by {-bias:+.2g} MeV, "
        "more than chance allows. Run longer with fewer chains, so that their start counts less.",
    )


def check_tails(shifts: NDArray[np.float64]) -> ResultWarning | None:
    squares = np.square(shifts)
    share = float(squares.max() / squares.sum())
    if share < _DOMINANT_SHARE:
        return None
    return ResultWarning(
        HEAVY_TAILS,
        f"One bin carries {share:.0%} of the variance. Rare large values dominate the error, "
        "which may be too small. Run longer, and compare with another seed.",
    )


def uncertainty_from_tails(shifts: NDArray[np.float64], counts: NDArray[np.float64]) -> float:
    """What tails heavier than a Gaussian's add to the relative error of the error."""
    excess = 1 / effective_number(np.square(shifts)) - 3 / effective_number(counts)
    return math.sqrt(max(excess, 0.0)) / 2


def check_rare_events(
    shifts: NDArray[np.float64], counts: NDArray[np.float64]
) -> ResultWarning | None:
    """A short run whose variance comes from a few events has probably missed larger ones.

    A nearly exact trial state does this: its local energy is constant but for rare excursions,
    which carry all of the difference from the true energy.
    """
    is_short = counts.sum() < _SWEEPS_TO_EXPLORE_TAILS
    if not is_short or uncertainty_from_tails(shifts, counts) <= _TOLERATED_TAILS:
        return None
    return ResultWarning(
        HEAVY_TAILS,
        f"A few of the {counts.sum():.0f} sweeps carry the variance, so larger values have "
        "probably been missed, and the error may be far too small. Run longer.",
    )
