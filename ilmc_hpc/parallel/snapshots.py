"""The progress of one point, from its record and its account."""

from ilmc_hpc.parallel.account import Account
from ilmc_hpc.parallel.progress import PointProgress, Stage
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.published import Published
from ilmc_hpc.storage.stored import fraction_done


def point_progress(point: Published, account: Account) -> PointProgress:
    record = point.record
    summary = record.summary or Summary()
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
    return "sampling" if any(each.role == "production" for each in account.series) else "preparing"
