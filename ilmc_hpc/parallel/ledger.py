"""Rank 0's account of the job: how far every chain has come, and which rank holds it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.parallel import rounds
from ilmc_hpc.parallel.messages import Briefing, Copy, Order, PointReport, Report, Review
from ilmc_hpc.parallel.scheduling import NOBODY, PREPARATION, Demand, Shift, Task
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.statistics.bins import bin_capacity
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.layout import ArrayKind
from ilmc_hpc.storage.records import PointRecord

_FIRST_GUESS_SECONDS = 0.5  # of a preparation, before any has finished
_PREPARATION_TIER = 0.5  # after the first seconds of sampling of the points that are ready
_OUT_OF_REACH_TIERS = 3
_FILE_PARTS = 20  # opening, syncing and renaming cost about as much as this many datasets
_PLANNED_PARTS = 15  # the datasets of a plan and its chains


def _no_chains() -> NDArray[np.int64]:
    return np.zeros(0, np.int64)


@dataclass
class Account:
    """One point. What no rank holds is in the last checkpoint, or does not exist yet."""

    record: PointRecord
    made: NDArray[np.int64] = field(default_factory=_no_chains)  # sweeps, warm-up included
    goals: NDArray[np.int64] = field(default_factory=_no_chains)
    owners: NDArray[np.int64] = field(default_factory=_no_chains)
    stored_point: int | None = None  # its place in the last checkpoint, if there is any to copy
    keeper: int = NOBODY  # the rank that holds its notes, or a plan that is not stored yet
    users: set[int] = field(default_factory=set)  # the ranks that sample it in this shift
    is_reviewed: bool = True  # whether the summary covers every sweep
    preparation_seconds: float = 0.0
    timed_sweep: float | None = None

    @property
    def sweep_seconds(self) -> float:
        operations = self.record.plan.operations_per_sweep if self.record.plan else 0.0
        return self.timed_sweep or max(operations, 1.0) / OPERATIONS_PER_SECOND

    @property
    def sweeps(self) -> int:
        return rounds.measured_sweeps(self.record.plan, self.made) if self.record.plan else 0

    @property
    def awaits_verdict(self) -> bool:
        is_sampling = self.record.plan is not None and not self.record.finished
        return is_sampling and bool((self.made >= self.goals).all())

    @property
    def stored_chains(self) -> list[int]:
        return list(map(int, np.flatnonzero((self.owners == NOBODY) & (self.made > 0))))

    @property
    def stored_arrays(self) -> ArrayKind | None:
        if self.keeper != NOBODY:
            return None
        return "plan" if self.record.plan else "notes"

    def absorb(self, rank: int, report: PointReport) -> None:
        self.record.cpu_seconds += report.cpu_seconds
        if self.record.plan is None:
            self.preparation_seconds += report.seconds
            self.record.plan = report.plan
            self.keeper = rank if report.plan else NOBODY
        for chain, made in report.made.items():
            self.made[chain], self.owners[chain] = made, rank
        if report.made or report.plan:
            self.is_reviewed = False

    def take_summary(self, summary: Summary) -> None:
        """Stores it with the driver's own warning, which depends on the present settings."""
        record = self.record
        assert record.plan is not None
        warnings = [each for each in summary.warnings if each.code != rounds.OUT_OF_REACH]
        if warning := rounds.reach_warning(record.plan, record.effort, summary):
            warnings.append(warning)
        record.summary, self.is_reviewed = replace(summary, warnings=tuple(warnings)), True

    def start_round(self, points: int) -> None:
        """Plans the next round from the sweeps made so far, or finishes the point."""
        record = self.record
        assert record.plan is not None
        following = rounds.next_round(record.plan, record.effort, points, self.made, record.summary)
        record.finished = following is None
        if following is None:
            self.goals, record.expected_sweeps = self.made.copy(), self.sweeps
            return
        added = (0, len(following.goals) - len(self.made))
        self.made = np.pad(self.made, added)
        self.owners = np.pad(self.owners, added, constant_values=NOBODY)
        self.goals, record.expected_sweeps = following.goals, following.expected_sweeps
        record.bin_capacity = record.bin_capacity or bin_capacity(len(self.goals))


class Ledger:
    def __init__(self, accounts: Sequence[Account], ranks: int) -> None:
        self.accounts, self.ranks = accounts, ranks
        self.sweeps = 0  # made by this run

    @property
    def finished(self) -> bool:
        return all(account.record.finished for account in self.accounts)

    @property
    def finished_points(self) -> set[int]:
        return {point for point, account in enumerate(self.accounts) if account.record.finished}

    @property
    def file_parts(self) -> int:
        """A measure of the work of a checkpoint, in datasets."""
        planned = sum(account.record.plan is not None for account in self.accounts)
        return _FILE_PARTS + len(self.accounts) + _PLANNED_PARTS * planned

    def absorb(self, reports: Sequence[Report]) -> None:
        timings: dict[int, list[PointReport]] = {}
        for rank, report in enumerate(reports):
            for point, part in report.points.items():
                self.accounts[point].absorb(rank, part)
                if part.sweeps:
                    timings.setdefault(point, []).append(part)
            if report.preparing is not None:
                self.accounts[report.preparing].keeper = rank
        for point, parts in timings.items():
            sweeps = sum(part.sweeps for part in parts)
            self.accounts[point].timed_sweep = sum(part.seconds for part in parts) / sweeps
            self.sweeps += sweeps

    def reviews(self, of_all: bool) -> list[Review]:
        """The points at the end of a round, or all whose summaries are out of date."""
        return [
            Review(point, account.record, account.stored_chains)
            for point, account in enumerate(self.accounts)
            if not account.is_reviewed and (of_all or account.awaits_verdict)
        ]

    def judge(self) -> None:
        for account in self.accounts:
            if account.awaits_verdict:
                account.start_round(len(self.accounts))

    def typical_preparation(self) -> float:
        """In seconds."""
        done = [each.preparation_seconds for each in self.accounts if each.record.plan]
        timed = [seconds for seconds in done if seconds]
        return sum(timed) / len(timed) if timed else _FIRST_GUESS_SECONDS

    def demands(self) -> Iterator[Demand]:
        typical = self.typical_preparation()
        for point, account in enumerate(self.accounts):
            if account.record.plan is None:
                spent = account.preparation_seconds
                seconds = max(typical - spent, spent / 2)
                yield Demand(
                    Task(point, PREPARATION, 0), seconds, _PREPARATION_TIER, account.keeper
                )
            elif not account.record.finished:
                tier, sweep_seconds = self._tier(account), account.sweep_seconds
                columns = (account.made.tolist(), account.goals.tolist(), account.owners.tolist())
                for chain, (made, goal, owner) in enumerate(zip(*columns, strict=True)):
                    if made < goal:
                        seconds = (goal - made) * sweep_seconds
                        yield Demand(Task(point, chain, goal), seconds, tier, owner)

    def assign(self, shift: Shift) -> tuple[Briefing, list[Order]]:
        """Books the shift, and says what must move for it."""
        orders = [Order(queue) for queue in shift.queues]
        briefing = Briefing(shift.seconds, {}, {})
        users: dict[int, set[int]] = {}
        for rank, order in enumerate(orders):
            for task in order.tasks:
                if task.chain == PREPARATION:
                    briefing.records[task.point] = self.accounts[task.point].record
                else:
                    users.setdefault(task.point, set()).add(rank)
                    self._hand_over(task, rank, orders)
        for point, account in enumerate(self.accounts):
            present = users.get(point, set())
            if newcomers := present - account.users:
                briefing.records[point] = account.record
            if receivers := newcomers - {account.keeper}:
                is_kept = account.keeper != NOBODY
                briefing.plan_sources[point] = account.keeper if is_kept else min(receivers)
                for rank in receivers:
                    orders[rank].new_plans.add(point)
            account.users = present
        return briefing, orders

    def copies(self) -> list[Copy]:
        return [
            Copy(point, account.stored_point, account.stored_arrays, account.stored_chains)
            for point, account in enumerate(self.accounts)
            if account.stored_point is not None
        ]

    def note_checkpoint(self) -> None:
        """The ranks forget what is now stored and no longer in use; see Worker.note_checkpoint."""
        for point, account in enumerate(self.accounts):
            account.stored_point = point
            if account.record.plan:
                account.keeper = NOBODY
            if account.record.finished:
                account.owners[:] = NOBODY

    def _hand_over(self, task: Task, rank: int, orders: Sequence[Order]) -> None:
        account = self.accounts[task.point]
        if not account.made[task.chain]:
            return
        owner = int(account.owners[task.chain])
        if owner == NOBODY:
            orders[rank].stored_chains.setdefault(task.point, []).append(task.chain)
        elif owner != rank:
            orders[owner].sends.setdefault(rank, []).append(task)
            orders[rank].senders.add(owner)
        account.owners[task.chain] = rank

    def _tier(self, account: Account) -> float:
        """Rises each time a point's cost quadruples, so a time limit finds every point begun."""
        seconds = float(account.made.sum()) * account.sweep_seconds / self.ranks
        warnings = account.record.summary.warnings if account.record.summary else ()
        is_hopeless = any(warning.code == rounds.OUT_OF_REACH for warning in warnings)
        return math.floor(math.log(1 + seconds, 4)) + _OUT_OF_REACH_TIERS * is_hopeless
