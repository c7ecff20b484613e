"""One rank's work in an interval: tuning, tasks and sweeps."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ilmc_hpc.job import Point
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.parallel.messages import (
    AssignedTask,
    Assignment,
    SeriesDefinition,
    SeriesReport,
    TaskReport,
    WorkReport,
)
from ilmc_hpc.parallel.output_cache import OutputCache, size_of
from ilmc_hpc.parallel.pacing import Stopwatch
from ilmc_hpc.parallel.scheduling import SeriesKey, Sweeps, TaskKey
from ilmc_hpc.parallel.seeds import chain_stream
from ilmc_hpc.sampling import method as methods
from ilmc_hpc.sampling.plan import Sampler
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage.encoding import as_stored
from ilmc_hpc.storage.layout import Chain
from ilmc_hpc.variational.tasks import Findings

_STEP_SECONDS = 0.05  # of sweeps, after which the clock and the signals are checked
_MOST_STEP_SWEEPS = 2**16


@dataclass
class _Workspace:
    key: SeriesKey
    sampler: Sampler
    sweep_seconds: float = _STEP_SECONDS


class Worker:
    def __init__(self, points: Sequence[Point], outputs: OutputCache, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self.points = list(points)  # the driver appends the cores
        self.outputs = outputs
        self.definitions: dict[SeriesKey, SeriesDefinition] = {}  # of the series in its assignment
        self.chains: defaultdict[SeriesKey, dict[int, Chain]] = defaultdict(dict)
        self._workspace: _Workspace | None = None
        self._report, self._interval_end = WorkReport(), 0.0
        self._may_go_on: Callable[[], bool] = lambda: False
        self._must_stop: Callable[[], bool] = lambda: False

    @property
    def idle_bytes(self) -> int:
        """The size of the chains that it holds only because no checkpoint has stored them yet."""
        return sum(
            len(chains) * (chain.state.nbytes + chain.bins.sums.nbytes)
            for key, chains in self.chains.items()
            if key not in self.definitions and (chain := next(iter(chains.values()), None))
        )

    def note_checkpoint(self, in_use: set[SeriesKey]) -> None:
        self.outputs.note_checkpoint()
        for key in self.chains.keys() - in_use:
            del self.chains[key]

    def work(
        self,
        assignment: Assignment,
        ends: float,
        claim: Callable[[TaskKey], bool],
        may_go_on: Callable[[], bool],
        must_stop: Callable[[], bool],
    ) -> WorkReport:
        """Works until the monotonic clock reads `ends`, and makes one step at least.

        After that, sweeps continue while `may_go_on`. A task is run only if it can `claim` it.
        Nothing is begun once it `must_stop`.
        """
        self._report, self._interval_end = WorkReport(), ends
        self._may_go_on, self._must_stop = may_go_on, must_stop
        if self._workspace and self._workspace.key not in self.definitions:
            self._workspace = None
        try:
            self._run_all(assignment.tasks, claim)
            for key, chains in assignment.chains.items():  # one series at a time, for one workspace
                if self._has_time_to_sweep():
                    self._sample(key, chains)
            self._run_all(assignment.spare_tasks, claim)
        except InputError as error:
            self._report.input_error = error
        return self._report

    def _has_time(self, step_seconds: float = 0.0) -> bool:
        is_first = not (self._report.longest_step or self._report.tasks)
        fits = time.monotonic() + step_seconds / 2 < self._interval_end
        return not self._must_stop() and (is_first or fits)

    def _has_time_to_sweep(self, sweep_seconds: float = 0.0) -> bool:
        if self._has_time(sweep_seconds):
            return True
        self._interval_end = min(self._interval_end, time.monotonic())  # so that it starts no task
        return not self._must_stop() and self._may_go_on()

    def _run_all(self, tasks: Sequence[AssignedTask], claim: Callable[[TaskKey], bool]) -> None:
        for task in tasks:
            if self._has_time(task.seconds) and claim(task.key):
                with self._stopwatch.timing("preparation"):
                    self._run(task)

    def _run(self, assigned: AssignedTask) -> None:
        (key, task, _, companions), size = assigned, 0
        keys = [key, *(TaskKey(point, key.name) for point in companions)]
        point, start, cpu_start = self.points[key.point], time.monotonic(), time.process_time()
        self._workspace = None  # freed, since the task needs the memory
        result: Findings | System
        if task is None:
            result = point.tune_for_sampling()
        else:
            with point.named_in_errors():
                output = task.run(*(self.outputs[TaskKey(key.point, need)] for need in task.needs))
            # In the form that they have when read from the file, so that no bit can differ.
            arrays = {
                name: np.array(output.arrays[name], order="C") for name in sorted(output.arrays)
            }
            result, size = as_stored(output.findings), size_of(arrays)
            for key in keys:
                self.outputs.add(key, arrays, is_own=True)
        seconds, cpu_seconds = time.monotonic() - start, time.process_time() - cpu_start
        report = TaskReport(result, size, seconds, cpu_seconds / len(keys))
        self._report.tasks |= dict.fromkeys(keys, report)

    def _sample(self, key: SeriesKey, chains: Sequence[Sweeps]) -> None:
        """The chain that has furthest to go comes first, so that all end at about the same time."""
        part, held = self._report.series.setdefault(key, SeriesReport()), self.chains[key]
        is_pilot, cpu_start = self.definitions[key].series.role == "pilot", time.process_time()
        queue = sorted(
            ((held[work.chain].sweeps_made if work.chain in held else 0) - work.goal, work)
            for work in chains
        )
        with (
            self.points[key[0]].named_in_errors(),
            self._stopwatch.timing("preparation" if is_pilot else "sampling"),
        ):
            workspace = self._workspace_for(key)
            while queue and self._has_time_to_sweep(workspace.sweep_seconds):
                _, work = heapq.heappop(queue)
                self._step(work, workspace, part)
                if part.made[work.chain] < work.goal:
                    heapq.heappush(queue, (part.made[work.chain] - work.goal, work))
        part.cpu_seconds += time.process_time() - cpu_start

    def _step(self, work: Sweeps, workspace: _Workspace, part: SeriesReport) -> None:
        (_, seed, series), start = self.definitions[work.key], time.monotonic()
        if chain := self.chains[work.key].get(work.chain):
            state, made = chain.state, chain.sweeps_made
        else:
            state, made = workspace.sampler.start(chain_stream(seed, work.series, work.chain)), 0
        affordable = min(_STEP_SECONDS, self._interval_end - start) / workspace.sweep_seconds
        sweeps = min(max(round(affordable), 1), work.goal - made, _MOST_STEP_SWEEPS)
        state, rows = workspace.sampler.advance(state, sweeps)
        bins = chain.bins if chain else Bins.empty(rows.shape[1:])
        bins = bins.extended(rows[max(series.plan.warm_up_sweeps - made, 0) :], series.bin_capacity)
        self.chains[work.key][work.chain] = Chain(state, bins, made + sweeps)

        seconds = max(time.monotonic() - start, 1e-9)
        workspace.sweep_seconds = seconds / sweeps
        self._report.longest_step = max(self._report.longest_step, seconds)
        part.made[work.chain] = made + sweeps
        part.sweeps, part.seconds = part.sweeps + sweeps, part.seconds + seconds

    def _workspace_for(self, key: SeriesKey) -> _Workspace:
        if self._workspace is None or self._workspace.key != key:
            self._workspace = None  # freed before the next is allocated
            system, _, series = self.definitions[key]
            plan = replace(series.plan, arrays=self.outputs[TaskKey(key[0], series.source)])
            self._workspace = _Workspace(key, methods.method_for(system).make_sampler(system, plan))
        return self._workspace
