"""Lowers the free energy F = -T ln sum_n exp(-E_n / T) of the levels that a sum of terms spans.

T is a fictitious temperature. Every level within a few T of the lowest is resolved together with
it, whatever its symmetry. The weights always solve the eigenproblem, so only the terms are varied:

    d lambda_n = w_n^H (dM - lambda_n dN) w_n,    with N the overlaps.

For an excited level, F is a weighted sum of the lowest few energies instead. It is taken as
sum_n weight_n (1 - lambda_n) / a_t, in which a level that the terms lack counts with lambda = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.variational.optimisers import minimised
from ilmc_hpc.variational.subspace import Floats, Scalars, Spectrum, Subspace
from ilmc_hpc.variational.tasks import Arrays, Output


class Slopes(NamedTuple):
    """dF = sum_n by_factor_n w_n^H (dM - lambda_n dN) w_n + sum_k by_size_k d size_k."""

    spectrum: Spectrum
    by_factor: Floats
    by_size: Floats

    def by_entry(self) -> Scalars:
        """[(N, M), k, l]: the derivatives by the entries of both matrices."""
        vectors = self.spectrum.weights
        by_level = -self.spectrum.factors * self.by_factor, self.by_factor
        return np.array([(vectors.conj() * slope) @ vectors.T for slope in by_level])


class Terms(Protocol):
    """The terms of an ansatz in one sector. Some of them are an array [term, ...]."""

    def read(self, arrays: Arrays) -> Scalars:
        """The terms of a stored sum."""

    def written(self, terms: Scalars, weights: Scalars) -> Arrays:
        """The arrays that store a sum, with the weights [term, level]."""

    def offered(
        self, terms: Scalars, count: int, shared: Sequence[Arrays], random: np.random.Generator
    ) -> Scalars:
        """New terms, of which `count` will join these. `shared` are other low states."""

    def normalised(self, terms: Scalars) -> Scalars:
        """The same terms up to their norms, with orthonormal orbitals."""

    def subspace(self, terms: Scalars) -> Subspace: ...

    def differentiated(self, terms: Scalars) -> tuple[Subspace, Callable[[Slopes], Scalars]]:
        """The subspace, and a function that gives the gradient of F by the terms."""

    def preconditioner(self, terms: Scalars, shares: Floats) -> Callable[[Scalars], Scalars]:
        """A symmetric linear map to changes of the terms, from variables of like curvature.

        `shares` are those of the terms in the occupied levels.
        """

    def cancellation(self, terms: Scalars, subspace: Subspace, weights: Scalars) -> float:
        """About 1 / sign at L_t = 0, for a normalised sum."""


@dataclass(frozen=True)
class FreeEnergy:
    """Energies are in MeV."""

    space: Terms
    resolution: float  # the gain that is too small to matter
    penalty: float  # that of `Subspace.spectrum`
    temperature: float = 0.0
    weights: tuple[float, ...] = ()  # of the lowest levels, which replace the temperature

    def occupied(self, subspace: Subspace) -> tuple[Spectrum, Floats, float]:
        """The levels, dF / dE_n of each, and F."""
        spectrum = subspace.spectrum(self.penalty)
        if not self.weights:
            return spectrum, *spectrum.occupations(self.temperature)
        count = len(spectrum.factors)
        occupations = np.pad(self.weights, (0, count))[:count] * spectrum.factors
        value = subspace.inverse_time_step * (sum(self.weights) - occupations.sum())
        return spectrum, occupations, float(value)

    def value_and_gradient(self, terms: Scalars) -> tuple[float, Scalars]:
        subspace, gradient = self.space.differentiated(terms)
        spectrum, occupations, value = self.occupied(subspace)
        by_factor = -subspace.inverse_time_step * occupations / spectrum.factors
        by_size = self.penalty * np.abs(spectrum.weights) ** 2 @ (occupations / spectrum.factors)
        return value, gradient(Slopes(spectrum, by_factor, by_size))

    def grown(
        self,
        own: Arrays,
        shared: Sequence[Arrays],
        count: int,
        window: float,
        random: np.random.Generator,
    ) -> Output:
        """`lowered`, for a stored sum and the terms that its ansatz offers."""
        terms = self.space.read(own)
        offered = terms[:0]
        if count > len(terms):
            offered = self.space.offered(terms, count - len(terms), shared, random)
        return self.lowered(terms, offered, count, window)

    def lowered(self, terms: Scalars, offered: Scalars, count: int, window: float = 0.0) -> Output:
        """Extends the terms to `count` by the best of those offered, and optimises them all.

        It stores the levels up to `window` above the last one of full weight. Their number is
        "held", and the "energies" go on with those of any higher levels that have a weight.
        """
        space, every = self.space, self.space.normalised(np.concatenate([terms, offered]))
        subspace = space.subspace(every)
        chosen = subspace.best_terms(len(terms), count, lambda some: self.occupied(some)[2])
        if not chosen or not subspace.among(chosen).spectrum(self.penalty).has_energy:
            return Output({"energies": []})
        subspace = subspace.among(chosen)
        terms = self._optimised(every[chosen], subspace) if every.size else every[chosen]

        subspace = space.subspace(terms)
        penalised = subspace.spectrum(self.penalty)
        main = min(max(self.weights.count(1.0), 1), len(penalised.energies)) - 1
        # The penalty is a perturbation too, and mixes levels whose splitting is smaller than it.
        is_low = penalised.energies <= penalised.energies[main] + window
        spectrum = subspace.diagonalised(penalised.weights[:, is_low])
        held, own = len(spectrum.energies), spectrum.weights[:, main]
        higher = penalised.energies[held : len(self.weights)]
        findings = {
            "energies": [*spectrum.energies.tolist(), *higher.tolist()],
            "held": held,
            "cancellation": space.cancellation(terms, subspace, own),
            "terms": len(terms),
        }
        shares = (subspace.sizes * np.abs(own) ** 2).reshape(len(terms), -1).sum(axis=1)
        heaviest = np.argsort(-shares, kind="stable")
        weights = spectrum.weights[subspace.rows(heaviest)]
        return Output(findings, space.written(terms[heaviest], weights))

    def _optimised(self, terms: Scalars, subspace: Subspace) -> Scalars:
        spectrum, occupations, _ = self.occupied(subspace)
        shares = subspace.sizes * (np.abs(spectrum.weights) ** 2 @ occupations)
        change = self.space.preconditioner(terms, shares)

        def objective(variables: Scalars) -> tuple[float, Scalars]:
            value, gradient = self.value_and_gradient(terms + change(variables))
            return value, change(gradient)

        evaluations, tolerance = SETTINGS.search.evaluations, 1e-6 * self.resolution
        found = minimised(objective, np.zeros_like(terms), evaluations, tolerance)
        return self.space.normalised(terms + change(found))
