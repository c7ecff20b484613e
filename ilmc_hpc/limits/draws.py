"""The numbers that define each form, drawn from their priors without a random stream.

Form i takes the fractional part of i sqrt(p) for its k-th number, with p the k-th prime. That fills
the cube more evenly than random numbers do, and any subset of the forms can be drawn again.
"""

import math
from itertools import count

import numpy as np
from scipy.special import ndtri

from ilmc_hpc.analysis.averaging import Indices
from ilmc_hpc.analysis.fit_data import Mask, Vector


class Draws:
    """Each call gives a column with a row for each form. Their order must not depend on those."""

    def __init__(self, forms: Indices) -> None:
        self._forms = forms[:, None] + 0.5
        self._primes = (n for n in count(2) if all(n % m for m in range(2, math.isqrt(n) + 1)))

    def __len__(self) -> int:
        return len(self._forms)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Vector:
        return np.asarray(low + (high - low) * (self._forms * math.sqrt(next(self._primes)) % 1))

    def is_chosen(self, chance: float) -> Mask:
        return self.uniform() < chance

    def log_uniform(self, low: float, high: float) -> Vector:
        return np.exp(self.uniform(math.log(low), math.log(high)))

    def log_normal(self, median: float, width: float) -> Vector:
        return np.asarray(median * np.exp(width * ndtri(self.uniform())))

    def amplitude(self) -> Vector:
        """Of terms, over what the data show of them. It has long tails, since terms may cancel."""
        centred = self.uniform(-1, 1)
        return np.asarray((1 - np.abs(centred)) ** -np.sign(centred))
