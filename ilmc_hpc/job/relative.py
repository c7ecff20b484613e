"""Values that are written relative to the bath: to its mass, its hopping t or its Fermi sea."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ilmc_hpc.job import values
from ilmc_hpc.job.units import fermi_energy, fermi_momentum, hopping
from ilmc_hpc.model.couplings import UNITARY, DimerEnergy, ScatteringLength, TrimerEnergy
from ilmc_hpc.model.lattice import HBAR_C, Lattice

_UNITS = ("E_F", "t")


@dataclass(frozen=True)
class RelativeEnergy:
    """In E_F or t, or for a target also in MeV. As a coupling it is Hubbard's on-site energy U."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value!r} {self.unit}"


@dataclass(frozen=True)
class RelativeBinding:
    """A `DimerEnergy` or, with a size, a `TrimerEnergy`."""

    energy: RelativeEnergy
    size: int | None = None


@dataclass(frozen=True)
class InverseKfA:
    """1 / (k_F a_s)."""

    value: float


@dataclass(frozen=True)
class MassRatio:
    value: float


@dataclass(frozen=True)
class Scales:
    """What the relative values refer to. The bath's mass is in MeV."""

    lattice: Lattice
    particles: tuple[int, ...]
    bath_mass: float

    def mev(self, energy: float | RelativeEnergy) -> float:
        if not isinstance(energy, RelativeEnergy):
            return energy
        mass = self.bath_mass / self.lattice.inverse_spacing
        if energy.unit == "t":
            return energy.value * hopping(self.lattice.inverse_spacing, mass)
        return energy.value * fermi_energy(self.lattice, self.particles, mass)

    def absolute(self, form: Any) -> Any:
        """A coupling as the model takes it, or a mass in MeV, or a tuple of them."""
        inverse_spacing = self.lattice.inverse_spacing
        match form:
            case tuple():
                return tuple(map(self.absolute, form))
            case MassRatio(ratio):
                return ratio * self.bath_mass
            case RelativeEnergy():
                return self.mev(form) / inverse_spacing
            case RelativeBinding(energy, size):
                mev = self.mev(energy)
                return DimerEnergy(mev) if size is None else TrimerEnergy(mev, size)
            case InverseKfA(inverse):
                inverse *= fermi_momentum(self.lattice, self.particles) * inverse_spacing / HBAR_C
                return ScatteringLength(1 / inverse) if inverse else UNITARY
        return form


def follows_fermi_sea(form: object) -> bool:
    """Whether its value changes with the bath's density."""
    energy = form.energy if isinstance(form, RelativeBinding) else form
    is_in_fermi_energies = isinstance(energy, RelativeEnergy) and energy.unit == "E_F"
    return is_in_fermi_energies or isinstance(form, InverseKfA)


def read_energy(
    value: object, absolute: values.Units = values.ENERGY, is_positive: bool = False
) -> float | RelativeEnergy:
    """In MeV, unless it is written in E_F or in t."""
    read = values.positive if is_positive else values.real
    number = read(value, {**absolute, **dict.fromkeys(_UNITS, Decimal(1))})
    unit = relative_unit(value)
    return RelativeEnergy(number, unit) if unit else number


def relative_unit(value: object) -> str | None:
    written = values.split_quantity(value)[1]
    return next((unit for unit in _UNITS if values.is_unit(written, unit)), None)
