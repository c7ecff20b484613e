"""A job's points as users see them: each with its core and its total energy, or its members."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector
from ilmc_hpc.storage.limit_schema import ENERGY, SEPARATION
from ilmc_hpc.storage.migration import OUTDATED
from ilmc_hpc.storage.schema import JobRecord, LimitPoint, PointRecord, SummaryRecord, TotalEnergy


@dataclass(frozen=True)
class Core:
    """The bath alone, in MeV. What is not known yet, or not measured, is None."""

    energy: float | None = None
    error: float | None = None
    state: Sector | None = None
    warnings: tuple[ResultWarning, ...] = ()
    irrep: str | None = None
    is_shared: bool = True  # whether its error is part of that of every B with this bath


class Published(NamedTuple):
    record: PointRecord
    separation: tuple[float, float] | None = None  # B and its error in MeV, once they are known
    core: Core | None = None
    place: int = 0  # of its group in the file
    limit: LimitPoint | None = None  # if it is one; its energies are then in the user's unit
    members: tuple["Published", ...] = ()

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        own = self.record.summary.warnings if self.record.summary else ()
        return own + (self.core.warnings if self.core else ())


def published_points(job: JobRecord) -> list[Published]:
    """Those of the input, in scan order."""
    finite, derived = _finite_points(job), job.derived
    if not derived.asked:
        return finite
    return [
        finite[asked.places[0]]
        if asked.limit is None
        else _limit(derived.limits[asked.limit], [finite[place] for place in asked.places])
        for asked in derived.asked
    ]


def _finite_points(job: JobRecord) -> list[Published]:
    sharers = Counter(point.core for point in job.points)
    found = []
    for point in job.points:
        if point.quantity == "separation":
            found.append(_direct(point))
        elif point.core is not None:
            core = job.cores[point.core]
            found.append(_difference(_with_work(point, core, sharers[point.core]), _core(core)))
        elif point.core_energy is not None:
            found.append(_difference(point, Core(point.core_energy, 0.0)))
        else:
            found.append(Published(point))
    return [point._replace(place=place) for place, point in enumerate(found)]


def _limit(limit: LimitPoint, members: list[Published]) -> Published:
    """With the work of all its members."""
    records = [member.record for member in members]
    found = {
        value.name: (value.value, math.hypot(value.statistical_error, value.systematic_error))
        for value in limit.result.values
    }
    energy, error = found.get(ENERGY, (None, None))
    sweeps = sum(record.summary.total_sweeps for record in records if record.summary)
    left = [record.remaining_seconds for record in records if not record.finished]
    left.append(limit.result.remaining_seconds)
    known = [seconds for seconds in left if seconds is not None]
    record = PointRecord(
        limit.parameters,
        records[-1].system,
        records[-1].seed,
        records[-1].effort,
        tuned=any(record.tuned for record in records),
        summary=SummaryRecord(energy, error, total_sweeps=sweeps, warnings=limit.result.warnings),
        finished=limit.finished,
        cpu_seconds=sum(record.cpu_seconds for record in records),
        remaining_seconds=sum(known) if known else None,
        useful_ranks=max(sum(record.useful_ranks for record in records if not record.finished), 1),
    )
    return Published(record, found.get(SEPARATION), None, members[-1].place, limit, tuple(members))


def _difference(point: PointRecord, core: Core) -> Published:
    """B = E(core) - E. The samples are independent, so the errors add in quadrature."""
    own = point.summary or SummaryRecord()
    if own.energy is None or own.error is None or core.energy is None or core.error is None:
        return Published(point, None, core)
    return Published(point, (core.energy - own.energy, math.hypot(core.error, own.error)), core)


def _direct(point: PointRecord) -> Published:
    """A point that samples -B = E - E(core) directly, so that its record's energies are -B.

    The energy and those of the competing states become total energies. The energies at other L_t
    stay as -B.
    """
    own, plan = point.summary, point.plan
    if own is None or plan is None:
        return Published(point)
    total = own.total_energy or TotalEnergy()
    if total.error is not None:
        total = replace(total, error=math.hypot(total.error, own.systematic_error))
    codes = {warning.code for warning in own.warnings}
    others = tuple(warning for warning in total.warnings if warning.code not in codes)
    warnings = tuple(map(_about_separation, own.warnings))
    warnings += _prefixed("Of the total energy: ", others)
    summary = replace(own, energy=total.energy, error=total.error, warnings=warnings)
    if own.energy is None or own.error is None:
        return Published(replace(point, summary=summary, plan=replace(plan, rivals=())))
    rivals = tuple(
        replace(
            rival,
            energy=rival.energy - own.energy + total.energy,
            error=math.hypot(rival.error, total.error),
        )
        for rival in plan.rivals
        if total.energy is not None and total.error is not None
    )
    record = replace(point, summary=summary, plan=replace(plan, rivals=rivals))
    core = None
    if plan.core and total.energy is not None and total.error is not None:
        energy, error = total.energy - own.energy, math.hypot(total.error, own.error)
        core = Core(energy, error, replace(plan.core, irrep=None), (), plan.core.irrep, False)
    return Published(record, (-own.energy, own.error), core)


def _about_separation(warning: ResultWarning) -> ResultWarning:
    """An upper bound on the energy -B is a lower bound on B."""
    prefix = "Of the separation energy B, which is sampled as the energy -B: "
    if "upper bound" in warning.message:
        prefix = "The separation energy B may be larger than this. It is sampled as the energy -B: "
    return _prefixed(prefix, (warning,))[0]


def _core(record: PointRecord) -> Core:
    summary = record.summary or SummaryRecord()
    warnings = _prefixed("Of the bath alone (impurities.count = 0): ", summary.warnings)
    state, irrep = (record.plan.sector, record.plan.irrep) if record.plan else (None, None)
    return Core(summary.energy, summary.error, state, warnings, irrep)


def _with_work(point: PointRecord, core: PointRecord, sharers: int) -> PointRecord:
    """The point with its share of the core's cost, so that the points add up to the job."""
    own_left, core_left = (
        0.0 if part.finished else part.remaining_seconds for part in (point, core)
    )
    is_known = own_left is not None and core_left is not None
    return replace(
        point,
        finished=point.finished and core.finished,
        operations=point.operations + core.operations // sharers,
        cpu_seconds=point.cpu_seconds + core.cpu_seconds / sharers,
        remaining_seconds=(own_left or 0.0) + (core_left or 0.0) / sharers if is_known else None,
        useful_ranks=point.useful_ranks + math.ceil(core.useful_ranks / sharers),
        is_estimate_firm=all(part.finished or part.is_estimate_firm for part in (point, core)),
    )


def _prefixed(prefix: str, warnings: tuple[ResultWarning, ...]) -> tuple[ResultWarning, ...]:
    """An outdated result is so as a whole, so that warning gets no prefix."""
    return tuple(
        warning if warning.code == OUTDATED else replace(warning, message=prefix + warning.message)
        for warning in warnings
    )
