"""Gives each calculation that a job needs its account, once the couplings are tuned.

The accounts of the points come first, then those of their cores, and then the shelved ones:
work in the file that the present input has no use for, and a later one may take up again.
"""

from collections.abc import Hashable

from ilmc_hpc.job import Job, Point
from ilmc_hpc.job.separation import Calculation, calculations_for
from ilmc_hpc.model.system import System
from ilmc_hpc.parallel.account import Account
from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.seeds import point_seed
from ilmc_hpc.storage.schema import EffortRecord, PointRecord


def effort_of(point: Point, ranks: int) -> EffortRecord:
    run = point.run
    return EffortRecord(
        run.target_error, run.sweeps_per_chain, run.chains, ranks, run.observable_error
    )


def arrange(ledger: Ledger, job: Job, job_seed: int) -> list[Point]:
    """Orders the accounts, and returns the cores. It may be repeated until an account is open."""
    own, points = list(ledger.accounts[: len(job.points)]), list(job.points)
    shelf = {_key(each.record): each for each in ledger.accounts[len(job.points) :]}

    def account_for(wanted: Calculation, seed: int) -> Account:
        effort = effort_of(wanted.point, ledger.ranks)
        record = PointRecord({}, wanted.system, seed, effort, quantity=wanted.quantity)
        return shelf.pop(_key(record), None) or Account(record, effort, None)

    cores: dict[System, Calculation] = {}
    for index, (point, account) in enumerate(zip(job.points, own, strict=True)):
        before = account.record
        if not before.tuned:
            continue
        with point.named_in_errors():
            wanted, core = calculations_for(point, before.system)
        if before.quantity != wanted.quantity:
            own[index] = account = account_for(wanted, before.seed)
            account.record.parameters = before.parameters
            if before.method or before.plan:
                shelf[_key(before)] = ledger.accounts[index]
                ledger.notify(index, _CHANGES[wanted.quantity])
        account.record.core_energy, account.record.core = wanted.core_energy, None
        if core:
            cores.setdefault(core.system, core)  # all points have the same target
            account.record.core = list(cores).index(core.system)
        points[index] = wanted.point
        account.aim_at(effort_of(wanted.point, ledger.ranks))

    for core in cores.values():
        account = account_for(core, point_seed(job_seed, core.point.identity))
        account.record.parameters = core.point.parameters
        account.aim_at(effort_of(core.point, ledger.ranks))
        own.append(account)
        points.append(core.point)
    ledger.accounts, ledger.points = [*own, *shelf.values()], points
    return points[len(job.points) :]


def _key(record: PointRecord) -> Hashable:
    """A core serves every point with its bath. The seed stands for what defines a point."""
    return record.quantity, record.system if record.quantity == "core" else record.seed


_CHANGES = {
    "separation": "now samples its separation energy directly. Its other samples stay in the file",
    "energy": "now samples its total energy. Its samples of the separation energy stay in the file",
}
