"""Finds the dotted keys in a nested input, however they are spelt and grouped."""

from collections.abc import Iterator, Mapping
from typing import Any

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.settings import KEYS, SECTIONS
from ilmc_hpc.job.wording import closest, plain_name, shown
from ilmc_hpc.model.problems import InputError

SCAN_PREFIX = "scan."
# What the literature, and other programs, call our keys.
_OTHER_NAMES = {
    "l": "lattice.size",
    "d": "lattice.dimensions",
    "a": "lattice.inverse_spacing",
    "a_t": "lattice.inverse_time_step",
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
    "scattering_length": "impurities.bath_coupling",
    "c_ii": "impurities.mutual_coupling",
    "parity": "state.exchange",
    "l_t": "run.time_steps",
    "lt": "run.time_steps",
    "sweeps": "run.sweeps_per_chain",
    "walltime": "run.max_time",
    "time_limit": "run.max_time",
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
    is_group = len(path) < length and ".".join(path).removeprefix(SCAN_PREFIX) in (
        "",
        "scan",
        *SECTIONS,
    )
    if isinstance(value, Mapping) and (is_group or (len(path) == 1 and value)):
        for key, inner in value.items():
            yield from _entries(inner, (*path, *map(plain_name, str(key).split("."))))
    else:
        yield ".".join(path[:length]), path[length:], value


def unknown_key_advice(key: str) -> str:
    section, _, name = key.rpartition(".")
    if key in (*SECTIONS, "scan"):
        return f"this is a section. Write [{key}] on a line of its own, with its keys below."
    section = closest(section, [*SECTIONS, "scan"]) or ""
    siblings = {each.partition(".")[2]: each for each in KEYS if each.startswith(f"{section}.")}
    if section == "scan":
        return "unknown key. Did you mean the section [scan]?"
    elsewhere = [each for each in KEYS if each.endswith(f".{name}")]
    matches = [
        siblings.get(name),
        " or ".join(elsewhere),
        _OTHER_NAMES.get(name),
        siblings.get(closest(name, siblings) or ""),
        closest(key, [*KEYS, *SECTIONS]) if not siblings else None,
    ]
    if match := next(filter(None, matches), None):
        return f"unknown key. Did you mean {match}?"
    if siblings:
        return f"unknown key. [{section}] takes {', '.join(siblings)}."
    return f"unknown key. The sections are {', '.join(SECTIONS)} and scan."
