"""The forms in which a coupling can be given. `tuning` turns each into lattice units."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ScatteringLength:
    """The infinite-volume scattering length, positive where there is a shallow dimer."""

    fm: float


@dataclass(frozen=True)
class DimerEnergy:
    """The infinite-volume energy of the bound pair at rest."""

    mev: float


@dataclass(frozen=True)
class TrimerEnergy:
    """The energy of three distinct particles of the bath's mass, in a box of `size` sites."""

    mev: float
    size: int


@dataclass(frozen=True)
class PhysicalCoupling:
    """The bare coupling in MeV^-power. A contact among k particles has the power 3k - 4."""

    value: float
    power: int = 2


UNITARY = ScatteringLength(math.inf)

# A bare number is in lattice units already; HARD_CORE is one.
Coupling = float | ScatteringLength | DimerEnergy | TrimerEnergy | PhysicalCoupling
