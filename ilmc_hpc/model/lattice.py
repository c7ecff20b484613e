"""The periodic space-time lattice."""

import math
from dataclasses import dataclass

import numpy as np

HBAR_C = 197.3269804  # MeV fm


@dataclass(frozen=True)
class Lattice:
    """A periodic cube of `size` sites a side. Both inverse spacings are in MeV."""

    dimensions: int = 3
    size: int = 10
    inverse_spacing: float = 100.0
    inverse_time_step: float = 300.0

    @property
    def alpha(self) -> float:
        """The ratio a_t / a."""
        return self.inverse_spacing / self.inverse_time_step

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

    def energy(self, step_factor: float) -> float:
        """E = -ln(z) / a_t in MeV, for a state that one time step multiplies by z."""
        return float(-self.inverse_time_step * np.log(step_factor))

    def energy_of_excess(self, excess: float) -> float:
        """The same for z = 1 + excess, which keeps its digits at any a_t. Infinite if z <= 0."""
        return -self.inverse_time_step * math.log1p(excess) if excess > -1 else math.inf
