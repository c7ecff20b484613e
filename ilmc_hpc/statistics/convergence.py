"""How much further a value would move at larger L_t: a posterior over the spectra that fit it.

A trial state with small admixtures of levels at heights D_k has

    E(L_t) = E(infinity) + sum_k A_k exp(-D_k a_t L_t),  with every A_k >= 0.

A few noisy energies do not fix that sum. So spectra are drawn from a prior, which knows the gap.
For each, the overall amplitude and the limit enter linearly, and have Gaussian posteriors. The
spectra are then weighted by their likelihood. The draws are fixed, so a fit is deterministic.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ilmc_hpc.settings import SETTINGS

NOT_CONVERGED = "not-converged"

Floats = NDArray[np.float64]

DRAWS = 512  # from a posterior, all of equal weight
_LEVELS = 3
_CLOSE_LEVELS = 6  # the lowest ones


@dataclass(frozen=True)
class ProjectedEnergy:
    """One point of a projection-time scan: E(L_t) and its error, in MeV."""

    time_steps: int
    energy: float
    error: float


@dataclass(frozen=True)
class Spectrum:
    """What is known of the levels beforehand. Their heights are decay rates per time step."""

    gap: float
    fastest: float  # the highest level that matters
    close_levels: tuple[float, ...] = ()  # below the gap; the trial state was diagonalised in them
    whole_fall: float = 0.0  # roughly a_t (E(0) - E(infinity)), which limits their admixture
    likely_change: float = math.inf  # the standard deviation of value(0) - value(infinity)


@dataclass(frozen=True, eq=False)
class Decay:
    """Draws of value(L_t) = limit + sum_k amplitude_k exp(-rate_k (L_t - shortest))."""

    limits: Floats  # [draw]
    amplitudes: Floats  # [draw, level]
    rates: Floats
    shortest: int = 0

    @classmethod
    def constant(cls, value: float) -> "Decay":
        return cls(np.full(DRAWS, value), np.zeros((DRAWS, 1)), np.zeros((DRAWS, 1)))

    @cached_property
    def limit(self) -> float:
        return float(np.median(self.limits))

    @cached_property
    def limit_error(self) -> float:
        return as_error(np.abs(self.limits - self.limit))

    def falls(self, time_steps: int) -> Floats:
        """Draws of value(L_t) - limit. Before the shortest L_t that was fitted, a lower bound."""
        decayed = np.exp(-self.rates * max(time_steps - self.shortest, 0))
        return np.asarray((self.amplitudes * decayed).sum(axis=1))

    def fall(self, time_steps: int) -> float:
        return float(np.median(self.falls(time_steps)))

    def value(self, time_steps: int) -> float:
        return float(np.median(self.limits + self.falls(time_steps)))

    def weights_after(self, time_steps: int, error: float) -> Floats:
        """Of the draws, if a measurement with this error at this L_t finds the expected value."""
        falls = self.falls(time_steps)
        misses = np.abs(self.limits + falls - np.median(self.limits + falls))
        # The draws resolve no less than the distance of the nearest few.
        resolved = np.partition(misses, SETTINGS.least_spectra)[SETTINGS.least_spectra]
        width = max(
            math.hypot(error, SETTINGS.shape_tolerance * np.median(falls)), resolved, 1e-300
        )
        return np.asarray(np.exp(-0.5 * np.square(misses / width)))

    def bias(self, time_steps: int) -> float:
        """The systematic error due to the remaining fall."""
        return as_error(np.abs(self.falls(time_steps)))


class BiasDraws:
    """Draws of a bias along the last axis, from which its error follows with any weights."""

    def __init__(self, biases: ArrayLike) -> None:
        self._order = np.argsort(biases)
        self._ordered = np.take_along_axis(np.asarray(biases), self._order, axis=-1)

    def error(self, weights: Floats | None = None) -> Floats:
        """The least error that covers the draws. Negative ones need no covering.

        It is the largest of quantile(q) / n, over the pairs (q, n) of `SETTINGS.coverage`.
        """
        weights = np.ones(self._order.shape[-1]) if weights is None else weights
        below = np.cumsum(weights[self._order], axis=-1) / weights.sum()
        covering = np.zeros(below.shape[:-1])
        for share, errors in SETTINGS.coverage:
            places = np.argmax(below > share, axis=-1, keepdims=True)
            quantiles = np.take_along_axis(self._ordered, places, axis=-1)[..., 0]
            covering = np.maximum(covering, quantiles / errors)
        return covering


def as_error(biases: ArrayLike, weights: Floats | None = None) -> float:
    """`BiasDraws.error` of one set of draws."""
    return float(BiasDraws(biases).error(weights))


def normal_draws(column: int) -> Floats:
    """Fixed standard normal numbers, independent between columns."""
    return np.asarray(ndtri(_uniform()[column, :DRAWS]))


@lru_cache(maxsize=64)
def fit_decay(
    points: tuple[ProjectedEnergy, ...], spectrum: Spectrum, falls_only: bool = True
) -> Decay:
    """From independent values with positive errors, at two different L_t or more.

    Without `falls_only` the value may also rise, as an observable may.
    """
    steps, values, errors = np.array([(p.time_steps, p.energy, p.error) for p in points]).T
    if steps.min() == steps.max():
        raise ValueError("the remaining fall needs values at two different L_t or more")
    rates, shares, log_prior = _prior(spectrum)
    # The shares at the shortest L_t, scaled so that each shape falls by 1 across the data.
    shares = shares * np.exp(-(rates - rates.min(axis=1, keepdims=True)) * steps.min())
    shapes = np.array([(shares * np.exp(-rates * t)).sum(axis=1) for t in steps - steps.min()]).T
    scale = 1 / np.maximum(np.ptp(shapes, axis=1, keepdims=True), 1e-12)
    shapes, shares = shapes * scale, shares * scale
    # The amplitude with which each shape is 1 at L_t = 0.
    units = np.exp(-rates.min(axis=1) * steps.min()) / scale[:, 0]

    late = values[np.argmin(values + errors) if falls_only else np.argmax(steps)]
    heights = values - late
    for tolerance in SETTINGS.shape_tolerance * np.array([1, 2, 4]):
        fit = _LinearFit(shapes, heights, np.hypot(errors, tolerance * heights), falls_only)
        if math.isfinite(spectrum.likely_change):
            fit.add_prior(spectrum.likely_change * units)
        log_weights = log_prior + fit.log_likelihood
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 >= SETTINGS.least_spectra * np.square(weights).sum():
            break
    cumulative = np.cumsum(weights)
    chosen = np.searchsorted(cumulative, (np.arange(DRAWS) + 0.5) / DRAWS * cumulative[-1])
    amplitudes, limits = fit.draw(chosen)
    return Decay(
        late + limits, amplitudes[:, None] * shares[chosen], rates[chosen], int(steps.min())
    )


class _LinearFit:
    """Of height = limit + amplitude x shape, for each of many shapes [spectrum, point]."""

    def __init__(self, shapes: Floats, heights: Floats, errors: Floats, positive: bool) -> None:
        weights = errors**-2.0
        self.positive = positive
        self.mean = float(np.average(heights, weights=weights))
        self.mean_shapes = (shapes * weights).sum(axis=1) / weights.sum()
        centred = shapes - self.mean_shapes[:, None]
        curvatures = np.maximum((np.square(centred) * weights).sum(axis=1), 1e-300)
        self.amplitudes = (centred * weights * (heights - self.mean)).sum(axis=1) / curvatures
        allowed = np.maximum(self.amplitudes, 0) if positive else self.amplitudes
        residuals = heights - self.mean - self.amplitudes[:, None] * centred
        chi_squared = (np.square(residuals) * weights).sum(axis=1)
        # Points that no spectrum fits have errors that are too small: Birge's ratio.
        least = (chi_squared + np.square(allowed - self.amplitudes) * curvatures).min()
        excess = max(float(least) / len(heights), 1.0)
        self.spreads = np.sqrt(excess / curvatures)
        self.mean_error = math.sqrt(excess / weights.sum())
        self.log_allowed = log_ndtr(self.amplitudes / self.spreads) * positive
        self.log_likelihood = self.log_allowed - 0.5 * chi_squared / excess

    def add_prior(self, widths: Floats) -> None:
        """A Gaussian one about zero, for amplitudes of either sign."""
        both = np.hypot(widths, self.spreads)
        self.log_likelihood += np.log(self.spreads / both) - 0.5 * np.square(self.amplitudes / both)
        self.amplitudes *= np.square(widths / both)
        self.spreads *= widths / both

    def draw(self, chosen: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """An amplitude and a limit for each of these spectra."""
        deviations = -ndtri_exp(np.log(_uniform()[-1, :DRAWS]) + self.log_allowed[chosen])
        amplitudes = self.amplitudes[chosen] + self.spreads[chosen] * deviations
        if self.positive:
            amplitudes = np.maximum(amplitudes, 0.0)
        noise = self.mean_error * normal_draws(-2)
        return amplitudes, self.mean - amplitudes * self.mean_shapes[chosen] + noise


def _prior(spectrum: Spectrum) -> tuple[Floats, Floats, Floats]:
    """Rates and shares of the whole fall [spectrum, level], and each spectrum's log weight."""
    uniform = iter(_uniform())

    def log_uniform(low: float, high: float) -> Floats:
        return np.asarray(low * (high / low) ** next(uniform))

    gap = spectrum.gap
    # Spectra with a level that the method missed are drawn often, and weighted down.
    is_missed = np.arange(SETTINGS.spectra) < SETTINGS.spectra // 4
    log_prior = np.where(is_missed, math.log(3 * SETTINGS.missed_level_chance), 0.0)
    slowest = np.where(
        is_missed, log_uniform(*SETTINGS.missed_level), log_uniform(*SETTINGS.slowest_level)
    )
    fastest = max(spectrum.fastest, SETTINGS.fastest_level * gap)
    rates = [gap * slowest, *(log_uniform(gap, fastest) for _ in range(_LEVELS - 1))]
    weights = [np.exp(SETTINGS.weight_spread * ndtri(next(uniform))) for _ in rates]
    shares = [weight / sum(weights) for weight in weights]

    # What the variational space lacks shifts a close level by d' and couples it by d. The lower
    # eigenvalue of [[0, d], [d, D + d']] is then the fall that this level adds.
    whole = max(spectrum.whole_fall, 1e-300)
    coupling = whole * log_uniform(*SETTINGS.close_coupling)
    for height in sorted(spectrum.close_levels)[:_CLOSE_LEVELS]:
        shifted = height + coupling * ndtri(next(uniform))
        splitting = np.hypot(shifted, 2 * coupling * ndtri(next(uniform)))
        rates.append(splitting)
        shares.append((splitting - shifted) / (2 * whole))
    return np.array(rates).T, np.array(shares).T, log_prior


@lru_cache(maxsize=1)
def _uniform() -> Floats:
    """[column, spectrum] in (0, 1), from the raw stream, which NumPy never changes."""
    shape = (2 * (_LEVELS + _CLOSE_LEVELS) + 6, SETTINGS.spectra)
    return ((np.random.PCG64DXSM(0).random_raw(shape) >> np.uint64(12)) + 0.5) / 2.0**52
