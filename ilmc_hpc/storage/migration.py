"""What the points of earlier releases count as today. It is applied whenever a file is read.

Release 0.1.0 wrote format 1 with revision 1 of both methods, and 0.2.0 wrote format 2 with
revision 2. A file of format 2 may still hold points that 0.1.0 planned.
"""

from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import System
from ilmc_hpc.planning.state import Series
from ilmc_hpc.sampling.observables import event_scales
from ilmc_hpc.sampling.plan import Observable, Plan
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.observables import Means, estimate_means, with_rare_events
from ilmc_hpc.storage.records import JobRecord, PlanningRecord, PointRecord

OUTDATED = "outdated"

_REMEDY = "Run the job again into the same file: the point is sampled anew, and its old bins stay."
_UNCHECKED_STATE = ResultWarning(
    OUTDATED,
    "Version 0.1.0 chose the state and L_t of this result. It could miss the lowest state, or stop "
    f"at too small an L_t, without a warning. {_REMEDY}",
)
_BIASED_OBSERVABLES = ResultWarning(
    OUTDATED,
    "Version 0.2.0 sampled the observables of this result, the Coulomb energy included. They could "
    f"be off by many errors without a warning. {_REMEDY}",
)


def migrated(job: JobRecord, format_version: int) -> JobRecord:
    """The job with every number as it is stored. A result in doubt is unfinished, and says why."""
    if format_version > 2:
        return job
    points, cores, shelved = (
        tuple(map(_marked, records)) for records in (job.points, job.cores, job.shelved)
    )
    return replace(job, points=points, cores=cores, shelved=shelved)


def planning_without_record(point: PointRecord) -> PlanningRecord:
    """Of a point that has no `planning` dataset. In format 1 its chains were its only series."""
    if point.plan is None:
        return PlanningRecord()
    series = Series(point.plan, "", "superseded", point.bin_capacity, point.summary)
    return PlanningRecord(retired=[series])


def can_continue_chains(stored_revision: int, revision: int, series: Sequence[Series]) -> bool:
    """Whether this revision of a method may add sweeps to the series of an earlier one.

    Revision 3 reads the trial states and chains of revision 2, and its energies have the same mean.
    """
    is_readable = (stored_revision, revision) == (2, 3)
    return is_readable and not any(one.plan.observables for one in series)


def means_as_published(
    system: System, plan: Plan, observable: Observable, chains: Sequence[Bins]
) -> Means:
    """An observable from its bins, with the errors that the release which sampled them gave."""
    means = estimate_means(chains, trusts_window=plan.revision == 1)
    if plan.revision < 3:
        return means
    return with_rare_events(means, event_scales(system, plan.sector, observable))


def _marked(point: PointRecord) -> PointRecord:
    if point.plan is None or (warning := _doubt_about(point.plan)) is None:
        return point
    summary = point.summary and replace(point.summary, warnings=(warning, *point.summary.warnings))
    return replace(
        point,
        summary=summary,
        finished=False,
        method=point.plan.method,  # which format 1 has only in the plan
        expected_sweeps=0,
        remaining_seconds=None,
        is_estimate_firm=False,
    )


def _doubt_about(plan: Plan) -> ResultWarning | None:
    if plan.revision == 1:
        return _UNCHECKED_STATE
    return _BIASED_OBSERVABLES if plan.observables else None
