"""The values of a scan: lists, ranges, ranges within a coupling's form, and listed points."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

from ilmc_hpc.job import limits, values
from ilmc_hpc.job.wording import plain_name, shown
from ilmc_hpc.model.problems import InputError

_RANGE_FORMS = "Write { from = 0, to = 1, step = 0.25 } or { from = 0, to = 1, count = 5 }."
_RANGE_KEYS = {"from", "to", "step", "count"}
_RANGE_KEYS_ELSEWHERE = {"start", "stop", "end", "min", "max", "num", "steps"}


def scanned_values(written: Any) -> list[object]:
    entries = written if values.is_list(written) else [written]
    found = (value for entry in entries for value in _expand(entry))
    result = list(islice(found, limits.SCAN_POINTS + 1))
    if not result:
        raise InputError("the list is empty. Give at least one value, or remove the key.")
    if len(result) > limits.SCAN_POINTS:
        raise InputError(
            f"there are more values than the limit of {limits.SCAN_POINTS:,} points. "
            "Take larger steps, or split the job."
        )
    return result


def listed_points(keys: list[str], written: Any) -> list[dict[str, Any]]:
    """Of a scan over several keys at once: each point's values by their keys."""
    if len(set(keys)) < len(keys):
        raise InputError("a key is named twice. Keep one.")
    form = f"a list of {len(keys)} values, one for each key, as in [[6, 7], [8, 19]] for two keys"
    if not values.is_list(written) or not len(written):
        raise InputError(f"{shown(written)} lists no points. Give each point as {form}.")
    for row in written:
        if not values.is_list(row) or len(row) != len(keys):
            raise InputError(f"{shown(row)} is not a point. Give each as {form}.")
    return [dict(zip(keys, row, strict=True)) for row in written]


def _is_range(entry: object) -> bool:
    names = _RANGE_KEYS | _RANGE_KEYS_ELSEWHERE
    return isinstance(entry, Mapping) and any(plain_name(key) in names for key in entry)


def _is_momentum(key: object, entries: Any) -> bool:
    """Within a table, a list of numbers is one value only here."""
    return plain_name(key) == "momentum" and not any(map(values.is_list, entries))


def _expand(entry: Any) -> Iterator[object]:
    if _is_range(entry):
        yield from _range(entry)
        return
    if isinstance(entry, Mapping):
        for key, inner in entry.items():
            if _is_range(inner) or (values.is_list(inner) and not _is_momentum(key, inner)):
                yield from ({**entry, key: value} for value in scanned_values(inner))
                return
    yield entry


def _range(written: Mapping[object, object]) -> Iterator[object]:
    """Both ends are included. Decimal arithmetic makes 3 x 0.1 the 0.3 that one would type."""
    table = {plain_name(key): value for key, value in written.items()}
    if sorted(table) not in (["from", "step", "to"], ["count", "from", "to"]):
        raise InputError(f"{shown(written)} is not a range. {_RANGE_FORMS}")
    given = {key: values.split_quantity(table[key]) for key in table.keys() - {"count"}}
    if len({unit.casefold() for _, unit in given.values()}) > 1:
        raise InputError("the range mixes units. Write from, to and step in the same one.")
    if any(abs(number) > limits.MAGNITUDE for number, _ in given.values()):
        raise InputError(f"the range is too wide. The limit is {limits.MAGNITUDE:g}.")
    (first, unit), (last, _) = given["from"], given["to"]
    if "count" in table:
        steps = values.integer(table["count"], 2, limits.SCAN_POINTS) - 1
        span = last - first
    else:
        step = given["step"][0]
        if step == 0 or (last - first) * step < 0:
            raise InputError(
                f"steps of {step} never lead from {first} to {last}. Give a step of the right sign."
            )
        steps = int(min((last - first) / step + Decimal("1e-9"), Decimal(limits.SCAN_POINTS)))
        span = steps * step
    for index in range(steps + 1):
        number = float(first + span * index / max(steps, 1))
        yield f"{number!r} {unit}" if unit else number
