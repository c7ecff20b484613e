"""Runs a job: the ranks work in shifts, and meet in between to reduce, write and share out.

Rank 0 keeps the ledger and the clock, and works like any other. On the other ranks the ledger
is empty, and whatever is decided from it is broadcast.
"""

import os
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the thread limit to reach it)
from threadpoolctl import threadpool_limits

from ilmc_hpc.job import Job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import exchange, snapshots
from ilmc_hpc.parallel.checkpointing import Output
from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.messages import Report, Review
from ilmc_hpc.parallel.pacing import Pace, Stopwatch
from ilmc_hpc.parallel.progress import Outcome, Progress, StopReason, TimeSplit
from ilmc_hpc.parallel.provenance import versions
from ilmc_hpc.parallel.resuming import open_accounts
from ilmc_hpc.parallel.scheduling import Task, plan_shift
from ilmc_hpc.parallel.stopping import StopFlag, find_deadline, signals_caught
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.parallel.world import Comm, abort_on_failure, connect, on_root, wait_for_all
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.records import RunRecord

_RUNS_KEPT = 100
_IDLE_BYTES = 32 * 2**20  # of finished plans on one rank, which call for an early checkpoint


def run_job(
    job: Job,
    output: str | os.PathLike[str],
    comm: Comm | None = None,
    progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
) -> Outcome:
    """Runs the job into `output`, or resumes it. Every rank of `comm` must call this.

    `progress` is called on rank 0. `max_time` counts from `started`, a reading of
    `time.monotonic`, or else from now. InputError and OutputError are raised on every rank; any
    other failure on one of several ranks ends them all.
    """
    started = time.monotonic() if started is None else started
    comm = connect(comm)
    with signals_caught() as stop:
        return run_until(stop, job, Path(output), comm, progress, started)


def run_until(
    stop: StopFlag,
    job: Job,
    output: Path,
    comm: Comm,
    progress: Callable[[Progress], None] | None,
    started: float,
) -> Outcome:
    """The same, with the caller's flag in place of signals."""
    with abort_on_failure(comm), threadpool_limits(1):
        private = comm.Dup()  # so that the caller's own messages cannot mix with ours
        try:
            with closing(Output(private, output)) as file:
                run = _Run(private, job, file, stop, progress, started)
                return run.outcome(output, run.until_stopped())
        finally:
            private.Free()


class _Agenda(NamedTuple):
    reviews: list[Review]
    reviews_all: bool
    writes: bool
    stop: StopReason | InputError | None


class _Run:
    def __init__(
        self,
        comm: Comm,
        job: Job,
        output: Output,
        stop: StopFlag,
        progress: Callable[[Progress], None] | None,
        started: float,
    ) -> None:
        self._comm, self._job, self._output = comm, job, output
        self._stop, self._progress, self._started = stop, progress, started
        self._resumed, self._checkpoints, self._meetings = output.last is not None, 0, 0
        self._stopwatch = Stopwatch()
        self._worker = Worker(job, stop, self._stopwatch)
        this_run = RunRecord(time.time(), comm.size, output.driver, versions())
        with self._stopwatch.timing("preparation"):
            record, accounts = open_accounts(comm, job, output.last)
        self._record = replace(record, runs=(*record.runs, this_run)[-_RUNS_KEPT:])
        self._ledger = Ledger(accounts, comm.size)
        environment = os.environ if comm.rank == 0 else {}  # only one rank is to ask SLURM
        deadline = find_deadline(job.run.max_time, started, environment)
        self._pace = Pace(deadline, job.run.checkpoint_interval)
        self._pace.note_file_parts(self._ledger.file_parts)

    @property
    def _checkpoint(self) -> Checkpoint:
        assert self._output.last is not None
        return self._output.last

    def until_stopped(self) -> StopReason:
        if on_root(self._comm, self._is_up_to_date):
            return "finished"
        self._write()  # at once, so that a file that cannot be written costs nothing
        report = Report()
        while True:
            with self._stopwatch.timing("waiting"):
                wait_for_all(self._comm)
            with self._stopwatch.timing("reduction"):
                start = time.monotonic()
                stop, extras = self._meet(replace(report, signalled=self._stop.is_raised))
                if isinstance(stop, InputError):
                    raise stop
                if stop:
                    return stop
                self._show()
                tasks, ends = self._share_out()
                self._pace.note_meeting(time.monotonic() - start - extras)
            report = self._worker.work(tasks, ends - time.monotonic(), self._checkpoint)

    def outcome(self, path: Path, reason: StopReason) -> Outcome:
        self._show()
        own = np.array([self._stopwatch.seconds[field.name] for field in fields(TimeSplit)])
        total = np.empty_like(own)
        self._comm.Allreduce(own, total)
        seconds = TimeSplit(*(total / self._comm.size).tolist())
        snapshot, sweeps = on_root(self._comm, lambda: (self._snapshot(), self._ledger.sweeps))
        return Outcome(path, reason, snapshot, sweeps, self._meetings, seconds)

    def _is_up_to_date(self) -> bool:
        if not (self._resumed and self._ledger.finished):
            return False
        was_finished = all(point.finished for point in self._checkpoint.record().points)
        return was_finished and self._checkpoint.input_text() == self._job.text

    def _meet(self, report: Report) -> tuple[StopReason | InputError | None, float]:
        """Why to stop, if at all, and the seconds that went into reviews and a checkpoint."""
        comm, ledger = self._comm, self._ledger
        self._meetings += 1
        reports = comm.gather(replace(report, idle_bytes=self._worker.idle_bytes))
        agenda: _Agenda = comm.bcast(reports and self._agenda(reports))

        start = time.monotonic()
        summaries = exchange.reduce_bins(comm, self._worker, agenda.reviews, self._checkpoint)
        for point, (summary, cpu_seconds) in summaries.items():
            ledger.accounts[point].take_summary(summary)
            ledger.accounts[point].record.cpu_seconds += cpu_seconds
        if agenda.reviews_all and agenda.reviews:
            self._pace.note_review(time.monotonic() - start)
        ledger.judge()
        stop = "finished" if comm.bcast(ledger.finished) else agenda.stop
        if (stop or agenda.writes) and self._meetings > 1:  # the first follows a checkpoint
            self._record = replace(self._record, refused=isinstance(stop, InputError))
            self._write()
        return stop, time.monotonic() - start

    def _agenda(self, reports: list[Report]) -> _Agenda:
        ledger, pace = self._ledger, self._pace
        ledger.absorb(reports)
        is_preparing = any(account.record.plan is None for account in ledger.accounts)
        pace.note_steps(max(report.longest_step for report in reports), is_preparing)
        pace.note_file_parts(ledger.file_parts)
        stop: StopReason | InputError | None = "time-limit" if pace.is_out_of_time else None
        if any(report.signalled for report in reports):
            stop = "signal"
        stop = next((report.refusal for report in reports if report.refusal), stop)
        is_crowded = max(report.idle_bytes for report in reports) > _IDLE_BYTES
        writes = bool(stop) or pace.wants_checkpoint or (is_crowded and pace.affords_checkpoint)
        reviews_all = writes or (self._progress is not None and pace.affords_review)
        return _Agenda(ledger.reviews(reviews_all), reviews_all, writes, stop)

    def _share_out(self) -> tuple[list[Task], float]:
        """This rank's tasks for the next shift, and when that ends."""
        comm, ledger = self._comm, self._ledger
        planned, orders = None, None
        if comm.rank == 0:
            shift = plan_shift(list(ledger.demands()), comm.size, *self._pace.shift_bounds())
            planned, orders = ledger.assign(shift)
        briefing, order = comm.bcast(planned), comm.scatter(orders)
        ends = time.monotonic() + briefing.seconds
        exchange.equip(comm, self._worker, briefing, order, self._checkpoint)
        return order.tasks, ends

    def _write(self) -> None:
        start = time.monotonic()
        with self._stopwatch.timing("io"):
            self._output.write(self._record, self._job.text, self._ledger, self._worker)
        self._checkpoints += 1
        self._pace.note_checkpoint(time.monotonic() - start)

    def _show(self) -> None:
        if self._progress and self._comm.rank == 0:
            self._progress(self._snapshot())

    def _snapshot(self) -> Progress:
        return Progress(
            points=tuple(map(snapshots.point_progress, self._ledger.accounts)),
            ranks=self._comm.size,
            elapsed_seconds=time.monotonic() - self._started,
            remaining_seconds=snapshots.remaining_seconds(self._ledger),
            resumed=self._resumed,
            parallel_hdf5=self._output.can_write_together,
            checkpoints=self._checkpoints,
        )
