"""A Bayesian average over forms of a curve, each of which is linear in its coefficients.

A form is a mean curve plus terms whose coefficients have standard normal priors, so its likelihood
and its predictions are normal distributions. Each form counts with its prior times its likelihood.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from ilmc_hpc.analysis.fit_data import Vector

Indices = NDArray[np.int64]

_NEGLIGIBLE_CHANCE = 1e-6
# So many errors must cover as much of the posterior as so many sigmas of a normal distribution.
NORMAL_COVERAGE = {1: 1, 2: 2}


@dataclass(frozen=True)
class Curves:
    """Forms at some positions."""

    means: Vector  # [form, position]
    terms: Vector  # [form, term, position]

    def of(self, forms: Indices) -> "Curves":
        return Curves(self.means[forms], self.terms[forms])


@dataclass(frozen=True)
class Prediction:
    """What each of some forms says of the curve at some positions."""

    means: Vector  # [form, position]
    roots: Vector  # [form, any, position]; a form's covariance is root^T root
    responses: Vector  # [form, datum, position]: the derivatives of the means by the data

    @property
    def widths(self) -> Vector:
        return np.asarray(np.linalg.norm(self.roots, axis=1))


class Average:
    """`forms` are the indices of those that keep a chance, and `chances` add up to 1.

    Args:
        noise: For each form a matrix R, such that R^T R is the covariance of the values.
    """

    def __init__(self, priors: Vector, curves: Curves, values: Vector, noise: Vector) -> None:
        # QR of these rows gives the root of the data's prior covariance without squaring anything.
        self._rows = np.concatenate([curves.terms, noise], axis=1)
        self._misses = (values - curves.means)[..., None]
        triangles = np.asarray(np.linalg.qr(self._rows, mode="r"))
        squares = np.square(np.linalg.solve(triangles.swapaxes(1, 2), self._misses)).sum(
            axis=(1, 2)
        )
        volumes = np.log(np.abs(triangles.diagonal(axis1=1, axis2=2))).sum(axis=1)
        chances = softmax(np.log(priors) - volumes - squares / 2)
        self.forms: Indices = np.flatnonzero(chances > _NEGLIGIBLE_CHANCE)
        self.chances: Vector = chances[self.forms] / chances[self.forms].sum()
        # It includes the priors, so about one for each datum is expected.
        self.chi_squared = float(self.chances @ squares[self.forms])

    def predict(self, forms: Indices, curves: Curves) -> Prediction:
        """`curves` are these forms at the positions of interest."""
        bases, triangles = np.linalg.qr(self._rows[forms])
        without_noise = bases.shape[1] - curves.terms.shape[1]
        terms = np.pad(curves.terms, ((0, 0), (0, without_noise), (0, 0)))
        seen = bases.swapaxes(1, 2) @ terms
        responses = np.linalg.solve(triangles, seen)
        means = curves.means + (responses * self._misses[forms]).sum(axis=1)
        return Prediction(means, terms - bases @ seen, responses)

    def typical(self, count: int) -> tuple[Indices, Vector]:
        """At most so many forms that stand for all, and their chances."""
        steps = (np.arange(count) + 0.5) / count
        drawn = self.forms[np.searchsorted(np.cumsum(self.chances), steps)]
        forms, counts = np.unique(drawn, return_counts=True)
        return forms, counts / count


@dataclass(frozen=True)
class Mixture:
    """A weighted sum of normal distributions. What lies above the ceiling counts as on it."""

    chances: Vector
    means: Vector
    widths: Vector  # positive
    ceiling: float = math.inf

    def above(self, value: float) -> float:
        """The chance of a greater value."""
        if value >= self.ceiling:
            return 0.0
        return float(self.chances @ ndtr((self.means - value) / self.widths))

    def below(self, value: float) -> float:
        return float(self.chances @ ndtr((value - self.means) / self.widths))

    def median(self) -> float:
        low, high = (self.means - self.widths).min(), (self.means + self.widths).max()
        found = brentq(lambda value: self.below(value) - 0.5, low, high, xtol=1e-15 * (high - low))
        return min(float(found), self.ceiling)

    def covering_error(self, value: float, coverage: Mapping[int, int] = NORMAL_COVERAGE) -> float:
        """The least error about this value that has the coverage."""

        def excess(distance: float, sigmas: int) -> float:
            beyond = self.above(value + distance) + self.below(value - distance)
            return beyond - 2 * float(ndtr(-sigmas))

        furthest = float((np.abs(self.means - value) + 4 * self.widths).max())
        return max(
            float(brentq(excess, 0, furthest, args=(sigmas,), xtol=1e-15 * furthest)) / errors
            if excess(0, sigmas) > 0
            else 0.0
            for errors, sigmas in coverage.items()
        )
