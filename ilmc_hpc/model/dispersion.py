"""The free step of one particle, K = 1 - alpha T, in position and in momentum space.

Along each axis T = (1/2m) sum_n c_n (2 - 2 cos np), for hops by n = 1, 2 and 3 sites.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilmc_hpc.model.lattice import Lattice

Kinetic = Literal["nearest", "improved"]

# The c_n. The improved ones give p^2 up to terms in p^8.
STENCILS: dict[Kinetic, tuple[float, float, float]] = {
    "nearest": (1.0, 0.0, 0.0),
    "improved": (3 / 2, -3 / 20, 1 / 90),
}


def axis_laplacian(angles: ArrayLike, kinetic: Kinetic = "nearest") -> NDArray[np.float64]:
    """The lattice's p^2 along one axis, at momenta in radians. It rises from 0 to pi."""
    angles = np.asarray(angles)
    stencil = enumerate(STENCILS[kinetic], start=1)
    return np.asarray(sum(4 * c * np.sin(n * angles / 2) ** 2 for n, c in stencil if c))


def laplacian(
    lattice: Lattice, kinetic: Kinetic = "nearest", twist: tuple[float, ...] = ()
) -> NDArray[np.float64]:
    """The lattice's p^2 at every momentum n + twist, with n in the order of `numpy.fft.fftn`."""
    offsets = np.fmod(twist or (0.0,) * lattice.dimensions, lattice.size)
    momenta = np.add.outer(offsets, np.arange(lattice.size))
    return np.asarray(
        reduce(np.add.outer, axis_laplacian(2 * np.pi * momenta / lattice.size, kinetic))
    )


@dataclass(frozen=True)
class Dispersion:
    """How one kind of particle moves. The mass is in lattice units, and may be infinite."""

    lattice: Lattice
    mass: float
    kinetic: Kinetic = "nearest"
    twist: tuple[float, ...] = ()

    @property
    def scale(self) -> float:
        """alpha / 2m, so that K = 1 - scale p^2."""
        return self.lattice.hop_weight(self.mass)

    @property
    def deficit_scale(self) -> float:
        """The deficit over p^2. Unlike `scale` it does not vanish for the Hamiltonian."""
        return self.lattice.deficit_scale(self.mass)

    @property
    def hops(self) -> tuple[float, float, float]:
        """The weights of a hop by 1, 2 and 3 sites, in each direction. A small box wraps them."""
        first, second, third = STENCILS[self.kinetic]
        return first * self.scale, second * self.scale, third * self.scale

    @property
    def stay(self) -> float:
        """W_s, the weight of not hopping."""
        return 1 - 2 * self.lattice.dimensions * sum(self.hops)

    @property
    def factors(self) -> NDArray[np.float64]:
        """K at every momentum of the box, in the order of `numpy.fft.fftn`."""
        return self.lattice.factor(self.deficits)

    @property
    def deficits(self) -> NDArray[np.float64]:
        """(1 - K) / epsilon at those momenta. It keeps its digits when K is nearly 1."""
        return self.deficit_scale * laplacian(self.lattice, self.kinetic, self.twist)

    @property
    def energies(self) -> NDArray[np.float64]:
        """In MeV at those momenta. Infinite where K <= 0."""
        deficits = self.deficits
        if self.lattice.is_hamiltonian:
            return self.lattice.excess_unit * deficits
        with np.errstate(divide="ignore"):
            return -self.lattice.inverse_time_step * np.log1p(-np.minimum(deficits, 1))

    @property
    def lowest_factor(self) -> float:
        """K in the corner of the Brillouin zone, which no box goes below."""
        return 1 - self.scale * self.lattice.dimensions * float(axis_laplacian(np.pi, self.kinetic))

    def factors_at(self, momenta: ArrayLike) -> NDArray[np.float64]:
        """K at momenta in units of 2 pi / L, whose components run along the last axis."""
        angles = 2 * np.pi * np.add(momenta, self.twist or 0) / self.lattice.size
        return np.asarray(1 - self.scale * axis_laplacian(angles, self.kinetic).sum(axis=-1))
