"""The energy at one L_t: E = -ln(sum of signed step factors / sum of signs) / a_t.

The Hamiltonian has 1 / a_t = infinity, and its local energy in MeV in place of a step factor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics import diagnostics
from ilmc_hpc.statistics.autocorrelation import effective_number, naive_variance
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.ensemble import Ensemble
from ilmc_hpc.statistics.jackknife import jackknife, sign_weighted


@dataclass(frozen=True)
class Estimate:
    """Energies are in MeV. What is not known is None, never NaN."""

    energy: float | None = None
    error: float | None = None
    sign: float | None = None
    autocorrelation: float | None = None  # integrated, in sweeps; half a bin at least
    error_of_error: float | None = None
    warnings: tuple[ResultWarning, ...] = ()
    settled: bool = False  # whether there are enough samples to stop a run on this error

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(warning.code for warning in self.warnings)


def estimate_energy(
    chains: Sequence[NDArray[np.float64]],
    inverse_time_step: float,
    bin_sweeps: int | Sequence[int] = 1,
) -> Estimate:
    """From each chain's averages of (sign, signed step factor), of shape (bins, 2).

    `bin_sweeps` is the length of a bin, for all chains or for each. A sampler's rows can be
    passed as they are.
    """
    lengths = np.broadcast_to(bin_sweeps, len(chains)).tolist()
    bins = [
        Bins(np.asarray(means, dtype=np.float64) * length, len(means) * length, length)
        for means, length in zip(chains, lengths, strict=True)
    ]
    return ensemble_energy(Ensemble.from_bins(bins), inverse_time_step)


def ensemble_energy(ensemble: Ensemble, inverse_time_step: float) -> Estimate:
    """The same for an ensemble whose rows are (sign, signed step factor).

    A row may hold several such pairs, whose energies then add up. The first one has the sign.
    """
    if not ensemble.bins:
        return Estimate(warnings=(diagnostics.too_few_samples(0),))
    if not diagnostics.is_finite(ensemble.sums):
        return Estimate(warnings=(_NOT_FINITE,))
    counts = ensemble.counts
    signs = ensemble.sums.reshape(*counts.shape, -1)[..., 0]
    sign = float(signs.sum() / ensemble.sweeps)
    if ensemble.bins < SETTINGS.least_bins:
        return Estimate(sign=sign, warnings=(diagnostics.too_few_samples(ensemble.bins),))

    linear = linearised_energy(ensemble, inverse_time_step)
    if linear:
        scale = inverse_time_step if math.isfinite(inverse_time_step) else abs(linear[0])
        if _is_constant(linear[1], counts, scale):
            return _constant_estimate(ensemble, *linear, sign, scale)
    average = diagnostics.AverageSign.of(signs, counts)
    if average.vanishes:
        return Estimate(sign=sign, warnings=(_vanishing_sign(sign, average.error),))
    if linear is None:
        return Estimate(sign=sign, warnings=(_NO_POSITIVE_FACTOR,))

    energy, shifts = linear
    variance, warnings, enough = diagnostics.checked_variance(shifts, counts)
    if average.is_small:
        warnings.append(_small_sign(sign, average.error))
    error = math.sqrt(variance.value)
    from_window = math.sqrt(0.5 / variance.degrees_of_freedom)  # Wolff's eq. (40)
    from_tails = diagnostics.uncertainty_from_tails(shifts, counts)
    spread = math.hypot(from_window, from_tails, average.error / sign)
    return Estimate(
        energy=energy,
        error=error,
        sign=sign,
        autocorrelation=max(variance.tau, 0.5) * ensemble.bin_sweeps,
        error_of_error=error * spread,
        warnings=tuple(warnings),
        settled=enough and average.is_known,
    )


def linearised_energy(
    ensemble: Ensemble, inverse_time_step: float
) -> tuple[float, NDArray[np.float64]] | None:
    """E, and its shift by each bin. None unless every step factor is positive."""
    if inverse_time_step == math.inf:
        return jackknife(lambda means: sign_weighted(means).sum(), ensemble)
    totals = ensemble.sums.sum(axis=(0, 1))
    if not (totals[..., 0] * totals[..., 1] > 0).all():
        return None
    return jackknife(
        lambda means: -inverse_time_step * np.log(sign_weighted(means)).sum(), ensemble
    )


def _is_constant(shifts: NDArray[np.float64], counts: NDArray[np.float64], scale: float) -> bool:
    scatter_of_bins = math.sqrt(naive_variance(shifts, counts) * effective_number(counts))
    return scatter_of_bins < SETTINGS.rounding_scatter * scale


def _constant_estimate(
    ensemble: Ensemble,
    energy: float,
    shifts: NDArray[np.float64],
    sign: float,
    scale: float,
) -> Estimate:
    """An exact trial state. Patterns in rounding errors are no reason for a warning."""
    error = max(float(np.abs(shifts).sum()), SETTINGS.rounding_error * scale)
    settled = ensemble.bins >= SETTINGS.least_constant_bins
    warnings = () if settled else (diagnostics.too_few_samples(ensemble.bins),)
    return Estimate(energy, error, sign, 0.5 * ensemble.bin_sweeps, 0.0, warnings, settled)


def _small_sign(sign: float, error: float) -> ResultWarning:
    return ResultWarning(
        diagnostics.SMALL_SIGN,
        f"The average sign is only {sign:.2g} +- {error:.1g}, so the error falls slowly and may be "
        "too small. Run longer, or lower run.time_steps.",
    )


def _vanishing_sign(sign: float, error: float) -> ResultWarning:
    return ResultWarning(
        diagnostics.SMALL_SIGN,
        f"The average sign, {sign:.2g} +- {error:.1g}, cannot be told from zero, so there is no "
        "energy. Run longer, or lower run.time_steps.",
    )


_NO_POSITIVE_FACTOR = ResultWarning(
    diagnostics.NO_POSITIVE_FACTOR,
    "The measured Z(L_t + 1) / Z(L_t) is not positive, so there is no energy. Run longer; if "
    "that does not help, raise lattice.inverse_time_step.",
)
_NOT_FINITE = ResultWarning(
    diagnostics.NOT_FINITE,
    "A measurement overflowed or is not a number, so there is no energy. This is a fault of the "
    "program: report it with the input and the seed.",
)
