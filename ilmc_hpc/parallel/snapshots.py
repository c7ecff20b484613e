"""The progress of one point, from its record and its state."""

from collections.abc import Sequence

from ilmc_hpc.job.units import MEV, units_of
from ilmc_hpc.parallel.point_state import PointState
from ilmc_hpc.parallel.progress import PointProgress, Stage
from ilmc_hpc.storage.published import Published
from ilmc_hpc.storage.schema import SummaryRecord
from ilmc_hpc.storage.stored import fraction_done


def point_progress(point: Published, point_states: Sequence[PointState]) -> PointProgress:
    record, point_state = point.record, point_states[point.place]
    summary = record.summary or SummaryRecord()
    # A limit's numbers are in the user's unit already.
    units = MEV if point.limit else units_of(record.system, record.parameters)
    return PointProgress(
        "finished" if record.finished else _stage(point_state),
        fraction_done(record),
        summary.total_sweeps,
        units.total(summary.energy),
        units.difference(summary.error),
        summary.sign,
        units.warnings(point.warnings),
        units.separation(point.separation),
        record.parameters.get("run.energy_unit", MEV.name),
    )


def _stage(point_state: PointState) -> Stage:
    if point_state.record.finished:  # but its core or another member is not
        return "sampling"
    if not point_state.record.tuned:
        return "tuning"
    if not point_state.is_open:
        return "waiting"
    roles = {series.role for series in point_state.series.values()}
    return "sampling" if "production" in roles else "preparing"
