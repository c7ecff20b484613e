"""The forms in which a coupling is written, read into the model's forms and written back."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.relative import (
    InverseKfA,
    MassRatio,
    RelativeBinding,
    RelativeEnergy,
    read_energy,
    relative_unit,
)
from ilmc_hpc.job.wording import plain_name, shown, suggestion, toml_text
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

BareCoupling = float | PhysicalCoupling | RelativeEnergy
InputCoupling = Coupling | RelativeEnergy | RelativeBinding | InverseKfA

_TABLE_KEYS = ("scattering_length", "inverse_kf_a", "dimer_energy", "trimer_energy", "size")
_FORMS = (
    'Write a number in lattice units, one with its unit such as "-4 t", '
    "{ scattering_length = 3.0 }, { inverse_kf_a = -1.0 }, { dimer_energy = -2.2 }, "
    '{ trimer_energy = -8.482, size = 35 }, "unitary" or "hard-core".'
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


def read_many_body_coupling(value: object, bodies: int) -> BareCoupling:
    """The contact of three or four particles. It is given as a number, and never tuned."""
    power = 3 * bodies - 4
    if isinstance(value, Mapping) or not any(character.isdigit() for character in shown(value)):
        raise InputError(
            f"{shown(value)} is no coupling of {bodies} bodies, which cannot be tuned to a "
            f'target. Write a number in lattice units, or one with its unit, such as "2 t".'
        )
    return _read_bare(value, power)


def _read_bare(value: object, power: int) -> BareCoupling:
    if not values.split_quantity(value)[1]:
        return values.real(value)
    if relative_unit(value) == "E_F":
        meant = f"Did you mean {{ dimer_energy = {shown(value)} }}?" if power == 2 else "Use t."
        raise InputError(f"E_F is no unit of a coupling. {meant}")
    number = values.real(value, {**_units(power), "t": Decimal(1)})
    return RelativeEnergy(number, "t") if relative_unit(value) else PhysicalCoupling(number, power)


def read_coupling(value: object) -> InputCoupling:
    """Any form but the hard core."""
    coupling = read_impurity_pair_coupling(value)
    if coupling == HARD_CORE:
        raise InputError(
            'only impurities.mutual_coupling can be "hard-core". Give a finite coupling.'
        )
    return coupling


def read_impurity_pair_coupling(value: object) -> InputCoupling:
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


def _read_table(written: Mapping[object, object]) -> InputCoupling:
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
    if keys == ["inverse_kf_a"]:
        return InverseKfA(values.real(table["inverse_kf_a"]))
    if keys == ["dimer_energy"]:
        energy = read_energy(table["dimer_energy"])
        return DimerEnergy(energy) if isinstance(energy, float) else RelativeBinding(energy)
    if keys == ["size", "trimer_energy"]:
        size = values.integer(table["size"], 1, limits.LATTICE_SIZE)
        energy = read_energy(table["trimer_energy"])
        if isinstance(energy, float):
            return TrimerEnergy(energy, size)
        return RelativeBinding(energy, size)
    raise InputError(f"{shown(written)} is not exactly one form of coupling. {_FORMS}")


def check_dimensions(key: str, form: object, is_default: bool, dimensions: int, unit: str) -> None:
    """`unit` is that of the user's energies, for the advice."""
    if dimensions == 3 or not isinstance(form, ScatteringLength | InverseKfA | PhysicalCoupling):
        return
    dimer = "-2.2 } in MeV" if unit == "MeV" else f'"-2 {unit}" }}'
    target = f"{{ dimer_energy = {dimer}, for example, or " * ("_body" not in key)
    raise InputError(
        f"{key}: {toml_text(written_form(form))}{', the default,' * is_default} has a meaning only "
        f"in three dimensions, and lattice.dimensions is {dimensions}. Give {target}a number in "
        'lattice units or as in "-4 t".'
    )


def written_form(form: object) -> Any:
    """A coupling, mass or energy, or one for each impurity, as in an input and in JSON."""
    match form:
        case tuple():
            return [written_form(entry) for entry in form]
        case ScatteringLength(fm):
            return "unitary" if form == UNITARY else {"scattering_length": fm}
        case InverseKfA(value):
            return {"inverse_kf_a": value}
        case DimerEnergy(energy) | RelativeBinding(energy, None):
            return {"dimer_energy": written_form(energy)}
        case TrimerEnergy(energy, size) | RelativeBinding(energy, size):
            return {"trimer_energy": written_form(energy), "size": size}
        case PhysicalCoupling(value, power):
            return f"{value!r} MeV^-{power}"
        case RelativeEnergy():
            return str(form)
        case MassRatio(value):
            return {"ratio": value}
    return "hard-core" if form == HARD_CORE else form


class WrittenNumber(NamedTuple):
    """The one number of a written form: -2.0, "E_F" and "dimer_energy" in a dimer of "-2.0 E_F"."""

    value: float
    unit: str = ""
    name: str = ""


def number_in(written: object) -> WrittenNumber | None:
    """Of a value in `Point.parameters`. A word or a list has none."""
    if isinstance(written, Mapping):
        name = next(key for key in written if key != "size")
        inner = number_in(written[name])
        return inner and inner._replace(name=name)
    if isinstance(written, str) and " " in written:
        number, _, unit = written.partition(" ")
        return WrittenNumber(float(number), unit)
    if isinstance(written, int | float) and not isinstance(written, bool):
        return WrittenNumber(written)
    return None


def with_number(written: Any, value: float) -> Any:
    """The same form with another number. It must have one: see `number_in`."""
    found = number_in(written)
    assert found is not None
    number = f"{float(value)!r} {found.unit}" if found.unit else float(value)
    return {**written, found.name: number} if found.name else number
