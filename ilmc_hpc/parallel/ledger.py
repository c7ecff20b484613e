"""Rank 0's state of the job: what has been done, and what could be done next."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from ilmc_hpc.job import Point
from ilmc_hpc.parallel.account import Account
from ilmc_hpc.parallel.messages import Report, Review, SeriesReport
from ilmc_hpc.parallel.scheduling import NOBODY, TUNING, Demand, SeriesKey, Sweeps, TaskKey
from ilmc_hpc.planning import planner
from ilmc_hpc.planning.run_length import OUT_OF_REACH
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.sampling.tasks import Task
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import JobRecord

_FIRST_GUESS_SECONDS = 0.2  # of a task that gives no estimate, before any has been timed
_FIRST_GUESS_REVIEW = 0.005  # seconds, likewise, for a summary of bins and for a report
_OPENING_SECONDS = 1.0  # that a meeting may spend on beginning points
_SHIFTS_AHEAD = 3  # with work for so many shifts of all ranks, no further point is begun
# Priorities, lowest first. Sampling has the tiers 0, 1, 2, ...; see `Ledger._tier`.
_FIRST_RESULT_TIER = -2.0
_TASK_TIER = 0.5  # after the first seconds of sampling of the points that are ready
_OUT_OF_REACH_TIERS = 3  # added for a point that cannot reach its target
_FILE_PARTS = 20  # opening, syncing and renaming cost about as much as this many datasets
_CHANGED_PARTS = 8  # the datasets of a point
_COPIED_PARTS = 3  # the cost of a point that is copied whole
_SERIES_PARTS = 2  # of each further series or output


class _Rate:
    """Seconds for a unit of work, over all that has been timed."""

    def __init__(self, guess: float) -> None:
        self.value, self._seconds, self._units = guess, 0.0, 0.0

    def note(self, seconds: float, units: float = 1.0) -> None:
        self._seconds, self._units = self._seconds + seconds, self._units + units
        self.value = self._seconds / self._units


class Ledger:
    def __init__(self, accounts: Sequence[Account], points: Sequence[Point], ranks: int) -> None:
        # `calculations.arrange` adds the cores to both, and any shelved work to the accounts.
        self.accounts, self.points, self.ranks = accounts, points, ranks
        self._job_points = len(points)
        self.sweeps = 0  # made by this run
        self.notices: list[str] = []  # for the user
        self.dropped: list[tuple[int, TaskKey]] = []  # outputs that a rank is yet to forget
        self._touched: set[int] = set()  # points whose records are out of date
        self._unpublished: set[int] = set()  # those with summaries that are newer than the result
        self._tuning, self._task = _Rate(_FIRST_GUESS_SECONDS), _Rate(_FIRST_GUESS_SECONDS)
        self._operation = _Rate(1 / OPERATIONS_PER_SECOND)
        self._summary, self._report = _Rate(_FIRST_GUESS_REVIEW), _Rate(_FIRST_GUESS_REVIEW)

    @property
    def active(self) -> Sequence[Account]:
        return self.accounts[: len(self.points)]

    @property
    def finished(self) -> bool:
        return all(account.record.finished for account in self.active)

    @property
    def is_tuned(self) -> bool:
        return all(account.record.tuned for account in self.accounts)

    @property
    def file_parts(self) -> int:
        """A measure of the work of a checkpoint, in datasets."""
        return _FILE_PARTS + sum(
            _CHANGED_PARTS + _SERIES_PARTS * (len(each.chains) + len(each.outputs))
            if each.is_changed
            else (_COPIED_PARTS if each.record.plan else 1)
            for each in self.accounts
        )

    @property
    def review_seconds(self) -> float:
        """What the ranks would need to bring every summary and every result up to date."""
        stale = [
            sum(not chains.is_reviewed for chains in account.chains) for account in self.accounts
        ]
        summaries, reports = (
            math.ceil(count / self.ranks) for count in (sum(stale), sum(map(bool, stale)))
        )
        return summaries * self._summary.value + reports * self._report.value

    def entered_in(self, job: JobRecord) -> JobRecord:
        """The job with the accounts' own records, so that it follows their later changes."""
        records = tuple(account.record for account in self.accounts)
        own, active = self._job_points, len(self.points)
        return replace(
            job, points=records[:own], cores=records[own:active], shelved=records[active:]
        )

    def notify(self, point: int, text: str) -> None:
        name = f"Point {point + 1}" if self._job_points > 1 else "The point"
        name = name if point < self._job_points else "The bath alone"
        self.notices.append(f"{name} {text}.")

    def absorb(self, reports: Sequence[Report]) -> None:
        sampled: dict[SeriesKey, dict[int, SeriesReport]] = {}
        for rank, report in enumerate(reports):
            for key, done in report.tasks.items():
                account = self.accounts[key.point]
                task = account.tasks.get(key.name)
                if task and task.operations:
                    self._operation.note(done.seconds, task.operations)
                (self._tuning if key.name == TUNING else self._task).note(done.seconds)
                if not account.take_task(key.name, done, rank):
                    self.dropped.append((rank, key))
                self._touched.add(key.point)
            for series_key, part in report.series.items():
                sampled.setdefault(series_key, {})[rank] = part
                self.sweeps += part.sweeps
        for (point, series), parts in sampled.items():
            self.accounts[point].take_sweeps(series, parts)
            self._touched.add(point)

    def reviews(self, of_all: bool) -> list[Review]:
        """The series of points at the end of a round, or all whose summaries are out of date."""
        return [
            Review(
                (point, series),
                account.brief(series),
                chains.stored,
                sorted(set(chains.owners.tolist()) - {NOBODY}),
            )
            for point, account in enumerate(self.accounts)
            if account.is_changed and (of_all or account.awaits_decision)
            for series, chains in enumerate(account.chains)
            if not chains.is_reviewed
        ]

    def take_summaries(self, summaries: Mapping[SeriesKey, tuple[Summary, float]]) -> None:
        for (point, series), (summary, cpu_seconds) in summaries.items():
            account = self.accounts[point]
            account.series[series].summary, account.chains[series].is_reviewed = summary, True
            account.record.cpu_seconds += cpu_seconds
            self._summary.note(cpu_seconds)
            self._touched.add(point)
            self._unpublished.add(point)

    def judge(self) -> None:
        """Starts the next round of each point that has ended one. Bad input raises InputError."""
        while self._touched:
            self._judge(self._touched.pop())

    def reporters(self) -> dict[int, Callable[[], planner.Report]]:
        """`Account.reporter` of each point that was reviewed in the middle of a round."""
        return {point: self.accounts[point].reporter for point in sorted(self._unpublished)}

    def take_results(self, results: Mapping[int, tuple[planner.Report, float]]) -> None:
        for point, (report, cpu_seconds) in results.items():
            account = self.accounts[point]
            account.publish(report)
            account.estimate(self._operation.value)
            account.record.cpu_seconds += cpu_seconds
            self._report.note(cpu_seconds)
            self._unpublished.remove(point)

    def demands(self, shift_seconds: float, checkpoint: Checkpoint | None) -> list[Demand]:
        """The work that is ready. Empty only if the job is finished, or opening took too long.

        All points are tuned first, so that bad input costs little. Then each gets a first result.
        """
        untuned = [point for point, each in enumerate(self.accounts) if not each.record.tuned]
        if untuned:
            return [
                Demand(TaskKey(each, TUNING), self._tuning.value, 0, NOBODY) for each in untuned
            ]
        tiers = [
            (self._tier(account), point)
            for point, account in enumerate(self.active)
            if not account.record.finished
        ]
        demands: list[Demand] = []
        room, start = _SHIFTS_AHEAD * shift_seconds * self.ranks, time.monotonic()
        for tier, point in sorted(tiers):
            account = self.accounts[point]
            are_first = bool(demands) and demands[-1].tier == _FIRST_RESULT_TIER
            if tier > _FIRST_RESULT_TIER and are_first and len(demands) >= self.ranks:
                break
            if not account.is_open:
                if time.monotonic() - start > _OPENING_SECONDS:
                    break
                if room <= 0:
                    continue
                self._open(point, checkpoint)
            for demand in self._demands_of(point):
                demands.append(demand)
                room -= min(demand.seconds, shift_seconds)
        return demands

    def note_checkpoint(self, in_use: set[SeriesKey]) -> None:
        """The ranks forget the chains that are stored and not in use."""
        for point, account in enumerate(self.accounts):
            for series, chains in enumerate(account.chains):
                if (point, series) not in in_use:
                    chains.owners[:] = NOBODY
            account.note_checkpoint(point)
        self.dropped.clear()

    def _open(self, point: int, checkpoint: Checkpoint | None) -> None:
        with self.points[point].named_in_errors():
            notice = self.accounts[point].open(self.points[point], len(self.points), checkpoint)
        if notice:
            self.notify(point, notice)
        self._judge(point, is_new=True)

    def _judge(self, point: int, is_new: bool = False) -> None:
        account, start = self.accounts[point], time.process_time()
        if not account.is_open:
            return
        with self.points[point].named_in_errors():
            publishes = is_new or account.awaits_decision
            while account.awaits_decision:
                for name, kept in account.decide().items():
                    if kept.keeper != NOBODY:
                        self.dropped.append((kept.keeper, TaskKey(point, name)))
            if publishes:
                account.publish(account.reporter())
                self._unpublished.discard(point)
        account.estimate(self._operation.value)
        account.record.cpu_seconds += time.process_time() - start

    def _demands_of(self, point: int) -> Iterator[Demand]:
        account = self.accounts[point]
        tier = self._tier(account)
        for name, task in account.tasks.items():
            inputs = [account.outputs[need] for need in task.needs]
            owner = max(inputs, key=lambda kept: kept.size).keeper if inputs else NOBODY
            yield Demand(TaskKey(point, name), self._task_seconds(task), tier, owner)
        for series, chains in account.unfinished_series():
            sweep_seconds = account.sweep_seconds(series)
            columns = (chains.made.tolist(), chains.goals.tolist(), chains.owners.tolist())
            for chain, (made, goal, owner) in enumerate(zip(*columns, strict=True)):
                if made < goal:
                    work = Sweeps(point, series, chain, goal)
                    yield Demand(work, (goal - made) * sweep_seconds, tier, owner)

    def _task_seconds(self, task: Task) -> float:
        return task.operations * self._operation.value or self._task.value

    def _tier(self, account: Account) -> float:
        """Rises each time a point's cost quadruples, so a time limit finds every point begun."""
        record = account.record
        if record.summary is None or not account.has_first_result:
            return _FIRST_RESULT_TIER
        if account.tasks or not record.summary.total_sweeps + record.sampling_seconds:
            return _TASK_TIER
        is_out_of_reach = any(warning.code == OUT_OF_REACH for warning in record.summary.warnings)
        level = math.floor(math.log(1 + record.sampling_seconds / self.ranks, 4))
        return level + _OUT_OF_REACH_TIERS * is_out_of_reach
