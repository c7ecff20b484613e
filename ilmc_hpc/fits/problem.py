"""A fit as the search sees it: noisy functions of a position, and data that are sums of them.

A position has one coordinate for each parameter. It is 0 at the start, and is scaled so that
slopes change by about their own size over a distance of 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import ResultWarning

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    position: Array
    target: float  # the error that was asked for
    value: float
    error: float
    systematic_error: float = 0.0  # the part of `error` that neighbouring samples share
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(eq=False)
class Source:
    """One quantity of one system, with all that has been computed of it."""

    name: str
    directions: Array  # [direction, parameter]; it depends only on `directions @ position`
    need: float  # the error that its value may have in the end
    # The least error that may be asked for. It is 0 if there is no noise, and None if the error of
    # a first run is to set it.
    finest: float | None
    samples: list[Sample] = field(default_factory=list)

    @property
    def is_noiseless(self) -> bool:
        return self.finest == 0

    def sample_at(self, position: Array) -> Sample | None:
        for sample in self.samples:
            if np.abs(self.directions @ (sample.position - position)).sum() < 1e-13:
                return sample
        return None

    def add(self, sample: Sample) -> None:
        """A longer run at the same place includes the shorter one, and so replaces it."""
        shorter = self.sample_at(sample.position)
        self.samples = [other for other in self.samples if other is not shorter] + [sample]


@dataclass(frozen=True, eq=False)
class Row:
    """A datum, or a prediction if it has no `value`."""

    name: str
    terms: dict[Source, float]
    value: float | None = None
    error: float = 0.0
    size: float = 1.0  # data without an error are taken to scatter in proportion to this

    @property
    def parameters(self) -> frozenset[int]:
        """Those that act on it."""
        acting = np.vstack([source.directions for source in self.terms]).any(axis=0)
        return frozenset(np.flatnonzero(acting).tolist())


class Request(NamedTuple):
    source: Source
    position: Array
    target: float | None  # None leaves the precision to the input


class Model(Protocol):
    def refusal(self, source: Source, position: Array) -> str:
        """Why the model is not valid there, or empty. It computes no energy."""

    def evaluate(self, requests: Sequence[Request]) -> list[Sample | str]:
        """For each request its sample, or the reason why there is none."""


def sources_of(rows: Sequence[Row]) -> list[Source]:
    return list(dict.fromkeys(source for row in rows for source in row.terms))


def rounded(source: Source, position: Array) -> Array:
    """So that a resumed fit asks for the very same runs, also on another kind of processor."""
    return np.round(position, 12 if source.is_noiseless else 6)
