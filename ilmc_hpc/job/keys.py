"""Finds the dotted keys in a nested input, however they are spelt and grouped."""

from collections.abc import Iterator, Mapping
from typing import Any

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.settings import KEYS, SECTIONS
from ilmc_hpc.job.wording import closest, plain_key, shown
from ilmc_hpc.model.problems import InputError

SCAN_PREFIX = "scan."
# What the literature, and other programs, call our keys.
_OTHER_NAMES = {
    "l": "lattice.size",
    "d": "lattice.dimensions",
    "n": "bath.particles",
    "fermions": "bath.particles",
    "c2": "bath.mutual_coupling",
    "c3": "bath.three_body_coupling",
    "c4": "bath.four_body_coupling",
    "coulomb": "bath.charges",
    "c_ibb": "impurities.three_body_coupling",
    "s_l": "bath.local_smearing",
    "s_nl": "bath.nonlocal_smearing",
    "c_ib": "impurities.bath_coupling",
    "c_ii": "impurities.mutual_coupling",
    "l_t": "run.time_steps",
    "lt": "run.time_steps",
    "sweeps": "run.sweeps_per_chain",
    "unit": "run.energy_unit",
    "units": "run.energy_unit",
    "walltime": "run.max_time",
    "time_limit": "run.max_time",
}
# Quantities that no key takes as they are, so that renaming the key would change the physics.
_OTHER_QUANTITIES = {
    **dict.fromkeys(
        ("a", "spacing", "lattice_spacing"),
        "The lattice takes 1/a in MeV, which is 197.327 / (a in fm), as inverse_spacing.",
    ),
    **dict.fromkeys(
        ("a_t", "at", "dt", "time_step", "timestep"),
        "The lattice takes 1/a_t in MeV, the inverse of the step, as inverse_time_step.",
    ),
    **dict.fromkeys(
        ("scattering_length", "inverse_kf_a", "dimer_energy", "trimer_energy"),
        "It is a form of a coupling's value, as in mutual_coupling = { scattering_length = 3.0 }.",
    ),
    "mass_ratio": "It is a form of the impurities' mass, as in mass = { ratio = 6.64 }.",
    "parity": 'The parity under inversion in space is the sign in state.irrep, as in "T1-".',
}


def flatten(nested: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each dotted key. Unknown keys are kept, for the caller to refuse."""
    flat: dict[str, Any] = {}
    for key, inner_keys, value in _entries(values.plain(nested), ()):
        place = flat
        *outer, last = key, *inner_keys
        for name in outer:
            place = place.setdefault(name, {})
            if not isinstance(place, dict):
                break
        if not isinstance(place, dict) or last in place:
            raise InputError(f"{key}: the key is given twice. Keep one.")
        place[last] = value
    return flat


def _entries(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, tuple[str, ...], Any]]:
    """Each key, what is named within it (as in bath_coupling.dimer_energy), and the value."""
    length = 3 if path[:1] == ("scan",) else 2
    if len(path) > limits.NESTING:
        raise InputError(f"{shown('.'.join(path))} has more than {limits.NESTING} parts.")
    section = ".".join(path).removeprefix(SCAN_PREFIX)
    is_group = len(path) < length and section in ("", "scan", *SECTIONS)
    if isinstance(value, Mapping) and (is_group or (len(path) == 1 and value)):
        for key, inner in value.items():
            if "," in str(key):  # a scan that lists its points
                yield plain_key(".".join([*path, str(key)])), (), inner
            else:
                yield from _entries(inner, (*path, *plain_key(key).split(".")))
    else:
        yield ".".join(path[:length]), path[length:], value


def keys_in(name: str) -> list[str]:
    """The keys that an entry sets or scans."""
    return [key.removeprefix(SCAN_PREFIX) for key in name.split(", ")]


def unknown_key_advice(key: str) -> str:
    section, _, name = key.rpartition(".")
    if key in (*SECTIONS, "scan"):
        return f"this is a section. Write [{key}] on a line of its own, with its keys below."
    sections = {known: known for known in (*SECTIONS, "scan", "fit")} | {"impurity": "impurities"}
    meant = sections.get(closest(section, sections) or "", section)
    if meant in ("scan", "fit"):
        return f"unknown key. Did you mean the section [{meant}]?"
    if name in _OTHER_QUANTITIES:
        return f"unknown key. {_OTHER_QUANTITIES[name]}"
    if matches := _keys_meant(meant, name):
        return f"unknown key. Did you mean {' or '.join(matches)}?"
    if meant in SECTIONS:
        return f"unknown key. [{meant}] takes {', '.join(SECTIONS[meant].model_fields)}."
    return f"unknown key. The sections are {', '.join(SECTIONS)}, scan and fit."


def _keys_meant(section: str, name: str) -> list[str]:
    """The keys to suggest for an unknown one. No suggestion may change the physics.

    So impurities.charges does not lead to bath.charges. A key of another section is suggested only
    if it belongs to [run], or if no section was named. A key under [lattice], the first section of
    most files, may have lost its own heading, so its exact name is sought in every section.
    """
    if section in SECTIONS and (own := closest(name, SECTIONS[section].model_fields)):
        return [f"{section}.{own}"]
    reachable = [key for key in KEYS if not section or key.startswith((f"{section}.", "run."))]
    if _OTHER_NAMES.get(name) in reachable:
        return [_OTHER_NAMES[name]]
    spelt = closest(name, {key.partition(".")[2] for key in reachable}) or name
    return [
        key for key in (KEYS if section == "lattice" else reachable) if key.endswith(f".{spelt}")
    ]
