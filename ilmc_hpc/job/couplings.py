"""The forms in which a coupling is written, read into the model's forms and written back."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.wording import plain_name, shown, suggestion
from ilmc_hpc.model.couplings import (
    UNITARY,
    Coupling,
    DimerEnergy,
    PhysicalCoupling,
    ScatteringLength,
    TrimerEnergy,
)
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE

_TABLE_KEYS = ("scattering_length", "dimer_energy", "trimer_energy", "size")
_FORMS = (
    'Write a number in lattice units, "-5e-5 MeV^-2", { scattering_length = 3.0 }, '
    '{ dimer_energy = -2.2 }, { trimer_energy = -8.482, size = 35 }, "unitary" or "hard-core".'
)


def _units(power: int) -> values.Units:
    """The units of a coupling in MeV^-power. With hbar c = 1, that is also MeV fm^(power + 1)."""
    fm = 1 / Decimal(str(HBAR_C))
    return {
        f"MeV^-{power}": Decimal(1),
        f"GeV^-{power}": Decimal(1000) ** -power,
        f"fm^{power}": fm**power,
        f"MeV fm^{power + 1}": fm ** (power + 1),
    }


def read_many_body_coupling(value: object, bodies: int) -> float | PhysicalCoupling:
    """The contact of three or four particles. It is given as a number, and never tuned."""
    power = 3 * bodies - 4
    if isinstance(value, Mapping) or not any(character.isdigit() for character in shown(value)):
        raise InputError(
            f"{shown(value)} is no coupling of {bodies} bodies, which cannot be tuned to a "
            f"target. Write a number in lattice units, or one with its unit, such as MeV^-{power}."
        )
    return _read_bare(value, power)


def _read_bare(value: object, power: int) -> float | PhysicalCoupling:
    if values.split_quantity(value)[1]:
        return PhysicalCoupling(values.real(value, _units(power)), power)
    return values.real(value)


def read_coupling(value: object) -> Coupling:
    """Any form but the hard core."""
    coupling = read_impurity_pair_coupling(value)
    if coupling == HARD_CORE:
        raise InputError(
            'only impurities.mutual_coupling can be "hard-core". Give a finite coupling.'
        )
    return coupling


def read_impurity_pair_coupling(value: object) -> Coupling:
    if isinstance(value, Mapping):
        return _read_table(value)
    if values.is_word(value, "hard-core"):
        return HARD_CORE
    if values.is_word(value, "unitary"):
        return UNITARY
    if not any(character.isdigit() for character in shown(value)) or values.is_list(value):
        hint = values.misspelling_hint(value, "unitary", "hard-core")
        raise InputError(f"{shown(value)} is not a coupling.{hint} {_FORMS}")
    _, unit = values.split_quantity(value)
    if unit.casefold() == "fm":
        raise InputError(
            f"fm is no unit of a coupling. Did you mean {{ scattering_length = {shown(value)} }}?"
        )
    if unit.casefold() == "mev":  # no suggestion: it may be a contact's depth or a dimer's energy
        raise InputError(f"{unit} is no unit of a coupling. {_FORMS}")
    return _read_bare(value, 2)


def _read_table(written: Mapping[object, object]) -> Coupling:
    table = {plain_name(key): value for key, value in written.items()}
    for key in table:
        if key not in _TABLE_KEYS:
            raise InputError(f"{shown(key)} is no form of coupling. {suggestion(key, _TABLE_KEYS)}")
    keys = sorted(map(plain_name, written))
    if keys == ["scattering_length"]:
        length = table["scattering_length"]
        if values.split_quantity(length)[0].is_infinite():
            return UNITARY
        return ScatteringLength(values.real(length, values.LENGTH))
    if keys == ["dimer_energy"]:
        return DimerEnergy(values.real(table["dimer_energy"], values.ENERGY))
    if keys == ["size", "trimer_energy"]:
        size = values.integer(table["size"], 1, limits.LATTICE_SIZE)
        return TrimerEnergy(values.real(table["trimer_energy"], values.ENERGY), size)
    raise InputError(f"{shown(written)} is not exactly one form of coupling. {_FORMS}")


def written_form(coupling: Coupling | tuple[Coupling, ...]) -> Any:
    """The coupling, or one for each impurity, as it stands in an input file and in JSON."""
    if isinstance(coupling, tuple):
        return [written_form(entry) for entry in coupling]
    if isinstance(coupling, ScatteringLength):
        return "unitary" if coupling == UNITARY else {"scattering_length": coupling.fm}
    if isinstance(coupling, DimerEnergy):
        return {"dimer_energy": coupling.mev}
    if isinstance(coupling, TrimerEnergy):
        return {"trimer_energy": coupling.mev, "size": coupling.size}
    if isinstance(coupling, PhysicalCoupling):
        return f"{coupling.value!r} MeV^-{coupling.power}"
    return "hard-core" if coupling == HARD_CORE else coupling
