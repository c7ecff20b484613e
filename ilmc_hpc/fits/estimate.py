"""Least squares on the surrogates at one position: the next step, and all errors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from ilmc_hpc.fits.problem import Array, Row, Source, sources_of
from ilmc_hpc.fits.surrogate import ROUNDING, Surrogate

RESOLUTION = 100 * ROUNDING  # relative; a datum without an error is weighted as if it had this one
_WIDEST = 100.0  # the error of a coordinate that nothing fixes, in units of its range
_STEPS_ON_SURROGATES = 4  # of Gauss and Newton, which converge quadratically


class Estimate:
    """Arrays over `rows` have the predictions too. `is_measured` picks the data."""

    def __init__(self, rows: Sequence[Row], position: Array) -> None:
        self.rows, self.position = rows, position
        self.ranges = np.maximum(np.abs(position), 1)  # within which the model is roughly linear
        self.surrogates = {source: Surrogate(source, position) for source in sources_of(rows)}
        self.is_measured = np.array([row.value is not None for row in rows])
        self._data = [row for row in rows if row.value is not None]
        self.free = sorted(frozenset().union(*(row.parameters for row in self._data)))
        self._terms = np.array([[row.terms.get(s, 0.0) for s in self.surrogates] for row in rows])
        self.values, self.slopes = self._at(np.zeros_like(position))
        self._measured = np.array([row.value for row in self._data])
        self.misses = self.values[self.is_measured] - self._measured

        # [row, source]: what one standard deviation of each source does to each row.
        self._noise = self._terms * [surrogate.error for surrogate in self.surrogates.values()]
        self.scatter = self._scatter_of_data_without_errors()
        self._errors = np.array([row.error or self.scatter * row.size for row in self._data])
        noise, slopes = self._noise[self.is_measured], self.slopes[self.is_measured]
        sizes = np.maximum(np.abs(self._measured), np.linalg.norm(slopes, axis=1))
        variances = self._errors**2 + (RESOLUTION * np.maximum(sizes, ROUNDING)) ** 2
        self._whitening = np.linalg.inv(np.linalg.cholesky(np.diag(variances) + noise @ noise.T))
        self._movable = np.eye(len(position))  # projects out what `freeze_unresolved` has frozen
        self._solve()

    @property
    def chi_squared(self) -> float:
        return float(np.sum((self._whitening @ self.misses) ** 2))

    @property
    def computing_errors(self) -> Array:
        return np.asarray(np.linalg.norm(self._noise, axis=1))

    @property
    def widths(self) -> Array:
        """The errors of the coordinates, in units of the range in which the model is linear."""
        return np.asarray(np.linalg.norm(self.root, axis=1) / self.ranges)

    def response_to(self, source: Source) -> Array:
        """The shift of the position that undoes a unit change of this source."""
        column = list(self.surrogates).index(source)
        return np.asarray(self._response @ self._terms[self.is_measured, column])

    def doubt(self, source: Source) -> float:
        """The relative error of a step, from the error of this source's slope."""
        return float(np.linalg.norm(self.response_to(source) @ self.surrogates[source].slope_root))

    def freeze_unresolved(self, most_doubt: float) -> None:
        """Treats the directions in which noise may hide the slopes as fixed by no datum."""
        for _ in self.free:
            doubts = {source: self.doubt(source) for source in self.surrogates}
            if math.hypot(*doubts.values()) <= most_doubt:
                return
            direction = self.response_to(max(doubts, key=doubts.__getitem__))
            self._movable -= np.outer(direction, direction) / (direction @ direction)
            self._solve()

    def unfixed(self) -> list[int]:
        """The parameters whose errors far exceed the range in which the model is linear."""
        is_loose = self.widths[self.free].max() > _WIDEST / 10
        return [index for index in self.free if is_loose and self.widths[index] > 1]

    def significance(self, step: Array) -> float:
        """How far the step moves the data, in units of their errors."""
        return float(np.linalg.norm(self._whitening @ self.slopes[self.is_measured] @ step))

    @property
    def distance(self) -> float:
        """To the minimum, in standard deviations."""
        return self.significance(self._response @ self.misses)

    def step(self, lower: Array, upper: Array) -> Array:
        """The one within these bounds that gives the surrogates the least chi^2."""
        free = [index for index in self.free if lower[index] < upper[index]]
        step, tried = np.zeros_like(self.position), []
        misses, slopes = self._whitened(step)
        for _ in range(_STEPS_ON_SURROGATES if free else 0):
            matrix = np.vstack([slopes[:, free], np.diag(1 / (_WIDEST * self.ranges[free]))])
            wanted = np.append(slopes @ step - misses, np.zeros(len(free)))
            step = np.zeros_like(step)
            step[free] = lsq_linear(matrix, wanted, (lower[free], upper[free]), "bvls").x
            misses, slopes = self._whitened(step)
            tried.append((misses @ misses, step))
        return min(tried, key=lambda pair: pair[0])[1] if tried else step

    def deviations(self) -> tuple[Array, Array]:
        """[parameter, cause] and [row, cause]: the effect of each independent cause of error.

        The causes are the sources' values, the measurements, and the sources' slopes. A wrong slope
        moves the minimum in proportion to what is left of the misses.
        """
        left = self.misses - self.slopes[self.is_measured] @ self._response @ self.misses
        pulls = self._whitening.T @ self._whitening @ left @ self._terms[self.is_measured]
        by_slopes = [
            pull * self.root @ (self.root.T @ surrogate.slope_root)
            for pull, surrogate in zip(pulls, self.surrogates.values(), strict=True)
            if not surrogate.source.is_noiseless
        ]
        by_values = -self._response @ self._noise[self.is_measured]
        of_position = np.hstack([by_values, self._response * self._errors, *by_slopes])
        errors = np.linalg.norm(of_position, axis=1)
        of_position[errors < RESOLUTION * errors.max()] = 0.0  # data without errors fix these
        of_rows = self.slopes @ of_position
        of_rows[:, : len(self.surrogates)] += self._noise
        return of_position, of_rows

    def _at(self, step: Array) -> tuple[Array, Array]:
        values, slopes = zip(*(each.at(step) for each in self.surrogates.values()), strict=True)
        return self._terms @ values, self._terms @ slopes

    def _whitened(self, step: Array) -> tuple[Array, Array]:
        values, slopes = self._at(step)
        misses, slopes = values[self.is_measured] - self._measured, slopes[self.is_measured]
        return self._whitening @ misses, self._whitening @ slopes @ self._movable

    def _solve(self) -> None:
        """Sets the response to the data, and a root of the position's covariance."""
        slopes = self._whitening @ self.slopes[self.is_measured] @ self._movable * self.ranges
        # Rows of zeros give every parameter a singular value.
        left, singular, right = np.linalg.svd(np.vstack([slopes, 0 * self._movable]), False)
        singular[singular < 1e-12 * singular[0]] = 0.0
        axes = self.ranges[:, None] * right.T
        variances = 1 / (singular**2 + _WIDEST**-2)
        inverse = axes * (singular * variances) @ left[: len(slopes)].T
        self._response = inverse @ self._whitening
        self.root = axes * np.sqrt(variances)

    def _scatter_of_data_without_errors(self) -> float:
        """Their common error, which is 0 unless they are too many to be met."""
        chosen = [index for index, row in enumerate(self._data) if not row.error]
        if not chosen:
            return 0.0
        sizes = np.array([self._data[index].size for index in chosen])
        slopes = self.slopes[self.is_measured][chosen] / sizes[:, None]
        misses = self.misses[chosen] / sizes
        shift, _, rank, _ = np.linalg.lstsq(slopes, misses, rcond=ROUNDING)
        if rank == len(chosen):
            return 0.0
        noise = np.mean((self.computing_errors[self.is_measured][chosen] / sizes) ** 2)
        variance = np.sum((misses - slopes @ shift) ** 2) / (len(chosen) - rank)
        return math.sqrt(max(variance - noise, 0.0))
