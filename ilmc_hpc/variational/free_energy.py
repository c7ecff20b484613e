"""Lowers the free energy F = -T ln sum_n exp(-E_n / T) of the levels that a sum of terms spans.

T is a fictitious temperature. Every level within a few T of the lowest is resolved together with
it, whatever its symmetry. The weights always solve the eigenproblem, so only the terms are varied:

    d lambda_n = w_n^H (dM - lambda_n dN) w_n,    with N the overlaps.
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

    def rotated_overlaps(
        self, levels: Sequence[tuple[Arrays, int]], rotations: Sequence[int]
    ) -> Scalars:
        """[rotation, i, j]: <i|U(rotation)|j>. A level is a stored sum, and an index in it."""


@dataclass(frozen=True)
class FreeEnergy:
    """Energies are in MeV."""

    space: Terms
    resolution: float  # the gain that is too small to matter
    penalty: float  # that of `Subspace.spectrum`
    temperature: float = 0.0

    def value_and_gradient(self, terms: Scalars) -> tuple[float, Scalars]:
        subspace, gradient = self.space.differentiated(terms)
        spectrum = subspace.spectrum(self.penalty)
        occupations, value = spectrum.occupations(self.temperature)
        by_factor = -subspace.inverse_time_step * occupations / spectrum.factors
        by_size = self.penalty * np.abs(spectrum.weights) ** 2 @ (occupations / spectrum.factors)
        return value, gradient(Slopes(spectrum, by_factor, by_size))

    def lowered(self, terms: Scalars, offered: Scalars, count: int, window: float = 0.0) -> Output:
        """Extends the terms to `count` by the best of those offered, and optimises them all.

        It stores the levels up to `window` above the lowest, and finds their "energies".
        """
        space, every = self.space, self.space.normalised(np.concatenate([terms, offered]))
        subspace = space.subspace(every)
        chosen = subspace.best_terms(len(terms), count, self.temperature, self.penalty)
        if not chosen or not subspace.among(chosen).spectrum(self.penalty).has_energy:
            return Output({"energies": []})
        terms = self._optimised(every[chosen], subspace.among(chosen))

        subspace = space.subspace(terms)
        penalised = subspace.spectrum(self.penalty)
        # The penalty is a perturbation too, and mixes levels whose splitting is smaller than it.
        is_low = penalised.energies <= penalised.energies[0] + window
        spectrum = subspace.diagonalised(penalised.weights[:, is_low])
        lowest = spectrum.weights[:, 0]
        findings = {
            "energies": spectrum.energies.tolist(),
            "cancellation": space.cancellation(terms, subspace, lowest),
            "terms": len(terms),
        }
        heaviest = np.argsort(-subspace.sizes * np.abs(lowest) ** 2, kind="stable")
        return Output(findings, space.written(terms[heaviest], spectrum.weights[heaviest]))

    def _optimised(self, terms: Scalars, subspace: Subspace) -> Scalars:
        spectrum = subspace.spectrum(self.penalty)
        occupations = spectrum.occupations(self.temperature)[0]
        shares = subspace.sizes * (np.abs(spectrum.weights) ** 2 @ occupations)
        change = self.space.preconditioner(terms, shares)

        def objective(variables: Scalars) -> tuple[float, Scalars]:
            value, gradient = self.value_and_gradient(terms + change(variables))
            return value, change(gradient)

        evaluations, tolerance = SETTINGS.search.evaluations, 1e-6 * self.resolution
        found = minimised(objective, np.zeros_like(terms), evaluations, tolerance)
        return self.space.normalised(terms + change(found))
