"""One impurity's energy above the free Fermi sea, also in units of the Fermi energy."""

from dataclasses import dataclass

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.job.units import MEV, Units, fermi_energy
from ilmc_hpc.model.system import System


@dataclass(frozen=True)
class Polaron:
    """`shift` is the total energy less `sea_energy`, that of the bath alone in this box.

    `fermi_energy` is the continuum's k_F^2 / 2m at the bath's density, not the last filled level.
    `band_bottom` is the energy of the free impurity at rest, from which the shift in E_F counts.
    """

    shift: float
    error: float
    sea_energy: float
    fermi_energy: float
    unit: str = "MeV"
    band_bottom: float = 0.0

    def __str__(self) -> str:
        scaled = format_value(self.shift_over_fermi_energy, self.error_over_fermi_energy)
        if self.unit == "E_F":
            return f"{scaled} E_F"
        shift = f"{format_value(self.shift, self.error)} {self.unit}"
        if self.band_bottom:
            sign = "-" if scaled.startswith("-") else "+"
            scaled = f"{self.band_bottom:.6g} {self.unit} {sign} {scaled.lstrip('-')}"
        return f"{shift} = {scaled} E_F, with E_F = {self.fermi_energy:.5g} {self.unit}"

    @property
    def shift_over_fermi_energy(self) -> float:
        return (self.shift - self.band_bottom) / self.fermi_energy

    @property
    def error_over_fermi_energy(self) -> float:
        return self.error / self.fermi_energy

    def as_dict(self) -> dict[str, float]:
        numbers = {name: value for name, value in vars(self).items() if name != "unit"}
        return numbers | {
            "shift_over_fermi_energy": self.shift_over_fermi_energy,
            "error_over_fermi_energy": self.error_over_fermi_energy,
        }


def polaron_of(system: System, energy: float, error: float, units: Units = MEV) -> Polaron | None:
    """None unless the system is one impurity among free fermions of one species."""
    bath = system.bath
    if len(system.impurities) != 1 or not bath.total or not bath.is_free_single_species:
        return None
    if (sea_energy := units.of_bath(system.free_bath_energy)) is None:
        return None
    fermi = units.difference(fermi_energy(system.lattice, bath.particles, bath.mass))
    bottom = units.difference(0.0 - units.impurity_centre)
    return Polaron(energy - sea_energy, error, sea_energy, fermi, units.name, bottom)
