"""Runs a real job on one rank, and records its rounds and tasks with their times and sizes.

python benchmarks/recording.py INPUT RECORDING [--set KEY=VALUE]...
"""

import argparse
import pickle
import resource
import tempfile
import time
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest.mock import patch

from mpi4py import MPI

from ilmc_hpc.job import read_job
from ilmc_hpc.parallel import run_job
from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.point_state import PointState
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.storage.reading import Checkpoint


@dataclass
class Round:
    tasks: list  # without their functions
    series: list
    goals: list  # of the chains of each series
    kept: set
    has_energy: bool  # when it begins
    decision_seconds: float  # that rank 0 took to plan it


@dataclass
class RecordedPoint:
    rounds: list = field(default_factory=list)
    tasks: dict = field(default_factory=dict)  # the report of each, by name
    # By series: CPU seconds and sweeps; the seconds to make a sampler; those of each reduction.
    sampled: dict = field(default_factory=lambda: defaultdict(list))
    workspace_seconds: dict = field(default_factory=dict)
    reduction_seconds: dict = field(default_factory=dict)
    state_bytes: dict = field(default_factory=dict)
    series: list = field(default_factory=list)  # at the end
    reported: int | None = None
    published: list = field(default_factory=list)  # its record, each time that it changed

    def sweep_seconds(self, series):
        seconds, sweeps = map(sum, zip(*self.sampled[series], strict=True))
        return seconds / sweeps

    def work(self):
        """The CPU seconds in all, and those of the longest chain of dependent steps."""
        total, longest, made = (
            self.tasks["/tuning"].cpu_seconds,
            self.tasks["/tuning"].cpu_seconds,
            {},
        )
        for recorded in self.rounds:
            steps = [self.tasks[task.name].cpu_seconds for task in recorded.tasks]
            reductions = []
            for series, goals in enumerate(recorded.goals):
                more = [goal - made.get((series, chain), 0) for chain, goal in enumerate(goals)]
                made |= {(series, chain): goal for chain, goal in enumerate(goals)}
                if any(more):
                    steps += [sweeps * self.sweep_seconds(series) for sweeps in more]
                    reductions.append(self.reduction_seconds[series])
            total += recorded.decision_seconds + sum(steps) + sum(reductions)
            longest += (
                recorded.decision_seconds + max(steps, default=0) + max(reductions, default=0)
            )
        return total, longest

    def estimate_ratios(self, firm):
        """The estimated over the true work left, while that is a tenth of the whole or more."""
        total = self.published[-1].cpu_seconds
        return [
            record.remaining_seconds / (total - record.cpu_seconds)
            for record in self.published
            if record.remaining_seconds is not None
            and record.is_estimate_firm == firm
            and record.cpu_seconds < 0.9 * total
        ]


@dataclass
class Recording:
    points: list
    wall_seconds: float
    peak_megabytes: float  # of the process, so far


def record(job):
    with tempfile.TemporaryDirectory() as folder:
        return _record(job, Path(folder) / "job.h5")


def _record(job, output):
    points = defaultdict(RecordedPoint)  # by seed
    open_, decide, take_reports = PointState.open, PointState.decide, JobState.take_reports
    take_summaries, workspace_for = JobState.take_summaries, Worker._workspace_for
    estimate = PointState.estimate

    def noting_round(method):
        def wrapper(point_state, *arguments):
            start = time.process_time()
            result = method(point_state, *arguments)
            report, seconds = point_state._planner.report(), time.process_time() - start
            point = points[point_state.record.seed]
            point.series = deepcopy(point_state.planning.series)
            point.reported = report.series
            tasks = [replace(task, run=None) for task in point_state.tasks.values()]
            goals = [chains.goals.tolist() for chains in point_state.chains]
            has_energy = report.summary is not None and report.summary.energy is not None
            kept = point_state._planner.kept()
            point.rounds.append(Round(tasks, point.series, goals, kept, has_energy, seconds))
            return result

        return wrapper

    def noting_record(point_state, rate):
        estimate(point_state, rate)
        points[point_state.record.seed].published.append(replace(point_state.record))

    def noting_work(job_state, reports):
        (report,) = reports
        for key, done in report.tasks.items():
            points[job_state.point_states[key.point].record.seed].tasks[key.name] = done
        for (point, series), part in report.series.items():
            if part.sweeps:
                share = min(part.cpu_seconds / part.seconds, 1.0)  # of the core, on a busy machine
                sampled = points[job_state.point_states[point].record.seed].sampled
                sampled[series].append((share * part.seconds, part.sweeps))
        take_reports(job_state, reports)

    def noting_reductions(job_state, summaries):
        for (point, series), (_, seconds) in summaries.items():
            points[job_state.point_states[point].record.seed].reduction_seconds[series] = seconds
        take_summaries(job_state, summaries)

    def noting_workspace(worker, key):
        is_new, start = getattr(worker._workspace, "key", None) != key, time.process_time()
        workspace = workspace_for(worker, key)
        if is_new:
            points[worker.definitions[key].seed].workspace_seconds[key[1]] = (
                time.process_time() - start
            )
        return workspace

    start = time.monotonic()
    with (
        patch.multiple(PointState, open=noting_round(open_), decide=noting_round(decide)),
        patch.object(PointState, "estimate", noting_record),
        patch.multiple(JobState, take_reports=noting_work, take_summaries=noting_reductions),
        patch.object(Worker, "_workspace_for", noting_workspace),
    ):
        outcome = run_job(job, output, MPI.COMM_SELF, progress=lambda _: None)
    wall_seconds = time.monotonic() - start
    if not outcome.finished:
        raise SystemExit("The job was stopped, and only a whole one can be replayed.")
    with Checkpoint(output) as file:
        ordered = [points[point.seed] for point in file.record().points]
        for index, point in enumerate(ordered):
            point.sampled = dict(point.sampled)
            for series in point.sampled:
                point.state_bytes[series] = file.chains(index, [0], series)[0].state.nbytes
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6  # Linux counts KiB
    return Recording(ordered, wall_seconds, peak)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input")
    parser.add_argument("recording", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    arguments.recording.write_bytes(pickle.dumps(record(read_job(arguments.input, arguments.set))))


if __name__ == "__main__":
    import recording  # so that the classes in the pickle are not those of __main__

    recording.main()
