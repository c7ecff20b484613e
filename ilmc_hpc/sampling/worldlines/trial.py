"""Trial states of impurities at a and b, where s = b - a, and the basis of their orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from cython_kernels.basis import Basis
from cython_kernels.matrices import OrbitalAlgebra
from cython_kernels.terms import Terms
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Impurity, Sector, System
from ilmc_hpc.sampling.momenta import laplacian, wave_pairs
from ilmc_hpc.sampling.plan import Arrays
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.sampling.worldlines.turning import turned_basis, turned_separations

PROFILES = 4
_FAST, _WAVES_WHEN_FAST = 1.5, 120  # -nabla^2 of the total momentum
Scalars = NDArray[Any]  # real or complex


@dataclass(frozen=True)
class BasisTables:
    """The arrays from which the kernels build a basis."""

    profiles: NDArray[np.float64]  # [orbit, profile]
    shapes: NDArray[np.float64]  # [local function, step and profile]
    wave_pairs: NDArray[np.int64]  # [pair, axis]

    def build(self, system: System) -> Basis:
        geometry = geometry_of(system.lattice)
        profiles = self.profiles[geometry.orbits]
        return Basis(geometry, len(system.impurities), profiles, self.shapes, self.wave_pairs)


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


def wanted_waves(system: System, sector: Sector) -> int:
    """How many waves a basis should have at least."""
    # With one impurity a wave costs little, and those above the sea let it scatter.
    count = system.bath.total * (3 - len(system.impurities))
    # A gradient gives a bound fermion its share of a small momentum, but not of a large one.
    is_fast = sector.momentum and laplacian(np.array(sector.momentum), system.lattice.size) > _FAST
    count += _WAVES_WHEN_FAST if is_fast and count else 0
    return min(max(count, 2), system.lattice.volume)


def local_function_count(lattice: Lattice) -> int:
    return PROFILES + lattice.dimensions


def basis_tables(system: System, last_shell: int) -> BasisTables:
    """Waves up to a shell, the profiles themselves, and the gradient of the widest.

    The gradient lets a bound fermion share its impurity's recoil.
    """
    lattice = system.lattice
    shapes = np.zeros((local_function_count(lattice), *_shape_axes(lattice)))
    shapes[range(PROFILES), 0, range(PROFILES)] = 1
    for axis, shape in enumerate(shapes[PROFILES:]):
        shape[1 + 2 * axis, 0], shape[2 + 2 * axis, 0] = 1, -1
    return BasisTables(
        _profiles(system), shapes.reshape(len(shapes), -1), wave_pairs(lattice, last_shell)
    )


def waves_only(lattice: Lattice, pairs: NDArray[np.int64]) -> BasisTables:
    profiles = np.zeros((geometry_of(lattice).orbit_count, PROFILES))
    return BasisTables(profiles, np.zeros((0, np.prod(_shape_axes(lattice)))), pairs)


def _shape_axes(lattice: Lattice) -> tuple[int, int]:
    return 2 * lattice.dimensions + 1, PROFILES


def _profiles(system: System) -> NDArray[np.float64]:
    """Functions 1 / (shift + 1 - K_impurity K_bath), from the weakest dimer's to near a contact.

    Their shifts cover what a dimer has, also inside a trimer whose third particle moves.
    """
    lattice = system.lattice
    shifts = {each: dimer_shift(system, each) for each in system.impurities}
    weakest = min(shifts, key=lambda each: shifts[each])
    gaps = _pair_gaps(system, weakest)
    highest = max(gaps.max(), 8 * max(shifts.values()))
    ladder = np.geomspace(shifts[weakest], highest, PROFILES)
    spectra = 1 / (ladder + gaps[..., None])
    profiles = np.fft.ifftn(spectra, axes=range(lattice.dimensions)).real.reshape(-1, PROFILES)
    return np.asarray(profiles / np.linalg.norm(profiles, axis=0))[geometry_of(lattice).orbit_sites]


def dimer_shift(system: System, impurity: Impurity) -> float:
    """The dimer's step factor in this box, less 1; or the scale of the box if that is larger."""
    gaps = _pair_gaps(system, impurity)
    strength = -system.lattice.alpha * impurity.bath_coupling
    floor = float(gaps.flat[1]) / 8

    def excess(shift: float) -> float:
        return float(strength * np.mean(1 / (shift + gaps)) - 1)

    return float(brentq(excess, floor, 2 * strength, xtol=1e-14)) if excess(floor) > 0 else floor


def _pair_gaps(system: System, impurity: Impurity) -> NDArray[np.float64]:
    lattice = system.lattice
    return 1 - lattice.free_factors(impurity.mass) * lattice.free_factors(system.bath.mass)
