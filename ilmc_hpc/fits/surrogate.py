"""A source near one position: a quadratic through all its samples, with honest errors.

With d the offset from the centre, g the slope and A = |g|,

    f(d) = f0 + g d + c [x0 (g d)^2 / A + sum_ik x_ik sqrt(|g_i g_k|) d_i d_k / 3] + remainder.

The x have a standard normal prior, so the errors of f0 and g include the curvature that the samples
cannot fix. The first term is the larger one: a binding energy bends mostly as a function of one
combination of the couplings. The remainder is of third order, and counts as noise, which weighs
distant samples down. The strength c is 1, or more if the samples demand it. Less would
trust a curve through distant samples, which may be near a threshold, better than a run.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ilmc_hpc.fits.problem import Array, Sample, Source

ROUNDING = 1e-9  # relative; the noise of the exact solver
_CROSS_CURVATURE = 1 / 3
_LOG_STRENGTHS = np.arange(-4.0, 6.0)  # of c, whose logarithm has a standard normal prior


class Surrogate:
    def __init__(self, source: Source, centre: Array) -> None:
        self.source, self.centre = source, centre
        self._count = len(source.directions)
        self._pairs = np.triu_indices(self._count)
        offsets = self._local(np.array([sample.position for sample in source.samples]) - centre)
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")  # QR needs the heaviest rows first
        self.samples: list[Sample] = [source.samples[index] for index in order]
        self._offsets, distances = offsets[order], distances[order]
        self._values = np.array([sample.value - self.nearest.value for sample in self.samples])
        secant = np.max(np.abs(self._values[1:]) / distances[1:], initial=0.0)
        self.size = max(abs(self.nearest.value), float(secant), ROUNDING)
        self._noise = np.hypot([sample.error for sample in self.samples], ROUNDING * self.size)

        # Samples that are nearer to each other than to the centre share their remainder.
        apart = np.linalg.norm(self._offsets[:, None] - self._offsets, axis=2)
        self._sharing = np.sqrt((apart <= distances[:, None]).sum(axis=1))

        # The prior depends on the slope, so a first pass finds that roughly.
        self._rough_slope = np.zeros(self._count)
        self._slope_sizes = np.full(self._count, secant + ROUNDING * self.size)
        self._fit(1.0)
        slopes = slice(1, 1 + self._count)
        self._rough_slope = self._coefficients[slopes]
        self._slope_sizes = np.hypot(self._rough_slope, np.linalg.norm(self._root[slopes], axis=1))
        logs = np.array([self._fit(math.exp(log)) - log**2 / 2 for log in _LOG_STRENGTHS])
        likeliest = math.exp(np.average(_LOG_STRENGTHS, weights=np.exp(logs - logs.max())))
        self._fit(max(likeliest, 1.0))

        self.value, self.slope = self.at(np.zeros_like(centre))
        # slope_root @ slope_root.T is the covariance of the slope.
        self.slope_root = source.directions.T @ self._root[slopes]

    @property
    def nearest(self) -> Sample:
        return self.samples[0]

    @property
    def independent_error(self) -> float:
        """Of the value, if all errors of the samples were independent."""
        return float(np.linalg.norm(self._root[0]))

    @property
    def error(self) -> float:
        """Of the value. Averaging over samples does not lower the error that they share."""
        if self.source.is_noiseless:
            return 0.0
        variance, own = self.independent_error**2, self._noise[0] ** 2
        return math.sqrt(variance + self.nearest.systematic_error**2 * max(1 - variance / own, 0))

    def at(self, step: Array) -> tuple[float, Array]:
        """The value and the slope at the centre plus this step."""
        half = 0.5 * np.eye(len(step))  # a central difference is exact for a quadratic
        steps = step + np.vstack([np.zeros_like(step), half, -half])
        values = self._basis(self._local(steps)) @ self._coefficients
        above, below = np.split(values[1:], 2)
        return self.nearest.value + float(values[0]), above - below

    def transfer_error(self, sample: Sample) -> float:
        """Of the difference between the values at the centre and at this sample."""
        offset = self._local(sample.position[None] - self.centre)
        spread = self._basis(offset)[0, 1:] @ self._root[1:]
        return math.hypot(float(np.linalg.norm(spread)), self._remainder(offset)[0])

    def gains(self, steps: Array, noise: float, goal: Array) -> Array:
        """By how much a sample at each step would lower |goal.T @ slope_root|^2."""
        offsets = self._local(steps)
        spreads = self._basis(offsets) @ self._root
        noise = math.hypot(noise, ROUNDING * self.size)
        variances = np.square(spreads).sum(axis=1) + self._remainder(offsets) ** 2 + noise**2
        return np.asarray(np.square(spreads @ self.slope_root.T @ goal).sum(axis=1) / variances)

    def _local(self, steps: Array) -> Array:
        return steps @ self.source.directions.T

    def _basis(self, offsets: Array) -> Array:
        """[offset, term]"""
        along, across = self._bends(offsets)
        products = across[:, self._pairs[0]] * across[:, self._pairs[1]]
        curved = self._strength * np.column_stack([along**2, products])
        return np.column_stack([np.ones(len(offsets)), offsets, curved])

    def _remainder(self, offsets: Array) -> Array:
        along, across = self._bends(offsets)
        second_order = along**2 + np.square(across).sum(axis=1)
        return np.asarray(self._strength**2 * second_order**1.5 / math.sqrt(self._steepness))

    def _bends(self, offsets: Array) -> tuple[Array, Array]:
        """The roots of the two kinds of quadratic term."""
        along = offsets @ self._rough_slope / math.sqrt(self._steepness)
        return along, offsets * np.sqrt(_CROSS_CURVATURE * self._slope_sizes)

    @property
    def _steepness(self) -> float:
        return math.hypot(*self._slope_sizes) or 1.0

    def _fit(self, strength: float) -> float:
        """Sets the coefficients and the root of their covariance. Gives the log likelihood."""
        self._strength = strength
        basis = self._basis(self._offsets)
        noise = np.hypot(self._noise, self._sharing * self._remainder(self._offsets))
        terms = basis.shape[1]
        rows = np.column_stack([basis, self._values]) / noise[:, None]
        prior = np.eye(terms + 1)[1 + self._count :]
        prior[-1] = 0.0  # so that the triangle has a row for the residual
        triangle = np.asarray(np.linalg.qr(np.vstack([rows, prior]), mode="r"))
        self._root = solve_triangular(triangle[:terms, :terms], np.eye(terms))
        self._coefficients = self._root @ triangle[:terms, terms]
        volume = np.log(np.abs(np.diag(triangle)[:terms])).sum() + np.log(noise).sum()
        return float(-(triangle[terms, terms] ** 2) / 2 - volume)
