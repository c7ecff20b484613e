"""A sampled limit from one stage to the next."""

from dataclasses import replace

from ilmc_hpc.analysis.limit import LimitResult
from ilmc_hpc.analysis.results import PointResult
from ilmc_hpc.api.stages import changes_of, members_of
from ilmc_hpc.job import Point
from ilmc_hpc.limits import Member, limit_of, next_points
from ilmc_hpc.limits.solvers import SAMPLERS, Samplers
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.storage.schema import LimitPoint


def begun(point: Point, stored: LimitPoint | None) -> LimitPoint:
    """The limit as this run takes it up. Another effort reopens a finished one."""
    if stored is None:
        with point.named_in_errors():
            members = changes_of(point, next_points(point, (), SAMPLERS))
        return LimitPoint(point.parameters, members, limit_of(point, (), SAMPLERS))
    is_finished = stored.finished and stored.parameters == point.parameters
    return replace(stored, parameters=point.parameters, finished=is_finished)


def advanced(point: Point, result: PointResult, limit: LimitPoint, ranks: int = 1) -> LimitPoint:
    """With the value from its finished members, and with the members of the next stage."""
    assert isinstance(result, LimitResult)
    present = members_of(point, limit)
    members = [
        Member(member, found, found.stored.operations / OPERATIONS_PER_SECOND)
        for member, found in zip(present, result.members, strict=True)
        if found.stored
    ]
    with point.named_in_errors():
        wanted = next_points(point, members, Samplers(ranks))
    record = limit_of(point, members, Samplers(ranks))
    if record.remaining_seconds:  # from counts of operations to the clock of this machine
        counted = sum(member.seconds for member in members)
        pace = sum(member.result.cpu_seconds or 0.0 for member in members) / counted
        record = replace(record, remaining_seconds=pace * record.remaining_seconds)
    changes = changes_of(point, wanted)
    return LimitPoint(point.parameters, changes, record, changes == changes_of(point, present))
