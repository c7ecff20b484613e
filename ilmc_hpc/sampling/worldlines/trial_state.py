"""Slater-Jastrow trial states of impurities at a and b, where s = b - a:

    psi = exp(iP.a) sum_k w_k f_k(s) det[ sum_j chi_j(r; a, b) C_k,jn(s) ]

f is the Jastrow factor, called `amplitudes` in the code and in stored plans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.matrices import OrbitalAlgebra
from cython_kernels.worldlines.terms import Terms
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.levels import guided_weights
from ilmc_hpc.sampling.worldlines.basis import BasisTables
from ilmc_hpc.sampling.worldlines.images import (
    rotated_bases,
    rotated_basis,
    rotated_separations,
    turned,
    turns_of,
)
from ilmc_hpc.variational.tasks import Arrays

Scalars = NDArray[Any]  # real or complex
Separations = NDArray[np.int64] | slice


@dataclass(frozen=True)
class SlaterState:
    """exp(iP.a) f(s) det[basis(a, b) C(s)]. With one impurity, s takes the single value 0."""

    basis: BasisTables
    coefficients: Scalars  # [s, basis function, orbital], giving orthonormal orbitals
    amplitudes: Scalars  # [s]

    def image(self, system: System, rotation: int, at: Separations = slice(None)) -> "SlaterState":
        """It may be wanted `at` some separations only."""
        local, waves = len(self.basis.shapes), self.basis.wave_pairs
        rows, signs = rotated_basis(system, local, waves, rotation)
        separations = rotated_separations(system, rotation)[at]
        coefficients = signs[:, None] * self.coefficients[separations[:, None], rows]
        coefficients = turned(system, self.basis, coefficients, rotation, at)
        return SlaterState(self.basis, coefficients, self.amplitudes[separations])


@dataclass(frozen=True)
class TrialState:
    """A weighted sum of terms, each a Slater state rotated by a symmetry of the cube.

    A state does not exist at the separations where its coefficients are zero.
    """

    basis: BasisTables
    coefficients: Scalars  # [state, s, basis function, orbital]
    amplitudes: Scalars  # [state, s], or [level, state, s] up to the level that is wanted
    terms: NDArray[np.int64]  # [term, (state, rotation)]
    weights: Scalars  # [term]

    @classmethod
    def of(
        cls, states: Sequence[SlaterState], terms: Sequence[tuple[int, int]] = ((0, 0),)
    ) -> "TrialState":
        """With every weight 1."""
        coefficients = np.array([state.coefficients for state in states])
        amplitudes = np.array([state.amplitudes for state in states])
        return cls(states[0].basis, coefficients, amplitudes, np.array(terms), np.ones(len(terms)))

    def state(self, index: int) -> SlaterState:
        return SlaterState(self.basis, self.coefficients[index], self.amplitudes[index])

    def weighted_terms(self, system: System, at: Separations = slice(None)) -> list[SlaterState]:
        images = (self.state(k).image(system, rotation, at) for k, rotation in self.terms)
        return [
            replace(image, amplitudes=weight * image.amplitudes)
            for image, weight in zip(images, self.weights, strict=True)
        ]

    def with_terms(self, chosen: Sequence[int]) -> "TrialState":
        """Only these terms and the states that they need, with real orbitals if they are real."""
        states = list(dict.fromkeys(self.terms[chosen, 0].tolist()))
        terms = np.array(
            [(states.index(state), rotation) for state, rotation in self.terms[chosen]]
        )
        coefficients = self.coefficients[states]
        if not (self.basis.is_twisted or coefficients.imag.any()):
            coefficients = coefficients.real.copy()
        amplitudes, weights = self.amplitudes[states], self.weights[chosen]
        return TrialState(self.basis, coefficients, amplitudes, terms, weights)

    def level_amplitudes(self, system: System) -> Scalars:
        """[level, term, s], with the weights."""
        flat = self.amplitudes.reshape(-1, math.prod(self.amplitudes.shape[-2:]))
        return np.asarray(self.weights[:, None] * flat.take(self.tables(system), axis=1))

    def term_amplitudes(self, system: System) -> Scalars:
        """[term, s]: those of the only level, or else what a chain is to sample for them all."""
        return guided_weights(self.level_amplitudes(system))

    def exists(self, system: System) -> NDArray[np.bool_]:
        """[term, s]"""
        has_orbitals = self.coefficients.any(axis=(2, 3)) | (not system.bath.total)
        return np.asarray(has_orbitals.ravel()[self.tables(system)])

    def kernel_terms(self, system: System) -> Terms:
        states, separations, functions, orbitals = self.coefficients.shape
        return Terms(
            OrbitalAlgebra(orbitals, np.iscomplexobj(self.coefficients)),
            self.coefficients.reshape(states * separations, functions, orbitals),
            self.tables(system),
            *rotated_bases(system, self.basis, self.terms[:, 1]),
            self.term_amplitudes(system),
            turns_of(system, self.terms[:, 1]),
            len(self.basis.shapes),
        )

    def to_arrays(self) -> Arrays:
        own = {name: array for name, array in vars(self).items() if name != "basis"}
        return vars(self.basis) | own

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TrialState":
        basis = BasisTables(*(arrays[field.name] for field in fields(BasisTables)))
        return cls(basis, *(arrays[field.name] for field in fields(cls)[1:]))

    def tables(self, system: System) -> NDArray[np.int64]:
        """[term, s]: the state and the separation to read, as one index."""
        rotations, places = np.unique(self.terms[:, 1], return_inverse=True)
        separations = np.array([rotated_separations(system, turn) for turn in rotations])
        return np.asarray(separations.shape[1] * self.terms[:, :1] + separations[places])
