"""What a fit can vary: the one number in the written form of a coupling, a smearing or a mass."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ilmc_hpc.job import limits
from ilmc_hpc.job.couplings import number_in, with_number, written_form
from ilmc_hpc.job.keys import unknown_key_advice
from ilmc_hpc.job.point import Point
from ilmc_hpc.job.settings import KEYS, read_value
from ilmc_hpc.job.wording import plain_name, shown
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.problems import InputError

# With the fewest impurities and fermions on which each can act. Other keys may refer to the bath's
# mass, and a trimer's energy to the impurities' smearing.
_FEWEST_PARTICLES = {
    "bath.mass": (0, 0),
    "bath.mutual_coupling": (0, 2),
    "bath.three_body_coupling": (0, 3),
    "bath.four_body_coupling": (0, 4),
    "bath.local_smearing": (0, 2),
    "bath.nonlocal_smearing": (0, 2),
    "impurities.mass": (1, 0),
    "impurities.bath_coupling": (1, 1),
    "impurities.three_body_coupling": (1, 2),
    "impurities.local_smearing": (1, 0),
    "impurities.nonlocal_smearing": (1, 0),
    "impurities.mutual_coupling": (2, 0),
}
_PER_IMPURITY = ("impurities.mass", "impurities.bath_coupling", "impurities.three_body_coupling")
_UNITARY = {"scattering_length": math.inf}
_SMEARING_SCALE = 0.1  # with six neighbours, it changes a density by about its own size
_DIGITS = 13


@dataclass(frozen=True)
class Slot:
    """An input key, or the entry of one impurity in it."""

    key: str
    impurity: int | None = None  # counted from 1, as in the names of observables

    def __str__(self) -> str:
        return f"{self.key}.{self.impurity}" if self.impurity else self.key

    @classmethod
    def named(cls, name: object) -> "Slot":
        *parts, last = map(plain_name, str(name).split("."))
        has_entry = last in ("1", "2") and ".".join(parts) in _PER_IMPURITY
        key = ".".join(parts if has_entry else [*parts, last])
        if key in _FEWEST_PARTICLES:
            return cls(key, int(last) if has_entry else None)
        if key in KEYS:
            raise InputError(f"{key} cannot be fitted. Name a coupling, a smearing or a mass.")
        if whole := next((known for known in _FEWEST_PARTICLES if key.startswith(known)), ""):
            entry = f', or "{whole}.2" for the second impurity alone' * (whole in _PER_IMPURITY)
            raise InputError(f'{shown(name)} is no key. Write "{whole}"{entry}.')
        raise InputError(f"{shown(name)}: {unknown_key_advice(key)}")

    def acts_on(self, point: Point) -> bool:
        """False only if it certainly has no effect."""
        impurities, fermions = _FEWEST_PARTICLES[self.key]
        contact = number_in(written_form(point.bath.mutual_coupling))
        if fermions == 3 and contact and contact.name == "trimer_energy":  # it enters the tuning
            fermions = 2
        present = point.bath.particles
        total = sum(present) if isinstance(present, tuple) else present
        has_fermions = total == "infinite" or total >= fermions
        return has_fermions and point.impurities.count >= (self.impurity or impurities)

    def written_in(self, point: Point) -> Any:
        entries = self._entries(point)
        if self.impurity is None and entries[0] != entries[-1]:
            raise InputError(
                f"{self.key} has a value for each impurity. Name them one by one, as "
                f'"{self.key}.1" and "{self.key}.2".'
            )
        return entries[(self.impurity or 1) - 1]

    def put(self, point: Point, written: object) -> Point:
        if self.impurity:
            entries = self._entries(point)
            entries[self.impurity - 1] = written
            written = entries[: max(point.impurities.count, 1)]
        try:
            return point.with_values({self.key: read_value(self.key, written)})
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None

    def _entries(self, point: Point) -> list[Any]:
        written = written_form(point.value_of(self.key))
        return [written[0], written[-1]] if isinstance(written, list) else [written, written]


@dataclass(frozen=True)
class Parameter:
    """The search moves a coordinate that is 0 at the start, and in which 1 is a large change.

    A scattering length is the tangent of its coordinate, and so passes through zero and infinity.
    """

    name: str
    written: Any  # at the start
    start: float
    kind: Literal["linear", "logarithm", "angle"]
    scale: float

    @classmethod
    def starting_from(cls, name: str, written: Any, slot: Slot, point: Point) -> "Parameter":
        written = _UNITARY if written == "unitary" else written
        if (found := number_in(written)) is None:
            raise InputError(f"{name} = {shown(written)} has no number to vary. Start from one.")
        number, unit, form = found
        inverse_spacing = point.lattice.inverse_spacing
        if form == "scattering_length":
            return cls(name, written, number, "angle", HBAR_C / inverse_spacing)
        if slot.key.endswith("mass") or form.endswith("energy"):  # they keep their sign
            return cls(name, written, number, "logarithm", number)
        natural = 1.0
        if slot.key.endswith("smearing"):
            natural = _SMEARING_SCALE
        elif not form and not unit:
            natural = inverse_spacing / point.bath.mass  # twice the hopping
        elif unit.startswith("MeV^"):
            natural = inverse_spacing ** (1 + int(unit.removeprefix("MeV^"))) / point.bath.mass
        return cls(name, written, number, "linear", max(abs(number), natural))

    def value_at(self, coordinate: float) -> float:
        start = self.start
        if not coordinate:
            return start
        if self.kind == "logarithm":
            return start * math.exp(min(coordinate, math.log(limits.MAGNITUDE)))
        if self.kind == "angle":
            return self.scale * math.tan(math.atan(start / self.scale) + coordinate)
        return start + self.scale * coordinate

    def slope_at(self, coordinate: float) -> float:
        if self.kind == "angle":
            return self.scale / math.cos(math.atan(self.start / self.scale) + coordinate) ** 2
        return self.value_at(coordinate) if self.kind == "logarithm" else self.scale

    def written_with(self, number: float) -> Any:
        """Its form, with another number."""
        if self.kind == "angle" and abs(number) > limits.MAGNITUDE:
            return "unitary"
        return with_number(self.written, float(f"{number:.{_DIGITS}g}"))
