"""Trial states of impurities at a and b, where s = b - a."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.matrices import OrbitalAlgebra
from cython_kernels.terms import Terms
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.plan import Arrays
from ilmc_hpc.sampling.worldlines.basis import BasisTables
from ilmc_hpc.sampling.worldlines.turning import turned_basis, turned_separations

Scalars = NDArray[Any]  # real or complex


@dataclass(frozen=True)
class SlaterState:
    """exp(iP.a) f(s) det[basis(a, b) C(s)]. With one impurity, s takes the single value 0."""

    basis: BasisTables
    coefficients: Scalars  # [s, basis function, orbital], giving orthonormal orbitals
    amplitudes: Scalars  # [s]


@dataclass(frozen=True)
class TrialState:
    """A weighted sum of terms, each a Slater state turned by a symmetry of the cube."""

    basis: BasisTables
    coefficients: Scalars  # [state, s, basis function, orbital]
    amplitudes: Scalars  # [state, s]
    terms: NDArray[np.int64]  # [term, (state, turn)]
    weights: Scalars  # [term]

    @classmethod
    def of(
        cls, states: Sequence[SlaterState], terms: Sequence[tuple[int, int]] = ((0, 0),)
    ) -> "TrialState":
        """With every weight 1."""
        coefficients = np.array([each.coefficients for each in states])
        amplitudes = np.array([each.amplitudes for each in states])
        return cls(states[0].basis, coefficients, amplitudes, np.array(terms), np.ones(len(terms)))

    @property
    def first_state(self) -> SlaterState:
        return SlaterState(self.basis, self.coefficients[0], self.amplitudes[0])

    def term_amplitudes(self, system: System) -> Scalars:
        """[term, s], with the weights."""
        return np.asarray(self.weights[:, None] * self.amplitudes.ravel()[self._tables(system)])

    def kernel_terms(self, system: System) -> Terms:
        states, separations, functions, orbitals = self.coefficients.shape
        local, waves = len(self.basis.shapes), self.basis.wave_pairs
        turned = [turned_basis(system, local, waves, turn) for turn in self.terms[:, 1]]
        return Terms(
            OrbitalAlgebra(orbitals, np.iscomplexobj(self.coefficients)),
            self.coefficients.reshape(states * separations, functions, orbitals),
            self._tables(system),
            np.array([rows for rows, _ in turned]),
            np.array([signs for _, signs in turned]),
            self.term_amplitudes(system),
        )

    def to_arrays(self) -> Arrays:
        own = {name: each for name, each in vars(self).items() if name != "basis"}
        return vars(self.basis) | own

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TrialState":
        basis = BasisTables(*(arrays[each.name] for each in fields(BasisTables)))
        return cls(basis, *(arrays[each.name] for each in fields(cls)[1:]))

    def _tables(self, system: System) -> NDArray[np.int64]:
        """[term, s]: the state and the separation to read, as one index."""
        count = self.amplitudes.shape[1]
        return np.array([count * k + turned_separations(system, turn) for k, turn in self.terms])
