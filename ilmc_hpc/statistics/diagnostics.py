"""Tests of the assumptions behind an error bar. Arrays are as in `autocorrelation`."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc, stdtr

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.autocorrelation import (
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
        return abs(self.value) <= SETTINGS.sign_sigmas_for_result * self.error

    @property
    def is_known(self) -> bool:
        return abs(self.value) > SETTINGS.sign_sigmas_for_error * self.error

    @property
    def is_small(self) -> bool:
        return abs(self.value) < SETTINGS.small_sign or not self.is_known


def is_finite(sums: NDArray[np.float64]) -> bool:
    """Beyond the bound, fourth powers would overflow. NaN fails the comparison too."""
    return bool(np.abs(sums).max() < 1e50)


def checked_variance(
    shifts: NDArray[np.float64], counts: NDArray[np.float64]
) -> tuple[Variance, list[ResultWarning], bool]:
    """The variance, its warnings, and whether it rests on enough samples.

    Wolff's window ends where the autocorrelation is lost in noise, which in short chains cuts off
    a weak slow tail. The scatter between chains includes that tail: it is taken if it is larger,
    and else averaged in.
    """
    windowed = variance_of_mean(shifts, counts)
    chains = effective_number(counts.sum(axis=1))
    is_short = effective_number(counts) < SETTINGS.short_chain * windowed.tau * chains
    if is_short and chains >= SETTINGS.least_chains / 2:
        between = variance_between_chains(shifts, counts)
        if between.value > SETTINGS.harmless_excess * windowed.value:
            # The error then rests on the few chains alone, and the pull has Student's variance.
            freedom = between.degrees_of_freedom
            between = replace(between, value=between.value * freedom / (freedom - 2))
        # Taking the larger of two noisy estimates would overstate every error that has no tail.
        mean = replace(windowed, value=(windowed.value + between.value) / 2)
        windowed = max(mean, between, key=lambda estimate: estimate.value)
    variance, disagreement = compare_chains(shifts, counts, windowed)
    tau = variance.tau if disagreement else windowed.tau
    samples = effective_number(counts) / max(2 * tau, 1)
    enough = samples >= SETTINGS.least_samples
    found = [None if enough else too_few_samples(samples), disagreement]
    if effective_number(counts) >= SETTINGS.least_samples:
        unexplored = check_rare_events(shifts, counts)
        found += [check_drift(shifts, counts), check_tails(shifts) or unexplored]
        enough = enough and not unexplored
    return variance, [warning for warning in found if warning], enough


def too_few_samples(samples: float) -> ResultWarning:
    return ResultWarning(
        TOO_FEW_SAMPLES,
        f"Too few samples: about {samples:.0f} independent, where an error bar needs "
        f"{SETTINGS.least_samples}. Run longer.",
    )


def compare_chains(
    shifts: NDArray[np.float64], counts: NDArray[np.float64], variance: Variance
) -> tuple[Variance, ResultWarning | None]:
    """An F test. If the chains scatter too much, that scatter replaces `variance`."""
    chains = effective_number(counts.sum(axis=1))
    if chains < 1.5 or effective_number(counts) < SETTINGS.least_bins_to_compare * chains:
        return variance, None
    between = variance_between_chains(shifts, counts)
    some = slice(None, None, math.ceil(len(counts) / (2 * SETTINGS.many_chains)))  # bounds the work
    within = variance_within_chains(shifts[some], counts[some])
    frozen = within.value < 1e-12 * between.value
    if (
        not frozen
        and effective_number(counts) < SETTINGS.least_taus_to_compare * within.tau * chains
    ):
        return variance, None
    # Scaled through the bins' own scatter, so that an outlier counts on both sides or neither.
    centred = shifts - counts * (shifts.sum(axis=1) / counts.sum(axis=1))[:, None]
    naive = float(np.square(centred).sum()) / (1 - len(counts) / np.count_nonzero(counts))
    excess = between.value / max(2 * within.tau * naive, 1e-12 * between.value, 1e-300)
    chance = fdtrc(between.degrees_of_freedom, within.degrees_of_freedom, excess)
    larger = (
        between if chance < SETTINGS.suspicious and between.value > variance.value else variance
    )
    if chance > SETTINGS.false_alarms or excess < SETTINGS.harmless_excess:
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
    if np.count_nonzero(early) < SETTINGS.least_bins_to_compare:
        return None
    bias = float(shifts[is_early].sum() / (1 - share))  # the result, less that of the rest alone
    # The noise is taken about each part's own mean, or a drift would hide in its own error.
    late = counts - early
    steady = shifts - bias * (1 - share) * (early / early.sum() - late / late.sum())
    noise = variance_of_mean(steady, counts)
    error = math.sqrt(max(noise.value, noise.naive) * share / (1 - share))
    if error and 2 * stdtr(noise.degrees_of_freedom, -abs(bias) / error) > SETTINGS.false_alarms:
        return None
    return ResultWarning(
        NOT_EQUILIBRATED,
        f"The chains drift: leaving out their first quarter moves the energy by {-bias:+.2g} MeV, "
        "more than chance allows. Run longer with fewer chains, so that their start counts less.",
    )


def check_tails(shifts: NDArray[np.float64]) -> ResultWarning | None:
    squares = np.square(shifts)
    share = float(squares.max() / squares.sum())
    if share < SETTINGS.dominant_share:
        return None
    return ResultWarning(
        HEAVY_TAILS,
        f"One bin carries {share:.0%} of the variance. Rare large values dominate the error, "
        "which may be too small. Run longer, and compare with another seed.",
    )


def uncertainty_from_tails(shifts: NDArray[np.float64], counts: NDArray[np.float64]) -> float:
    """What tails heavier than a Gaussian's add to the relative error of the error.

    It is sqrt(kappa / N) / 2, for N bins whose shifts have the excess kurtosis kappa.
    """
    excess = 1 / effective_number(np.square(shifts)) - 3 / effective_number(counts)
    return math.sqrt(max(excess, 0.0)) / 2


def check_rare_events(
    shifts: NDArray[np.float64], counts: NDArray[np.float64]
) -> ResultWarning | None:
    """A short run whose variance comes from a few events has probably missed larger ones.

    A nearly exact trial state does this: its local energy is constant but for rare excursions,
    which carry all of the difference from the true energy.
    """
    is_short = counts.sum() < SETTINGS.sweeps_to_explore_tails
    if not is_short or uncertainty_from_tails(shifts, counts) <= SETTINGS.tolerated_tails:
        return None
    return ResultWarning(
        HEAVY_TAILS,
        f"A few of the {counts.sum():.0f} sweeps carry the variance, so larger values have "
        "probably been missed, and the error may be far too small. Run longer.",
    )
