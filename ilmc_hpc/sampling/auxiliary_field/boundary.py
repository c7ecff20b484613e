"""Real orbitals with a twist: along each axis they are periodic or antiperiodic.

A function is stored at the folded coordinates (-L/2, L/2]. Beyond those it repeats, with the
factor -1 for each box length along an antiperiodic axis. Densities and fields stay periodic.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.dispersion import Kinetic, laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.rotations import point_group, site_permutations
from ilmc_hpc.symmetry.vectors import (
    Floats,
    Momentum,
    as_momentum,
    folded,
    site_coordinates,
    site_index,
)


@dataclass(frozen=True)
class Boundary:
    """The translations, rotations and convolutions of functions [..., site]."""

    lattice: Lattice
    twist: tuple[float, ...] = ()  # 0 or 1/2 on each axis; empty if all are periodic

    def signs(self, vectors: ArrayLike) -> Floats:
        """f(r) over the stored entry f[site_index(r)], for r along the last axis."""
        vectors, size = np.asarray(vectors), self.lattice.size
        if not self.twist:
            return np.ones(vectors.shape[:-1])
        wraps = (vectors - folded(vectors, size)) // size
        return np.asarray(1 - 4 * (wraps @ self.twist % 1))

    def moved(self, functions: Floats, by: ArrayLike) -> Floats:
        """f(r - by)"""
        origins = site_coordinates(self.lattice) - np.asarray(by)
        return functions.take(site_index(self.lattice, origins), axis=-1) * self.signs(origins)

    @cached_property
    def rotations(self) -> list[int]:
        """Those that take each antiperiodic axis to another."""
        group, twist = point_group(self.lattice.dimensions), self.twist
        return [g for g, turn in enumerate(group) if not twist or all(abs(turn) @ twist == twist)]

    @cached_property
    def rotation_signs(self) -> Floats:
        """[rotation, site]: with which `site_permutations` gives f(Rr)."""
        turns = point_group(self.lattice.dimensions).swapaxes(1, 2)
        return self.signs(site_coordinates(self.lattice) @ turns)

    def rotated(self, functions: Floats, rotation: int) -> Floats:
        """f(Rr)"""
        images: Floats = functions.take(site_permutations(self.lattice)[rotation], axis=-1)
        return images * self.rotation_signs[rotation] if self.twist else images

    def laplacian(self, kinetic: Kinetic = "nearest") -> Floats:
        """p^2 at the momenta of `convolved`."""
        return laplacian(self.lattice, kinetic, self.twist)

    def modes(self, functions: Floats) -> NDArray[np.complex128]:
        """[..., *shape]: the amplitudes of the momenta n + twist, as `numpy.fft.fftn` has them."""
        periodic = functions * self._waves.conj() if self.twist else functions
        cubes = periodic.reshape(*functions.shape[:-1], *self.lattice.shape)
        return np.fft.fftn(cubes, axes=self._axes)

    def functions(self, modes: NDArray[Any]) -> Floats:
        """The inverse of `modes`."""
        cubes = np.fft.ifftn(modes, axes=self._axes)
        periodic = cubes.reshape(*modes.shape[: -self.lattice.dimensions], self.lattice.volume)
        return np.asarray((periodic * self._waves if self.twist else periodic).real)

    def convolved(self, factors: Floats, functions: Floats) -> Floats:
        """With an even operator, given at every momentum."""
        if self.twist:
            return self.functions(factors * self.modes(functions))
        shape = self.lattice.shape
        modes = np.fft.rfftn(functions.reshape(-1, *shape), axes=self._axes)
        modes *= factors[..., : modes.shape[-1]]
        return np.fft.irfftn(modes, shape, self._axes).reshape(functions.shape)

    def overlaps(self, left: Floats, right: Floats) -> Floats:
        """[c, i, j]: the overlap of left function i with right function j moved by c."""
        if self.twist:
            overlaps = self.functions(self.modes(left)[:, None] * self.modes(right).conj())
        else:
            shape, axes = self.lattice.shape, self._axes
            first, second = (np.fft.rfftn(x.reshape(-1, *shape), axes=axes) for x in (left, right))
            overlaps = np.fft.irfftn(first[:, None] * second.conj(), shape, axes)
        return np.moveaxis(overlaps.reshape(len(left), len(right), -1), -1, 0)

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-self.lattice.dimensions, 0))

    @cached_property
    def _waves(self) -> NDArray[np.complex128]:
        return plane_wave(self.lattice, self.twist)


@lru_cache(maxsize=8)
def boundary_of(system: System) -> Boundary:
    """That of the bath's orbitals. Raises InputError if they would be complex."""
    twist = tuple(entry % 1 for entry in system.bath.twist)
    if any(entry % 0.5 for entry in twist):
        bath = "a Fermi sea this large"
        if system.has_bath_forces:
            bath = "a bath with forces"
        elif system.impurities:
            bath = "impurities among several species, or with smearing or the improved kinetic term"
        raise InputError(
            f"bath.twist = {list(system.bath.twist)} needs complex orbitals. The auxiliary fields, "
            f"which sample {bath}, have only real ones. "
            "Give a multiple of 0.5 on each axis, or use `ilmc exact`."
        )
    return Boundary(system.lattice, twist if any(twist) else ())


def antiperiodic_impurity(system: System) -> int | None:
    """The static impurity whose function is antiperiodic like the orbitals, if one is.

    It never hops, so its boundary has no effect on M. Beside an odd number of antiperiodic
    fermions this choice lets the whole be at rest, and so keeps the trial state real.
    """
    static = (who for who, impurity in enumerate(system.impurities) if impurity.is_static)
    return next(static, None) if system.bath.total % 2 and boundary_of(system).twist else None


def antiperiodic_particles(system: System) -> NDArray[np.bool_]:
    """[particle]: which functions of a term are antiperiodic along the twisted axes."""
    impurities = [who == antiperiodic_impurity(system) for who in range(len(system.impurities))]
    return np.array(impurities + [bool(boundary_of(system).twist)] * system.bath.total)


def rotated_terms(system: System, terms: Floats, rotation: int) -> Floats:
    """f(Rr) for every function of the terms [..., particle, site]."""
    images: Floats = terms.take(site_permutations(system.lattice)[rotation], axis=-1)
    if (boundary := boundary_of(system)).twist:
        images[..., antiperiodic_particles(system), :] *= boundary.rotation_signs[rotation]
    return images


def true_momentum(system: System, momentum: Momentum) -> tuple[float, ...]:
    """P + N twist. A static impurity takes up the twist's share, and leaves P = 0."""
    if system.has_static_impurity or not system.bath.twist:
        return momentum
    size = system.lattice.size
    shifts = system.bath.total * np.fmod(system.bath.twist, size)
    return tuple((as_momentum(momentum, size) + shifts).tolist())


def centre_phases(system: System, momentum: Momentum) -> NDArray[np.complex128]:
    """The weight of each centre in a state with this total momentum."""
    return plane_wave(system.lattice, true_momentum(system, momentum))


def plane_wave(lattice: Lattice, momentum: ArrayLike) -> NDArray[np.complex128]:
    """At the folded coordinates, for a momentum that need not be whole. Real values are exact."""
    turns = site_coordinates(lattice) @ np.asarray(momentum) % lattice.size
    phases = np.exp(2j * np.pi * turns / lattice.size)
    return np.asarray(np.where(2 * turns % lattice.size == 0, phases.real, phases))
