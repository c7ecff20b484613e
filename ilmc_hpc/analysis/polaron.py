"""One impurity's energy above the free Fermi sea, in MeV and in units of the Fermi energy."""

import math
from dataclasses import dataclass

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.job.separation import free_bath_energy
from ilmc_hpc.model.system import System

_UNIT_BALLS = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}  # their volumes, by dimension


@dataclass(frozen=True)
class Polaron:
    """In MeV. `shift` is the total energy less `sea_energy`, that of the bath alone in this box.

    `fermi_energy` is the continuum's k_F^2 / 2m at the bath's density, not the last filled level.
    """

    shift: float
    error: float
    sea_energy: float
    fermi_energy: float

    def __str__(self) -> str:
        scaled = format_value(self.shift_over_fermi_energy, self.error_over_fermi_energy)
        in_mev = format_value(self.shift, self.error)
        return f"{in_mev} MeV = {scaled} E_F, with E_F = {self.fermi_energy:.5g} MeV"

    @property
    def shift_over_fermi_energy(self) -> float:
        return self.shift / self.fermi_energy

    @property
    def error_over_fermi_energy(self) -> float:
        return self.error / self.fermi_energy

    def as_dict(self) -> dict[str, float]:
        return vars(self) | {
            "shift_over_fermi_energy": self.shift_over_fermi_energy,
            "error_over_fermi_energy": self.error_over_fermi_energy,
        }


def polaron_of(system: System, energy: float, error: float) -> Polaron | None:
    """None unless the system is one impurity among free fermions of one species."""
    lattice, bath = system.lattice, system.bath
    if len(system.impurities) != 1 or not bath.total or not bath.is_free_single_species:
        return None
    if (sea_energy := free_bath_energy(system)) is None:
        return None
    dimensions, density = lattice.dimensions, bath.total / lattice.volume
    fermi_momentum = 2 * math.pi * (density / _UNIT_BALLS[dimensions]) ** (1 / dimensions)
    fermi_energy = lattice.inverse_spacing * fermi_momentum**2 / (2 * bath.mass)
    return Polaron(energy - sea_energy, error, sea_energy, fermi_energy)
