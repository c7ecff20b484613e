"""How to spend a budget on members so that the limit's variance falls most.

The true values at the places and the limit have a joint normal distribution. A place whose values
enter the limit with the weight w, and whose variance is k over the seconds spent, should get
seconds in proportion to |w| sqrt(k). The weights depend on those in turn, so this is iterated.
"""

import math
from dataclasses import dataclass

import numpy as np

from ilmc_hpc.analysis.averaging import Indices
from ilmc_hpc.analysis.fit_data import Vector

_ITERATIONS = 12
_MOST_NEW = 3
_NEGLIGIBLE = 0.2  # of the limit's error: further data need not be more precise than that
_LEAST_GAIN = 0.9  # a new member must lower the variance to this share


@dataclass(frozen=True)
class Design:
    seconds: float
    share: float  # of the limit's present error that is expected to remain
    variances: dict[int, float]  # of the further data, at each place that gets some


@dataclass(frozen=True)
class Choices:
    covariance: Vector  # of the places, and last of the limit
    setups: Vector  # the seconds before any data; zero for a present member
    noises: Vector  # a variance times the seconds that it takes; zero if it is exact

    def best(self, seconds: float) -> Design:
        """New members are added one by one, each time the best."""
        chosen = np.flatnonzero(self.setups == 0)
        remaining, variances = (found[0] for found in self._spent(chosen[None], seconds))
        for _ in range(_MOST_NEW):
            left = seconds - self.setups[chosen].sum()
            new = np.setdiff1d(np.flatnonzero(self.setups < left), chosen)
            if not len(new):
                break
            sets = np.column_stack([np.tile(chosen, (len(new), 1)), new])
            found, their_variances = self._spent(sets, seconds)
            if found.min() > _LEAST_GAIN * remaining:
                break
            best = int(np.argmin(found))
            chosen, remaining, variances = sets[best], found[best], their_variances[best]
        share = math.sqrt(remaining / self.covariance[-1, -1])
        cost = seconds if self.noises[chosen].any() else float(self.setups[chosen].sum())
        return Design(cost, share, dict(zip(chosen.tolist(), variances.tolist(), strict=True)))

    def _spent(self, sets: Indices, seconds: float) -> tuple[Vector, Vector]:
        """For each row of places: the limit's variance, and the variances of their data."""
        among = self.covariance[sets[:, :, None], sets[:, None, :]]
        with_limit, identity = self.covariance[sets, -1], np.eye(sets.shape[1])
        among = among * (1 + 1e-10 * identity)
        left = seconds - self.setups[sets].sum(axis=1, keepdims=True)
        noises, shares = self.noises[sets], np.ones(sets.shape)
        for _ in range(_ITERATIONS if noises.any() else 1):
            variances = noises * shares.sum(axis=1, keepdims=True) / (left * shares)
            matrices = among + variances[:, None] * identity
            weights = np.linalg.solve(matrices, with_limit[..., None])[..., 0]
            shares = np.abs(weights) * np.sqrt(noises) + 1e-30
        remaining = np.maximum(self.covariance[-1, -1] - (weights * with_limit).sum(axis=1), 0)
        enough = _NEGLIGIBLE**2 * remaining[:, None] / (weights**2 + 1e-30)
        return remaining, np.maximum(variances, enough / sets.shape[1])
