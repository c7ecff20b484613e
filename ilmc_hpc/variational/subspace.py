"""The levels that some terms span, from the generalised eigenproblem at L_t = 0:

    sum_l <k|M|l> w_l = lambda sum_l <k|l> w_l,        E = -ln(lambda) / a_t.

Projection removes a level that lies Delta above the lowest only after 1 / (Delta a_t) steps, which
for the splittings of an open shell no run can afford. The eigenproblem separates them beforehand.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from ilmc_hpc.settings import SETTINGS

Floats = NDArray[np.float64]
Scalars = NDArray[Any]  # real or complex

_ROUNDED_NORM = 1e-9  # of a combination of terms, below which rounding decides its energy
_LEAST_FACTOR = 1e-300  # stands for a step factor that has no logarithm


@dataclass(frozen=True)
class Spectrum:
    """Orthonormal levels, in rising order."""

    factors: Floats  # lambda
    energies: Floats  # MeV
    weights: Scalars  # [term, level]

    @property
    def has_energy(self) -> bool:
        """False if no step factor is positive, as at a high momentum and a coarse time step."""
        return bool(self.factors[0] > _LEAST_FACTOR)

    def occupations(self, temperature: float) -> tuple[Floats, float]:
        """The Boltzmann weights, and the free energy -T ln sum_n exp(-E_n / T). T is in MeV."""
        if not temperature:
            return np.eye(len(self.energies))[0], float(self.energies[0])
        odds = np.exp((self.energies[0] - self.energies) / temperature)
        return odds / odds.sum(), float(self.energies[0] - temperature * np.log(odds.sum()))


@dataclass(frozen=True)
class Subspace:
    """The overlaps of some terms, and M between them.

    A term may have several `parts`, each with a weight of its own. They have consecutive rows.
    """

    overlaps: Scalars
    elements: Scalars
    sizes: Floats  # [term]: its squared norm, before any phases within it cancel
    inverse_time_step: float  # MeV
    parts: int = 1

    def rows(self, terms: Sequence[int] | NDArray[np.intp]) -> NDArray[np.intp]:
        return (self.parts * np.array(terms, np.intp)[:, None] + np.arange(self.parts)).ravel()

    def among(self, terms: Sequence[int]) -> "Subspace":
        rows = self.rows(terms)
        block, sizes = np.ix_(rows, rows), self.sizes[rows]
        return replace(
            self, overlaps=self.overlaps[block], elements=self.elements[block], sizes=sizes
        )

    def step_factor(self, weights: Scalars) -> float:
        norm = np.vdot(weights, self.overlaps @ weights).real
        return float(np.vdot(weights, self.elements @ weights).real / norm)

    def cancellation(self, weights: Scalars) -> float:
        """The factor by which the terms of a normalised state cancel each other."""
        return float(np.abs(weights) @ np.abs(self.overlaps) @ np.abs(weights))

    def spectrum(self, penalty: float = 0.0, least_norm: float = _ROUNDED_NORM) -> Spectrum:
        """Terms that cancel lower the average sign, and there are two ways to avoid them.

        `penalty` x sum_k |w_k|^2 size_k is added to each energy, in MeV. Combinations whose squared
        norm is below `least_norm` are left out.
        """
        scales = self.sizes**-0.5
        norms, axes = np.linalg.eigh(scales[:, None] * self.overlaps * scales)
        norms, axes = norms[norms > least_norm], axes[:, norms > least_norm]
        prices = penalty / self.inverse_time_step / norms
        return self.diagonalised(scales[:, None] * axes / np.sqrt(norms), prices)

    def diagonalised(self, states: Scalars, prices: Floats | float = 0.0) -> Spectrum:
        """Among orthonormal `states` [term, state], whose step factors are lowered by `prices`."""
        matrix = states.conj().T @ self.elements @ states - prices * np.eye(states.shape[1])
        factors, vectors = np.linalg.eigh(matrix)
        return self._positive(factors, lambda count: states @ vectors[:, ::-1][:, :count])

    def _positive(self, factors: Floats, weights: Callable[[int], Scalars]) -> Spectrum:
        """From rising step factors, and a function that gives the weights of the largest few."""
        count = max(int(np.count_nonzero(factors > 0)), 1)
        factors = np.maximum(factors[::-1][:count], _LEAST_FACTOR)
        return Spectrum(factors, -self.inverse_time_step * np.log(factors), weights(count))

    def best_terms(self, kept: int, count: int, value: Callable[["Subspace"], float]) -> list[int]:
        """The first `kept` terms, and then one by one those that lower this value most."""
        has_norm = self.overlaps.diagonal().real > 1e3 * _ROUNDED_NORM * self.sizes
        by_term = has_norm.reshape(-1, self.parts)
        chosen = list(range(kept))
        rest = [term for term in range(kept, len(by_term)) if by_term[term].any()]
        while rest and len(chosen) < count:
            chosen.append(min(rest, key=lambda term: value(self.among([*chosen, term]))))
            rest.remove(chosen[-1])
        return chosen

    def needed_terms(
        self, spectrum: Spectrum, level: int, gap: float, resolution: float, most: int
    ) -> tuple[list[int], Scalars]:
        """Few terms whose sum is nearly this level, heaviest first, and the weights of all terms.

        The error of a sum is sum_n p_n |E_n - E| exp(-(E_n - E) / gap), with p_n the share of level
        n. That is what remains after the time in which an excitation by `gap` decays.
        """
        settings = SETTINGS.search
        heights = spectrum.energies - spectrum.energies[level]
        harms = np.abs(heights) * np.exp(-np.maximum(heights, 0) / gap)
        is_wanted = np.abs(heights) < settings.degeneracy * resolution
        projection = spectrum.weights.conj().T @ self.overlaps

        def best_sum(terms: list[int]) -> tuple[float, Scalars]:
            sums = self.among(terms).spectrum(least_norm=settings.least_norm).weights
            shares = np.abs(projection[:, terms] @ sums) ** 2
            nearest = int(np.argmax(shares[is_wanted].sum(axis=0)))
            return float(harms @ shares[:, nearest]), sums[:, nearest]

        order, errors, rest = list[int](), list[float](), list(range(len(self.sizes)))
        while rest and len(order) < most and min(errors, default=np.inf) > resolution / 2:
            # Among terms that do equally well the first wins, whatever the rounding.
            order.append(min(rest, key=lambda k: round(best_sum([*order, k])[0] / resolution, 3)))
            rest.remove(order[-1])
            errors.append(best_sum(order)[0])
        enough = min(errors) + max(resolution / 2, settings.tolerated_share * errors[0])
        needed = order[: 1 + next(place for place, error in enumerate(errors) if error <= enough)]
        weights = np.zeros(len(self.sizes), complex)
        weights[needed] = best_sum(needed)[1]
        return sorted(needed, key=lambda term: -round(float(abs(weights[term])), 6)), weights


class SeparatedSubspace(Subspace):
    """Different parts of its terms are orthogonal. They are many, so it finds only low levels."""

    def spectrum(self, penalty: float = 0.0, least_norm: float = _ROUNDED_NORM) -> Spectrum:
        rows, shape = len(self.sizes), (len(self.sizes) // self.parts, self.parts)
        scales = self.sizes.reshape(shape).T[:, :, None] ** -0.5  # [part, term, 1]
        overlaps = np.einsum("kplp->pkl", self.overlaps.reshape(shape * 2))
        norms, axes = np.linalg.eigh(scales * overlaps * scales.swapaxes(1, 2))
        inverses = np.where(norms > least_norm, 1 / np.maximum(norms, least_norm), 0.0)
        axes = scales * axes * np.sqrt(inverses[:, None])

        def times_axes(matrix: Scalars) -> Scalars:
            """(matrix @ axes)^H, in which an axis is numbered [part, axis]."""
            by_part = matrix.reshape(rows, *shape).transpose(2, 1, 0)
            return np.asarray((axes.swapaxes(1, 2) @ by_part).reshape(rows, rows).conj())

        prices = np.where(inverses, penalty / self.inverse_time_step * inverses, 1.0)
        matrix = times_axes(times_axes(self.elements)) - np.diag(prices.ravel())
        first = max(rows - 2 * SETTINGS.search.most_levels, 0)
        factors, vectors = eigh(matrix, subset_by_index=(first, rows - 1))
        weights = (axes @ vectors.reshape(*axes.shape[:2], -1)).swapaxes(0, 1).reshape(rows, -1)
        return self._positive(factors, lambda count: weights[:, ::-1][:, :count])
