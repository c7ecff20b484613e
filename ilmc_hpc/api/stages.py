"""The members of sampled limits: how they are stored, and which of them make up a stage."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ilmc_hpc.job import Point
from ilmc_hpc.job.expansion import stored_point
from ilmc_hpc.parallel.stage import Stage
from ilmc_hpc.storage.fit_schema import FitRecord
from ilmc_hpc.storage.schema import AskedPoint, Derived, LimitPoint

_TARGETS = ("run.target_error", "run.observable_error")


def stage_of(
    points: Sequence[Point],
    keys: Sequence[str | None],
    limits: Mapping[str, LimitPoint],
    fit: FitRecord | None,
) -> Stage:
    """`keys` has the key in `limits` of each point that is one."""
    if not (limits or fit):
        return Stage(tuple(points))
    finite: dict[str, tuple[int, Point]] = {}

    def place_of(point: Point) -> int:
        """A point that is wanted twice is sampled once, to the tighter targets."""
        key = json.dumps(point.identity)
        place, other = finite.get(key, (len(finite), point))
        finite[key] = place, other if other is point else _with_both_targets(other, point)
        return place

    numbers = {key: number for number, key in enumerate(limits)}
    asked = tuple(
        AskedPoint((place_of(point),))
        if key is None
        else AskedPoint(tuple(map(place_of, members_of(point, limits[key]))), numbers[key])
        for point, key in zip(points, keys, strict=True)
    )
    wanted = tuple(point for _, point in finite.values())
    return Stage(wanted, Derived(asked, tuple(limits.values()), fit))


def _with_both_targets(first: Point, second: Point) -> Point:
    values = {
        key: min(filter(None, (first.value_of(key), second.value_of(key))), default=None)
        for key in _TARGETS
    }
    values["run.separation_energy"] = first.run.separation_energy or second.run.separation_energy
    return first.with_values(values)


def changes_of(point: Point, members: Sequence[Point]) -> tuple[dict[str, Any], ...]:
    """A member's targets are always its own, so that they stay when the limit's change."""
    common = point.parameters
    return tuple(
        {
            key: value
            for key, value in member.parameters.items()
            if value != common[key] or (key in _TARGETS and value is not None)
        }
        for member in members
    )


def members_of(point: Point, limit: LimitPoint) -> list[Point]:
    def member(changes: dict[str, Any]) -> Point:
        read = stored_point(point.parameters | changes)
        unused = _TARGETS if point.run.sweeps_per_chain else ()
        return point.with_values(
            {
                key: None if value is None else read.value_of(key)
                for key, value in changes.items()
                if key not in unused
            }
        )

    return [member(changes) for changes in limit.members]
