"""The ledger as a user wants to see it."""

from ilmc_hpc.parallel.ledger import Account, Ledger
from ilmc_hpc.parallel.progress import PointProgress, Stage
from ilmc_hpc.parallel.scheduling import NOBODY
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.stored import fraction_done


def point_progress(account: Account) -> PointProgress:
    record, sweeps = account.record, account.sweeps
    summary = record.summary or Summary()
    stage: Stage = "finished" if record.finished else "sampling"
    if record.plan is None:
        stage = "waiting" if account.keeper == NOBODY else "preparing"
    fraction = fraction_done(record, sweeps)
    return PointProgress(
        stage, fraction, sweeps, summary.energy, summary.error, summary.sign, summary.warnings
    )


def remaining_seconds(ledger: Ledger) -> float | None:
    """Points that are not prepared yet are taken to cost as much as the others."""
    planned = [account for account in ledger.accounts if account.record.plan]
    if not planned:
        return None
    whole = sum(each.record.expected_sweeps * each.sweep_seconds for each in planned)
    typical = whole / len(planned) + ledger.typical_preparation()
    total, slowest = typical * (len(ledger.accounts) - len(planned)), 0.0
    for account in planned:
        seconds = max(account.record.expected_sweeps - account.sweeps, 0) * account.sweep_seconds
        total, slowest = total + seconds, max(slowest, seconds / max(len(account.goals), 1))
    return max(total / ledger.ranks, slowest)
