"""A job: the input, checked and expanded into its points."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ilmc_hpc.job import limits
from ilmc_hpc.job.keys import SCAN_PREFIX, flatten, unknown_key_advice
from ilmc_hpc.job.point import Point
from ilmc_hpc.job.scan import scanned_values
from ilmc_hpc.job.settings import DEFINING_KEYS, KEYS, SECTIONS, RunSettings
from ilmc_hpc.job.text import parse_value, read_document
from ilmc_hpc.job.values import explained
from ilmc_hpc.job.wording import shown, shown_key
from ilmc_hpc.model.problems import InputError

# Either "key=value" texts, as after --set, or a mapping like the input itself.
Overrides = Iterable[str] | Mapping[str, Any]
_MOST_PROBLEMS_SHOWN = 10
_DEFAULTS = {name: section() for name, section in SECTIONS.items()}


@dataclass(frozen=True)
class Job:
    """The points in scan order, the last scan key changing fastest."""

    points: tuple[Point, ...]
    text: str  #: TOML that gives this job again, with every default spelt out.
    notes: tuple[str, ...] = ()  # what the user should know about how the input was read

    @property
    def scan_keys(self) -> tuple[str, ...]:
        return self.points[0].scan_keys

    @property
    def run(self) -> RunSettings:
        """The first point's [run]. All points have its seed, its time limit and its effort."""
        return self.points[0].run


def read_job(path: str | os.PathLike[str], overrides: Overrides = ()) -> Job:
    """The job in a TOML file. Bad input raises InputError."""
    try:
        document = read_document(Path(os.path.expanduser(path)))
        entries = flatten(document.content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not entries:  # more often a file that was not saved or copied than a wish for the defaults
        raise InputError(
            f"{path} is empty, or sets no key. Check that it was saved, or write a commented input "
            "with `ilmc init`."
        )
    places = {key: f"{path}: line {line}: " for key, line in document.lines.items()}
    return _build(entries, places, overrides)


def make_job(settings: Mapping[str, Any] | None = None, overrides: Overrides = ()) -> Job:
    """The job in a mapping, with sections or dotted keys. Bad input raises InputError."""
    return _build(flatten(settings or {}), {}, overrides)


def stored_point(parameters: Mapping[str, Any]) -> Point:
    """The point that has these `Point.parameters`. A key that is not given has its default.

    The point is not checked: a scan may have given it more charges or masses than it uses.
    """
    fixed, _ = _read_entries(flatten(parameters), {})
    return Point(**_sections(fixed))


def stored_identity(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return stored_point(parameters).identity


def _build(entries: dict[str, Any], places: dict[str, str], overrides: Overrides) -> Job:
    """`places` has the file and line of each key, with which a message about it begins."""
    for key, value in _override_entries(overrides):
        if key == "run.target_error":
            entries.pop("run.sweeps_per_chain", None)
        if key == "run.sweeps_per_chain" and value is not None:
            entries.pop("run.target_error", None)
        if not key.startswith(SCAN_PREFIX):
            entries.pop(SCAN_PREFIX + key, None)
        entries[key] = value
        places.pop(key, None)
    fixed, scan = _read_entries(entries, places)
    has_observables = any(scan.get("run.observables", [fixed.get("run.observables")]))
    if "run.observable_error" in fixed and not has_observables:
        raise InputError(
            f"{places.get('run.observable_error', '')}run.observable_error: no observables are "
            "measured. Add run.observables = true, or remove this key."
        )
    notes = []
    if "run.sweeps_per_chain" in fixed:
        for key in ("run.target_error", "run.observable_error"):
            if key in fixed:
                notes.append(f"{key} is not used, since run.sweeps_per_chain replaces it.")
            fixed[key] = None
    return Job(_expand(fixed, scan), _resolved_text(fixed, scan), tuple(notes))


def _override_entries(overrides: Overrides) -> Iterable[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        yield from flatten(overrides).items()
        return
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, _, value = text.partition("=")
        if not key.strip() or not value.strip():
            raise InputError(
                f"--set {shown(text)} is not KEY=VALUE. Write, for example, --set lattice.size=8."
            )
        yield from flatten({key.replace('"', ""): parse_value(value)}).items()


def _read_entries(
    entries: dict[str, Any], places: dict[str, str]
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The fixed values and the scanned ones, or one InputError with every problem on a line."""
    fixed, scan, problems = {}, {}, []
    for name, written in entries.items():
        key = name.removeprefix(SCAN_PREFIX)
        try:
            if key not in KEYS:
                raise InputError(unknown_key_advice(key))
            if written is None:
                continue
            if key == name:
                fixed[key] = _read_value(key, written)
            else:
                scan[key] = _read_scan(key, written)
        except InputError as error:
            # A table written under its own header, or with dotted keys, has several lines.
            place = places.get(name) or next(
                (place for inner, place in places.items() if inner.startswith(f"{name}.")), ""
            )
            problems.append(f"{place}{shown_key(name)}: {error}")
            if len(problems) == _MOST_PROBLEMS_SHOWN:
                break
    if problems:
        raise InputError("\n".join(problems))
    return fixed, scan


def _read_value(key: str, written: object) -> Any:
    section, name = key.split(".")
    try:
        return getattr(SECTIONS[section].model_validate({name: written}), name)
    except ValidationError as error:
        raise explained(error) from None


def _read_scan(key: str, written: object) -> list[Any]:
    if key not in DEFINING_KEYS:
        raise InputError("this key holds for the whole job and cannot be scanned. Put it in [run].")
    return [_read_value(key, value) for value in scanned_values(written)]


def _expand(fixed: dict[str, Any], scan: dict[str, list[Any]]) -> tuple[Point, ...]:
    total = math.prod(map(len, scan.values()))
    if total > limits.SCAN_POINTS:
        raise InputError(
            f"scan: {total:,} combinations are more than the limit of {limits.SCAN_POINTS:,} "
            "points. Scan fewer values, or split the job."
        )
    points: dict[str, Point] = {}
    for combination in itertools.product(*scan.values()):
        values = fixed | dict(zip(scan, combination, strict=True))
        if not values.get("run.observables"):
            values["run.observable_error"] = None
        point = Point(**_sections(values), scan_keys=tuple(scan))
        point.check()
        if points.setdefault(json.dumps(point.identity), point) is not point:
            raise InputError(f"scan: the point {point.label} comes twice. List each value once.")
    return tuple(points.values())


def _sections(values: dict[str, Any]) -> dict[str, Any]:
    grouped: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
    for key, value in values.items():
        section, name = key.split(".")
        grouped[section][name] = value
    return {section: _DEFAULTS[section].model_copy(update=grouped[section]) for section in SECTIONS}


def _resolved_text(fixed: dict[str, Any], scan: dict[str, list[Any]]) -> str:
    document: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
    for key, value in Point(**_sections(fixed)).parameters.items():
        if value is not None and key not in scan:
            section, name = key.split(".")
            document[section][name] = value
    if scan:
        document["scan"] = {key: [_as_written(key, value) for value in scan[key]] for key in scan}
    return tomli_w.dumps(document)


def _as_written(key: str, value: object) -> object:
    section, name = key.split(".")
    return _DEFAULTS[section].model_copy(update={name: value}).model_dump(mode="json")[name]
