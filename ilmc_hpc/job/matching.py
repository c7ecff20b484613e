"""Which of a job's points an output file already holds, judged by `Point.identity`.

Numbers that differ only by rounding are the same: a wider `numpy.linspace` gives -0.2 where the
narrower one gave -0.19999999999999998, and 5.6e-17 where it gave 0.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ilmc_hpc.job.settings import DEFINING_KEYS
from ilmc_hpc.job.wording import toml_text

Identity = Mapping[str, Any]
# Where one number stands in an identity: its key, any index or name within the value, and any unit.
# ("impurities.bath_coupling", 1, "dimer_energy") is the second impurity's dimer energy.
Slot = tuple[object, ...]

# Numbers count as equal within this fraction of the largest that the scan gives their key. It
# covers a rounding of 1e-16 in each of the 10,000 steps of the longest scan.
_ROUNDING = 1e-12


def stored_places(wanted: Sequence[Identity], stored: Sequence[Identity]) -> list[int | None]:
    """For each wanted point, the index of the stored point that equals it. No index comes twice."""
    entries = [dict(_entries(identity)) for identity in (*wanted, *stored)]
    places: dict[int, int] = {}
    for forms in (entries, _without_rounding(entries)):  # exact matches are paired first
        keys = [frozenset(form.items()) for form in forms]
        claimed, unclaimed = set(places.values()), defaultdict(list)
        for place, key in enumerate(keys[len(wanted) :]):
            if place not in claimed:
                unclaimed[key].append(place)
        for index, key in enumerate(keys[: len(wanted)]):
            if index not in places and unclaimed[key]:
                places[index] = unclaimed[key].pop(0)
    return [places.get(index) for index in range(len(wanted))]


def resumed_parameters(wanted: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """A resumed point keeps the values that it was sampled with. Other keys are the input's."""
    return {**wanted, **{key: stored[key] for key in DEFINING_KEYS if key in stored}}


def dropped_point_message(
    output: object, dropped: Identity, wanted: Sequence[Identity], places: Sequence[int | None]
) -> str:
    """Names the keys in which a stored point differs from the nearest wanted one.

    `places` is the result of `stored_places`.
    """
    theirs, *forms = _without_rounding(
        [dict(_entries(identity)) for identity in (dropped, *wanted)]
    )
    scales = _scales([theirs, *forms])

    def differing(index: int) -> set[Slot]:
        return {slot for slot, _ in theirs.items() ^ forms[index].items()}

    def gap(slot: Slot, ours: object) -> float:
        other = theirs.get(slot)
        if isinstance(ours, int | float) and isinstance(other, int | float):
            return abs(ours - other) / scales[slot]
        return 3.0  # farther than any two numbers, whose scaled gap is at most 2

    def distance(index: int) -> tuple[int, float, bool]:
        """The keys that differ count first, and then how far apart their numbers are."""
        slots = differing(index)
        gaps = math.fsum(gap(slot, forms[index].get(slot)) for slot in slots)
        return len({slot[0] for slot in slots}), gaps, places[index] is not None

    def differences(index: int) -> list[str]:
        keys = {slot[0] for slot in differing(index)}
        return [
            f"  {key}: {_shown(dropped[key])} in the file, {_shown(value)} in the input"
            for key, value in wanted[index].items()
            if key in keys or (not keys and value != dropped[key])
        ]

    by_distance = sorted(range(len(wanted)), key=distance)
    lines = [
        f"{output} holds a point that this input does not have, and was left as it is. "
        "The nearest point differs in:",
        *differences(by_distance[0]),
    ]
    new = next((index for index in by_distance if places[index] is None), by_distance[0])
    if new != by_distance[0]:
        lines += ["That one is in the file too. The nearest new one differs in:", *differences(new)]
    lines.append(
        "A resume may add points to the scan, but not change or drop any. Restore the value, or "
        "name another output file."
    )
    return "\n".join(lines)


def _entries(value: object, slot: Slot = ()) -> Iterator[tuple[Slot, Any]]:
    if isinstance(value, Mapping | list | tuple):
        for name, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _entries(inner, (*slot, name))
    elif isinstance(value, str) and " " in value:  # a number with its unit
        number, _, unit = value.partition(" ")
        yield (*slot, unit), float(number)
    else:
        yield slot, value


def _numbers(forms: Sequence[Mapping[Slot, Any]]) -> dict[Slot, set[float]]:
    numbers = defaultdict(set)
    for form in forms:
        for slot, value in form.items():
            if isinstance(value, int | float):
                numbers[slot].add(value)
    return numbers


def _scales(forms: Sequence[Mapping[Slot, Any]]) -> dict[Slot, float]:
    return {slot: max(map(abs, values)) for slot, values in _numbers(forms).items()}


def _without_rounding(forms: Sequence[Mapping[Slot, Any]]) -> list[dict[Slot, Any]]:
    """The same entries, where numbers that differ only by rounding are made equal."""
    common: dict[tuple[Slot, float], float] = {}
    for slot, values in _numbers(forms).items():
        tolerance, first = _ROUNDING * max(map(abs, values)), -math.inf
        for meant, value in sorted((_as_meant(value), value) for value in values):
            if meant - first > tolerance:
                first = meant
            common[slot, value] = first
    return [
        {slot: common.get((slot, value), value) for slot, value in form.items()} for form in forms
    ]


def _as_meant(value: float) -> float:
    """0.1 for the 0.10000000149011612 that single precision makes of it."""
    single = np.float32(value)
    return float(str(single)) if float(single) == value else value


def _shown(value: object) -> str:
    return "not set" if value is None else toml_text(value)
