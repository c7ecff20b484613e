"""The largest eigenvalue of a Hermitian operator, by the plain Lanczos recurrence.

ARPACK would hold twenty vectors and orthogonalise against them all. One extreme eigenvalue needs
neither. A small residual shows only that some level is near, so the recurrence stops on a bound
for the levels beyond it instead. Its vectors are p_k(M) v for the start v, with orthonormal
polynomials p_k. For z above all Ritz values, the weight of v on the eigenvalues from z upwards is

    sum over z_i >= z of |<i|v>|^2  <=  1 / sum_k p_k(z)^2

(the Chebyshev-Markov-Stieltjes inequality). Once that is less than the weight which v is known to
have on the leading eigenvector, no eigenvalue lies beyond z, however close the levels are.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal, get_blas_funcs

from ilmc_hpc.exact import progress

Vector = NDArray[Any]  # real or complex, as `allowed` makes it
Operator = Callable[[Vector], Vector]

_MAX_STEPS = 1_000_000
_ROUNDING = 1e-14  # of the operator's norm
# A random unit vector's overlap with a given one is under this / sqrt(size) less often than this.
_MISS_PROBABILITY = 1e-3
# A projection leaves rounding errors outside its subspace. They matter in a remainder this small.
_SMALL_REMAINDER = 1e-4
_RESOLVENT_RESIDUAL = 1e-6  # relative; the error of an expectation is of second order in it


def orthogonal_to(known: Sequence[Vector], vector: Vector) -> Vector:
    """The part of the vector outside the span of these orthonormal ones."""
    for member in known:
        vector = vector - np.vdot(member, vector) * member
    return vector


@dataclass(frozen=True)
class Lanczos:
    """`least_weight` bounds the start's squared overlap with the leading eigenvector from below.

    `allowed` projects on a subspace. It follows every step, or rounding would leave it.
    Tolerances are relative to the `magnitude` of an eigenvalue.
    """

    apply: Operator
    start: Vector
    least_weight: float
    allowed: Operator = np.asarray
    magnitude: Callable[[float], float] = abs

    @classmethod
    def from_random(
        cls,
        apply: Operator,
        size: int,
        allowed: Operator = np.asarray,
        magnitude: Callable[[float], float] = abs,
        seed: int = 0,
    ) -> "Lanczos":
        """An isotropic start overlaps every level, whatever its symmetry or its place."""
        start = np.random.default_rng(seed).standard_normal(size)
        return cls(apply, start, _MISS_PROBABILITY**2 / size, allowed, magnitude)

    def eigenvalue(self, tolerance: float, ignore_below: float = -math.inf) -> float:
        """To a relative `tolerance`. A result under `ignore_below` is only a lower bound."""
        return self._converge(tolerance, ignore_below, needs_vector=False)[0]

    def eigenpair(
        self, tolerance: float, ignore_below: float = -math.inf
    ) -> tuple[float, Vector] | None:
        """None if the eigenvalue is under `ignore_below`.

        It runs the recurrence a second time to sum up the vector, which saves storing them all.
        """
        value, coefficients = self._converge(tolerance, ignore_below, needs_vector=True)
        if value < ignore_below:
            return None
        vector = np.zeros_like(self.allowed(self.start))
        axpy = get_blas_funcs("axpy", (vector,))
        for coefficient, (krylov, _, _) in zip(coefficients, self._recurrence(), strict=False):
            vector = axpy(krylov, vector, a=coefficient)
        return value, vector / np.linalg.norm(vector)

    def resolvent(self, z: float, width: float) -> tuple[float, float]:
        """The start's expectation of 1 / (z - M), without the eigenvalues within `width` of z.

        The share of its norm that this covers is returned too. The Ritz values and their weights
        are a Gauss quadrature of the start's spectrum, so z may lie inside that.
        """
        for diagonal, couplings, norm in self._checkpoints():
            values, vectors = eigh_tridiagonal(diagonal, couplings[:-1])
            is_far = abs(z - values) > width
            first, last = vectors[0, is_far], vectors[-1, is_far]
            amplitudes = first / (z - values[is_far])
            residual = couplings[-1] * abs(last @ amplitudes)
            if residual <= _RESOLVENT_RESIDUAL or couplings[-1] <= _ROUNDING * norm:
                break
        return float(first @ amplitudes), float(first @ first)

    def _converge(
        self, tolerance: float, ignore_below: float, needs_vector: bool
    ) -> tuple[float, Vector]:
        for diagonal, couplings, norm in self._checkpoints():
            step, coupling = len(diagonal) - 1, couplings[-1]
            values, vectors = eigh_tridiagonal(
                diagonal, couplings[:-1], select="i", select_range=(step, step)
            )
            value, coefficients = float(values[0]), vectors[:, 0].astype(np.float64)
            margin = max(tolerance * abs(self.magnitude(value)), _ROUNDING * norm)
            ceiling, residual = value + margin, coupling * abs(coefficients[-1])
            # If the start happens to have less weight than it was thought to, the bound would pass
            # as soon as the level appears. Only the residual then shows that it has converged.
            is_faint = coefficients[0] ** 2 < 2 * self.least_weight
            is_precise = residual <= margin or not (needs_vector or is_faint)
            if coupling <= _ROUNDING * norm or (
                (is_precise or ceiling < ignore_below)
                and self._has_none_beyond(max(ceiling, ignore_below), diagonal, couplings)
            ):
                break
        return value, coefficients

    def _checkpoints(self) -> Iterator[tuple[list[float], list[float], float]]:
        """The tridiagonal matrix and a bound on its norm, now and then, and once it is complete."""
        diagonal: list[float] = []
        couplings: list[float] = []
        norm, next_check = 0.0, 0
        for step, (_, level, coupling) in enumerate(islice(self._recurrence(), _MAX_STEPS)):
            diagonal.append(level)
            couplings.append(coupling)
            norm = max(norm, abs(level) + 2 * coupling)
            if step >= next_check or coupling <= _ROUNDING * norm:
                next_check = step + 3 + step // 16  # a check costs more with every step
                yield diagonal, couplings, norm
        raise RuntimeError(f"Lanczos did not converge in {_MAX_STEPS} steps")

    def _has_none_beyond(
        self, z: float, diagonal: Sequence[float], couplings: Sequence[float]
    ) -> bool:
        """b_k p_(k+1) = (z - a_k) p_k - b_(k-1) p_(k-1), with p_0 = 1."""
        behind, polynomial, total = 0.0, 1.0, 1.0
        for level, coupling in zip(diagonal, couplings, strict=True):
            following = ((z - level) * polynomial - behind) / coupling
            behind, polynomial = coupling * polynomial, following
            total += polynomial * polynomial
            if total * self.least_weight > 1:
                return True
        return False

    def _recurrence(self) -> Iterator[tuple[Vector, float, float]]:
        """Each Krylov vector, its diagonal element, and its coupling to the next."""
        current = self.allowed(self.start)
        current = current / np.linalg.norm(current)
        previous, coupling = np.zeros_like(current), 0.0
        axpy = get_blas_funcs("axpy", (current,))
        while True:
            progress.step()
            following = axpy(previous, self.apply(current), a=-coupling)
            level = float(np.vdot(current, following).real)
            following = axpy(current, following, a=-level)
            before = math.sqrt(np.vdot(following, following).real)
            following = self.allowed(following)
            coupling = math.sqrt(np.vdot(following, following).real)
            if coupling < _SMALL_REMAINDER * before:
                following = self.allowed(following)
            yield current, level, coupling
            following /= coupling
            previous, current = current, following
