"""The progress of one point, from its record and its account."""

from ilmc_hpc.parallel.account import Account
from ilmc_hpc.parallel.progress import PointProgress, Stage
from ilmc_hpc.storage.published import Published
from ilmc_hpc.storage.schema import SummaryRecord
from ilmc_hpc.storage.stored import fraction_done


def point_progress(point: Published, account: Account) -> PointProgress:
    record = point.record
    summary = record.summary or SummaryRecord()
    return PointProgress(
        "finished" if record.finished else _stage(account),
        fraction_done(record),
        summary.total_sweeps,
        summary.energy,
        summary.error,
        summary.sign,
        point.warnings,
        point.separation,
    )


def _stage(account: Account) -> Stage:
    if account.record.finished:  # but its core is not
        return "sampling"
    if not account.record.tuned:
        return "tuning"
    if not account.is_open:
        return "waiting"
    roles = {series.role for series in account.series.values()}
    return "sampling" if "production" in roles else "preparing"
