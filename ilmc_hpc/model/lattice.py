"""The periodic space-time lattice, and its limit a_t = 0, the Hamiltonian.

Tuning and the exact solver write the transfer matrix as M = 1 + epsilon X, and work with X. Each
term of H enters X with the weight -tau, where epsilon tau = alpha, so that a product of n terms
has the factor epsilon^(n - 1). With a time step, epsilon = 1 and X = M - 1. Without one,
epsilon = 0, tau = 1 and X = -H.

An eigenvalue of X is an excess. The free step is K = 1 - epsilon D, and D is a deficit.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

HBAR_C = 197.3269804  # MeV fm

Numbers = TypeVar("Numbers", float, NDArray[np.float64])


@dataclass(frozen=True)
class Lattice:
    """A periodic cube of `size` sites a side. Both inverse spacings are in MeV."""

    dimensions: int = 3
    size: int = 10
    inverse_spacing: float = 100.0
    inverse_time_step: float = 300.0  # infinite for the Hamiltonian

    @property
    def alpha(self) -> float:
        """The ratio a_t / a."""
        return self.inverse_spacing / self.inverse_time_step

    @property
    def is_hamiltonian(self) -> bool:
        return self.inverse_time_step == math.inf

    @property
    def epsilon(self) -> float:
        """The factor in X for each further term of H that acts in the same step."""
        return 0.0 if self.is_hamiltonian else 1.0

    @property
    def excess_unit(self) -> float:
        """The energy in MeV by which a small excess lowers a state, per unit of it."""
        return self.inverse_spacing if self.is_hamiltonian else self.inverse_time_step

    @property
    def tau(self) -> float:
        """A contact C has the weight -tau C in X. With a time step this is alpha."""
        return self.inverse_spacing / self.excess_unit

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) * self.dimensions

    @property
    def volume(self) -> int:
        return int(self.size**self.dimensions)

    def hop_weight(self, mass: float) -> float:
        """W_h = alpha / 2m of a step to nearest neighbours, for a mass in lattice units."""
        return self.alpha / (2 * mass)

    def stay_weight(self, mass: float) -> float:
        """W_s = 1 - 2 d W_h. The bath may have another: see `System.bath_dispersion`."""
        return 1 - 2 * self.dimensions * self.hop_weight(mass)

    def deficit_scale(self, mass: float) -> float:
        """tau / 2m, so that a free particle has the deficit `deficit_scale` p^2."""
        return self.tau / (2 * mass)

    def factor(self, deficit: Numbers) -> Numbers:
        """The step factor that has this deficit."""
        return 1 - self.epsilon * deficit

    def joint_deficit(self, first: Numbers, second: Numbers) -> Numbers:
        """The deficit of the product of two step factors."""
        return first + second - self.epsilon * first * second

    def energy(self, step_factor: float) -> float:
        """E = -ln(z) / a_t in MeV, for a state that one time step multiplies by z."""
        return float(-self.inverse_time_step * np.log(step_factor))

    def energy_of_excess(self, excess: float) -> float:
        """The same for an excess, which keeps its digits at any a_t. Infinite if z <= 0."""
        if self.is_hamiltonian:
            return -self.excess_unit * excess
        return -self.inverse_time_step * math.log1p(excess) if excess > -1 else math.inf

    def excess_of_energy(self, energy: float) -> float:
        """The inverse of `energy_of_excess`."""
        exponent = -energy / self.excess_unit
        return exponent if self.is_hamiltonian else math.expm1(exponent)
