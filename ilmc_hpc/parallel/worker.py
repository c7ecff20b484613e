"""One rank's work between two meetings: preparing points and advancing chains."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ilmc_hpc.job import Job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.messages import PointReport, Report
from ilmc_hpc.parallel.pacing import Stopwatch
from ilmc_hpc.parallel.scheduling import PREPARATION, Task
from ilmc_hpc.parallel.seeds import chain_stream
from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.sampling import methods
from ilmc_hpc.sampling.plan import Arrays, Preparation, Sampler
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage.layout import Chain
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.records import PointRecord

_STEP_SECONDS = 0.05  # between looks at the clock and at the signals
_MOST_STEP_SWEEPS = 2**16


@dataclass
class _Preparing:
    point: int
    notes: Arrays
    steps: Preparation
    step_seconds: float = 0.0


@dataclass
class _Workspace:
    point: int
    sampler: Sampler
    sweep_seconds: float = _STEP_SECONDS


class Worker:
    def __init__(self, job: Job, stop: StopFlag, stopwatch: Stopwatch) -> None:
        self._job, self._stop, self._stopwatch = job, stop, stopwatch
        self.records: dict[int, PointRecord] = {}
        self.plan_arrays: dict[int, Arrays] = {}
        self.unsaved_plans: set[int] = set()
        self.chains: defaultdict[int, dict[int, Chain]] = defaultdict(dict)
        self.preparing: _Preparing | None = None
        self._workspace: _Workspace | None = None
        self._in_use: set[int] = set()
        self._report, self._shift_end = Report(), 0.0

    @property
    def idle_bytes(self) -> int:
        """What it holds only because no checkpoint has stored it yet."""
        idle = self.unsaved_plans - self._in_use
        return sum(array.nbytes for point in idle for array in self.plan_arrays[point].values())

    def expect(self, tasks: list[Task]) -> None:
        """Frees the memory that these tasks do not need."""
        self._in_use = {task.point for task in tasks}
        for point in self.plan_arrays.keys() - self._in_use - self.unsaved_plans:
            del self.plan_arrays[point]
        if self._workspace and self._workspace.point not in self._in_use:
            self._workspace = None

    def note_checkpoint(self, finished: set[int]) -> None:
        self.unsaved_plans.clear()
        for point in finished:
            self.chains.pop(point, None)

    def work(self, tasks: list[Task], seconds: float, checkpoint: Checkpoint) -> Report:
        """Takes the tasks in order until the time is up, and makes one step at least."""
        self._report, self._shift_end = Report(), time.monotonic() + seconds
        for task in tasks:
            # A preparation has a workspace of its own, so nothing may run beside it.
            if not self._has_time() or (self.preparing and self.preparing.point != task.point):
                break
            part = self._report.points.setdefault(task.point, PointReport())
            cpu_start = time.process_time()
            try:
                with self._job.points[task.point].named_in_errors():
                    if task.chain == PREPARATION:
                        with self._stopwatch.timing("preparation"):
                            self._prepare(task.point, part, checkpoint)
                    else:
                        with self._stopwatch.timing("sampling"):
                            self._sample(task, part)
            except InputError as error:
                self._report.refusal, self.preparing = error, None
                break
            finally:
                part.cpu_seconds += time.process_time() - cpu_start
        self._report.preparing = self.preparing.point if self.preparing else None
        return self._report

    def _has_time(self, step_seconds: float = 0.0) -> bool:
        is_first = not self._report.longest_step
        fits = time.monotonic() + step_seconds / 2 < self._shift_end
        return not self._stop.is_raised and (is_first or fits)

    def _note_step(self, start: float, part: PointReport) -> float:
        seconds = max(time.monotonic() - start, 1e-9)
        part.seconds += seconds
        self._report.longest_step = max(self._report.longest_step, seconds)
        return seconds

    def _prepare(self, point: int, part: PointReport, checkpoint: Checkpoint) -> None:
        if self.preparing is None:
            self._workspace = None
            record, notes = self.records[point], checkpoint.arrays(point, "notes")
            request = self._job.points[point].request(record.system, record.seed)
            steps = methods.method_for(record.system).prepare(request, notes)
            self.preparing = _Preparing(point, notes, steps)
        preparing = self.preparing
        while part.plan is None and self._has_time(preparing.step_seconds):
            start = time.monotonic()
            try:
                next(preparing.steps)
            except StopIteration as end:
                # In the form that they have when read from the file, so that no bit can differ.
                arrays = sorted(end.value.arrays.items())
                self.plan_arrays[point] = {
                    name: np.asarray(each, order="C") for name, each in arrays
                }
                self.unsaved_plans.add(point)
                part.plan, self.preparing = replace(end.value, arrays={}), None
            preparing.step_seconds = self._note_step(start, part)

    def _sample(self, task: Task, part: PointReport) -> None:
        record, workspace = self.records[task.point], self._workspace_for(task.point)
        assert record.plan is not None
        chains = self.chains[task.point]
        chain = chains.get(task.chain)
        made = chain.sweeps_made if chain else 0
        while made < task.goal and self._has_time(workspace.sweep_seconds):
            start = time.monotonic()
            affordable = min(_STEP_SECONDS, self._shift_end - start) / workspace.sweep_seconds
            sweeps = min(max(round(affordable), 1), task.goal - made, _MOST_STEP_SWEEPS)
            if chain:
                state = chain.state
            else:
                state = workspace.sampler.start(chain_stream(record.seed, task.chain))
            state, rows = workspace.sampler.advance(state, sweeps)
            bins = chain.bins if chain else Bins.empty(rows.shape[1:])
            measured = rows[max(record.plan.warm_up_sweeps - made, 0) :]
            made += sweeps
            chain = Chain(state, bins.extended(measured, record.bin_capacity), made)
            chains[task.chain], part.made[task.chain] = chain, made
            part.sweeps += sweeps
            workspace.sweep_seconds = self._note_step(start, part) / sweeps

    def _workspace_for(self, point: int) -> _Workspace:
        if self._workspace is None or self._workspace.point != point:
            self._workspace = None  # freed before the next is allocated
            record = self.records[point]
            assert record.plan is not None
            plan = replace(record.plan, arrays=self.plan_arrays[point])
            sampler = methods.method_for(record.system).make_sampler(record.system, plan)
            self._workspace = _Workspace(point, sampler)
        return self._workspace
