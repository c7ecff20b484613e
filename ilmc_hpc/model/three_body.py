"""Three distinct particles at rest in a box, reduced to equations in the spectator's momentum.

A pair's contact leaves only the third particle's momentum free. Only states with the full symmetry
of the cube are kept, which divides the number of unknowns by up to 48.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, permutations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, eigs

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.smearing import UNSMEARED, Smearing

Floats = NDArray[np.float64]


def orbit_count(lattice: Lattice) -> int:
    """How many momenta differ by more than a symmetry of the cube."""
    return math.comb(lattice.size // 2 + lattice.dimensions, lattice.dimensions)


@dataclass(frozen=True)
class Orbits:
    """The momenta of a lattice, up to reflections and permutations of the axes."""

    lattice: Lattice

    @cached_property
    def momenta(self) -> NDArray[np.int64]:
        """One member of each orbit, with rising components, in units of 2 pi / L. Zero is first."""
        components = range(self.lattice.size // 2 + 1)
        return np.array(list(combinations_with_replacement(components, self.lattice.dimensions)))

    @cached_property
    def sizes(self) -> Floats:
        reflections = np.where(2 * self.momenta % self.lattice.size, 2.0, 1.0).prod(axis=1)
        return np.asarray(reflections * [len(set(permutations(each))) for each in self.momenta])

    @cached_property
    def laplacian(self) -> Floats:
        return np.asarray(self.axis_laplacian(self.momenta).sum(axis=1))

    def axis_laplacian(self, components: NDArray[np.int64]) -> Floats:
        return np.asarray(2 - 2 * np.cos(2 * np.pi * components / self.lattice.size))

    def free_factors(self, mass: float) -> Floats:
        return 1 - self.lattice.hop_weight(mass) * self.laplacian

    def exchange_kernel(self, masses: tuple[float, float, float], step_factor: float) -> Floats:
        """(z - K1 K2 K3)^-1 between the pair that 1 watches and the pair that 2 watches.

        Rows and columns are the normalised orbits of the momenta of particles 1 and 2.
        """
        count, dimensions = self.momenta.shape
        components = np.arange(self.lattice.size // 2 + 1)[:, None, None]
        # By component of particle 1, axis of particle 2, its sign, and its orbit.
        signed = self.momenta.T[:, None, None, :] * np.array([1, -1])[:, None]
        third_hops = self.lattice.hop_weight(masses[2]) * self.axis_laplacian(components + signed)
        orders = np.array(list(permutations(range(dimensions))))
        first, second = self.free_factors(masses[0]), self.free_factors(masses[1])
        kernel = np.empty((count, count))
        for row, momentum in enumerate(self.momenta):
            both = first[row] * second
            denominator = (step_factor - both)[None, None, :]
            for axis, component in enumerate(momentum):
                hops = both * third_hops[orders[:, axis], component]
                denominator = denominator[:, :, None, :] + hops[:, None, :, :]
                denominator = denominator.reshape(len(orders), -1, count)
            kernel[row] = np.reciprocal(denominator, out=denominator).mean(axis=(0, 1))
        roots = np.sqrt(self.sizes / self.lattice.volume)
        kernel *= roots
        kernel *= roots[:, None]
        return kernel

    def pair_loop(self, exchange_kernel: Floats) -> Floats:
        """The same propagator from the rows' pair to itself, where it is diagonal."""
        roots = np.sqrt(self.sizes)
        return np.asarray(exchange_kernel @ roots / roots)


def inverse_strength_for_trimer(
    lattice: Lattice, mass: float, smearing: Smearing, energy: float
) -> float:
    """1/(-alpha C) for which three distinct particles of one mass have this negative energy."""
    orbits = Orbits(lattice)
    step_factor = math.exp(-energy / lattice.inverse_time_step)
    if smearing != UNSMEARED:
        smeared = _SmearedKernel(orbits, mass, smearing, step_factor)
        return _leading_eigenvalue(smeared.apply, smeared.start)
    exchange = orbits.exchange_kernel((mass, mass, mass), step_factor)
    loop, spectator = orbits.pair_loop(exchange), orbits.free_factors(mass)
    return _leading_eigenvalue(
        lambda amplitude: spectator * (loop * amplitude + 2 * (exchange @ amplitude)), loop
    )


def _leading_eigenvalue(apply: Callable[[Floats], Floats], start: Floats) -> float:
    size = len(start)
    if size < 12:  # too small for Arnoldi
        return float(np.linalg.eigvals([apply(unit) for unit in np.eye(size)]).real.max())
    operator = LinearOperator((size, size), matvec=apply, dtype=np.float64)
    values = eigs(operator, 1, which="LR", v0=start, ncv=10, tol=1e-11, return_eigenvectors=False)
    return float(values[0].real)


class _SmearedKernel:
    """The kernel for a smeared contact. It is too large to store, so it is applied in blocks.

    An amplitude f(q, r) stands for the pair wave S(k) S(k + q) cos((k + q/2) r), where q is the
    spectator's momentum, k that of one partner, and r a separation within the range of F^2.
    """

    def __init__(self, orbits: Orbits, mass: float, smearing: Smearing, step_factor: float) -> None:
        lattice = orbits.lattice
        self.orbits, self.smearing, self.step_factor = orbits, smearing, step_factor
        self.hop, self.spectator = lattice.hop_weight(mass), orbits.free_factors(mass)
        separations, self.profile = smearing.profile(lattice.dimensions)
        momenta = np.indices(lattice.shape).reshape(lattice.dimensions, -1).T
        momenta = np.where(2 * momenta > lattice.size, momenta - lattice.size, momenta)
        self.source = self._sources(momenta, separations)
        angles = 2 * np.pi / lattice.size * (momenta @ separations.T)
        own_angles = 2 * np.pi / lattice.size * (orbits.momenta @ separations.T)
        # cos(a + b/2) is the sum over the middle axis of waves(a) * half_waves(b).
        self.waves, self.own_waves = (
            np.stack([np.cos(each), np.sin(each)], axis=1) for each in (angles, own_angles)
        )
        self.half_waves, self.own_half_waves = (
            np.stack([np.cos(each / 2), -np.sin(each / 2)], axis=1) for each in (angles, own_angles)
        )
        self.laplacian = orbits.axis_laplacian(momenta).sum(axis=1)
        self.start = (self.profile * self.own_half_waves[:, 0]).ravel()

    def _sources(
        self, momenta: NDArray[np.int64], separations: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """Where f(q, r) is stored for every q: the symmetry that sorts q is applied to r too."""
        order = np.argsort(np.abs(momenta), axis=1)
        orbit = np.zeros(self.orbits.lattice.shape, dtype=np.int64)
        orbit[tuple(self.orbits.momenta.T)] = np.arange(len(self.orbits.momenta))
        column = np.zeros((5,) * momenta.shape[1], dtype=np.int64)
        column[tuple(separations.T)] = np.arange(len(separations))
        reflected = np.where(momenta < 0, -1, 1)[:, None, :] * separations
        moved = np.take_along_axis(reflected, order[:, None, :], axis=2)
        rows = orbit[tuple(np.sort(np.abs(momenta), axis=1).T)]
        return np.asarray(
            rows[:, None] * len(separations) + column[tuple(np.moveaxis(moved, 2, 0))]
        )

    def _third_laplacians(self) -> Iterator[tuple[slice, Floats]]:
        """The Laplacian at k + q, for all k and for as many q at a time as fit in the cache."""
        lattice, momenta = self.orbits.lattice, self.orbits.momenta
        block = max(4, 2**16 // lattice.volume)
        for first in range(0, len(momenta), block):
            rows = slice(first, first + block)
            total = np.zeros((len(momenta[rows]), 1))
            for components in momenta[rows].T:
                along = self.orbits.axis_laplacian(components[:, None] + np.arange(lattice.size))
                total = (total[:, :, None] + along[:, None, :]).reshape(len(along), -1)
            yield rows, total

    def apply(self, amplitude: Floats) -> Floats:
        lattice, count = self.orbits.lattice, len(self.orbits.momenta)
        legs = self.smearing.leg_factor(self.laplacian, lattice.dimensions)
        own_legs = self.smearing.leg_factor(self.orbits.laplacian, lattice.dimensions)
        # The pair's own wave, and twice that of another pair: the two differ by a mirror image.
        own = (amplitude.reshape(count, 1, -1) * self.own_half_waves).reshape(count, -1)
        other = (amplitude[self.source][:, None, :] * self.half_waves).reshape(len(legs), -1)
        waves = legs[:, None] * self.waves.reshape(len(legs), -1)
        left = np.hstack([own, 2 * own_legs[:, None] * self.own_waves.reshape(count, -1)])
        right = np.vstack([waves.T, other.T])
        partner = 1 - self.hop * self.laplacian
        projected = np.empty_like(own)
        for rows, third in self._third_laplacians():
            free = self.spectator[rows, None] * partner * (1 - self.hop * third)
            wave = left[rows] @ right
            wave *= self.smearing.leg_factor(third, lattice.dimensions) ** 2
            wave /= self.step_factor - free
            projected[rows] = wave @ waves
        overlap = (projected.reshape(self.own_half_waves.shape) * self.own_half_waves).sum(axis=1)
        return np.asarray(self.spectator[:, None] * self.profile * overlap / lattice.volume).ravel()
