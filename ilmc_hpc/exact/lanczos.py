"""The largest eigenvalue of a real symmetric operator, by the plain Lanczos recurrence.

ARPACK would hold twenty vectors and orthogonalise against them all. One extreme eigenvalue needs
neither, provided that the recurrence stops when it has converged.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

Vector = NDArray[np.float64]
Operator = Callable[[Vector], Vector]

_MAX_STEPS = 50_000
_ROUNDING = 1e-14
# An eigenvalue is out of the race once its residual is this small a part of its distance behind.
_DECISIVE = 0.02


@dataclass(frozen=True)
class Lanczos:
    """`allowed` projects on a subspace. It follows every step, or rounding would leave it."""

    apply: Operator
    start: Vector
    allowed: Operator = np.asarray

    def eigenvalue(self, tolerance: float, ignore_below: float = -math.inf) -> float:
        """Stops at a residual of `tolerance` times the width of the spectrum.

        The error is about the residual squared over the gap. A result under `ignore_below` is
        only a lower bound.
        """
        return self._converge(tolerance, ignore_below)[0]

    def eigenpair(self, tolerance: float) -> tuple[float, Vector]:
        """Runs the recurrence a second time to sum up the vector, which saves storing them all."""
        value, coefficients = self._converge(tolerance, -math.inf)
        vector = np.zeros_like(self.start)
        for coefficient, (krylov, _, _) in zip(coefficients, self._recurrence(), strict=False):
            vector += coefficient * krylov
        return value, vector / np.linalg.norm(vector)

    def _converge(self, tolerance: float, ignore_below: float) -> tuple[float, Vector]:
        diagonal: list[float] = []
        couplings: list[float] = []
        for step, (_, level, coupling) in enumerate(islice(self._recurrence(), _MAX_STEPS)):
            diagonal.append(level)
            values, vectors = eigh_tridiagonal(
                diagonal, couplings, select="i", select_range=(step, step)
            )
            couplings.append(coupling)
            value, coefficients = float(values[0]), vectors[:, 0].astype(np.float64)
            width = 4 * max(couplings)
            enough = max(tolerance * width, _ROUNDING * abs(value))
            if step >= 8:  # before that the spectrum has hardly been probed
                enough = max(enough, _DECISIVE * (ignore_below - value))
            if coupling * abs(coefficients[-1]) <= enough:
                return value, coefficients
        raise RuntimeError(f"Lanczos did not converge in {_MAX_STEPS} steps")

    def _recurrence(self) -> Iterator[tuple[Vector, float, float]]:
        """Each Krylov vector, its diagonal element, and its coupling to the next."""
        current = self.allowed(self.start)
        current = current / np.linalg.norm(current)
        previous, coupling = np.zeros_like(current), 0.0
        while True:
            following = self.apply(current)
            following -= coupling * previous
            level = float(current @ following)
            following -= level * current
            following = self.allowed(following)
            coupling = float(np.linalg.norm(following))
            yield current, level, coupling
            following /= coupling
            previous, current = current, following
