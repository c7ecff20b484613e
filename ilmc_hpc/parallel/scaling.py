"""Measures the scaling of a whole job, and of its first point's sampling, on the ranks at hand."""

import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ilmc_hpc.job import Job, make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.driver import run_until
from ilmc_hpc.parallel.progress import Outcome, Progress, TimeSplit
from ilmc_hpc.parallel.scaling_result import Kind, Measurement, Scaling
from ilmc_hpc.parallel.seeds import fresh_seed
from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.parallel.world import Comm, abort_on_failure, connect, on_all, on_root
from ilmc_hpc.storage import atomic, read_output

_CHAINS_PER_RANK = 2  # as in a long run with default settings
_STRONG_WORK = 16  # a strong run has the sweeps of a weak run on at most this many ranks
_MOST_SEPARATE = 64  # programs of one rank side by side, each with a file of its own
_CALIBRATION_SECONDS = 1.0
_LEAST_JOB_SECONDS = 60.0  # that a whole job is given before it is left out


def measure_scaling(
    job: Job,
    folder: str | os.PathLike[str],
    seconds: float = 20.0,
    comm: Comm | None = None,
    progress: Callable[[Measurement], None] | None = None,
) -> Scaling:
    """Its runs use `folder`, and leave nothing there. Every rank of `comm` must call this.

    A weak run samples for about `seconds`. For the weak and strong runs the point is prepared
    beforehand. Whole jobs run on ever fewer ranks, until one takes longer than a strong run may.
    `progress` is called on rank 0 with each measurement.
    """
    world, folder = connect(comm), Path(folder)
    with abort_on_failure(world):
        if not 0 < seconds < math.inf:
            raise InputError(f"seconds: {seconds} is not a positive time. Give, for example, 20.")
        scratch = on_root(world, lambda: _make_scratch(folder))
        try:
            prepared = _PreparedPoint(job, scratch)
            prepared.settings = on_root(world, prepared.prepare)
            sweeps = on_root(world, lambda: prepared.calibrate(seconds))
            measurements = []
            for measurement in chain(
                (prepared.measure(world, *run) for run in _series(world.size, sweeps)),
                _whole_jobs(world, job, scratch, max(_STRONG_WORK * seconds, _LEAST_JOB_SECONDS)),
            ):
                measurements.append(measurement)
                if progress and world.rank == 0:
                    progress(measurement)
        finally:
            if world.rank == 0:
                shutil.rmtree(scratch, ignore_errors=True)
    return Scaling(tuple(measurements))


def _series(most: int, sweeps: int) -> list[tuple[Kind, int, int]]:
    """Each run's kind, ranks and sweeps in all, given the sweeps of one rank in a weak run."""
    counts = _rank_counts(most)
    series: list[tuple[Kind, int, int]] = [("weak", ranks, ranks * sweeps) for ranks in counts]
    if most > 1:
        ranks = min(most, _MOST_SEPARATE)
        series.append(("separate", ranks, ranks * sweeps))
    series += [("strong", ranks, min(most, _STRONG_WORK) * sweeps) for ranks in counts]
    return series


def _rank_counts(most: int) -> list[int]:
    return sorted({*(2**power for power in range(most.bit_length())), most})


def _whole_jobs(world: Comm, job: Job, scratch: Path, limit: float) -> Iterator[Measurement]:
    """Times the whole job on ever fewer ranks, each time in a new file and with the same seed."""
    seed = on_root(world, lambda: fresh_seed() if job.run.seed is None else job.run.seed)
    changes = {"seed": seed, "max_time": limit}
    points = (replace(point, run=point.run.model_copy(update=changes)) for point in job.points)
    job = replace(job, points=tuple(points))

    def timed(group: Comm) -> Measurement | None:
        start = time.monotonic()
        outcome = run_until(StopFlag(), job, scratch / f"job-{group.size}.h5", group, None, start)
        sweeps = sum(point.sweeps for point in outcome.progress.points)
        measured = Measurement("job", group.size, sweeps, time.monotonic() - start, outcome.seconds)
        return measured if outcome.finished else None

    for ranks in reversed(_rank_counts(world.size)):
        group = MPI.Intracomm(world.Split(0 if world.rank < ranks else MPI.UNDEFINED))
        measured = world.bcast(on_all(world, lambda: timed(group) if group else None))  # noqa: B023
        if group:
            group.Free()
        if measured is None:
            return
        yield measured


def _make_scratch(folder: Path) -> Path:
    with atomic.failures_explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".scaling-", dir=folder))


class _PreparedPoint:
    """Every timed run resumes a copy of one file, in which the point is prepared."""

    def __init__(self, job: Job, scratch: Path) -> None:
        self.settings = job.points[0].parameters | {"run.max_time": None, "run.chains": 1}
        self._scratch, self._prepared = scratch, scratch / "prepared.h5"

    def prepare(self) -> dict[str, Any]:
        """Returns settings that fix the state and L_t which the job itself would begin with."""
        stop, path = StopFlag(), self._scratch / "chosen.h5"

        def stop_once_prepared(progress: Progress) -> None:
            if progress.points[0].stage == "sampling":
                stop.raised_at = time.monotonic()

        job = make_job(self.settings)
        run_until(stop, job, path, MPI.COMM_SELF, stop_once_prepared, time.monotonic())
        plan = read_output(path, with_bins=False).points[0].plan
        assert plan is not None
        settings = self.settings | {
            "run.time_steps": plan.time_steps[0],
            "state.momentum": plan.sector.momentum or "lowest",
            "state.exchange": plan.sector.exchange or "lowest",
            "run.target_error": None,
            "run.observable_error": None,
            "run.separation_energy": plan.separation_energy,  # so that no core is timed with it
        }
        job = make_job(settings | {"run.sweeps_per_chain": 1})
        run_until(StopFlag(), job, self._prepared, MPI.COMM_SELF, None, time.monotonic())
        return settings

    def calibrate(self, seconds: float) -> int:
        """The sweeps that one rank makes in `seconds`."""
        sweeps = _CHAINS_PER_RANK
        while True:
            outcome = self._timed(MPI.COMM_SELF, "calibration", sweeps)[0]
            rate = outcome.sweeps / outcome.seconds.sampling
            if outcome.seconds.sampling >= min(_CALIBRATION_SECONDS, seconds / 4):
                return math.ceil(rate * seconds)
            sweeps = max(2 * sweeps, math.ceil(rate * min(_CALIBRATION_SECONDS, seconds / 4) * 1.5))

    def measure(self, world: Comm, kind: Kind, ranks: int, sweeps: int) -> Measurement:
        """Times one run on the first `ranks` ranks. The others sleep meanwhile."""
        together = 1 if kind == "separate" else ranks
        program = world.rank // together if world.rank < ranks else MPI.UNDEFINED
        group = MPI.Intracomm(world.Split(program))
        share = math.ceil(sweeps * together / ranks)
        timed = on_all(world, lambda: self._timed(group, str(program), share) if group else None)
        leads = bool(group) and group.rank == 0
        if group:
            group.Free()
        runs = [run for run in world.allgather(timed if leads else None) if run]
        split = np.mean([astuple(outcome.seconds) for outcome, _, _ in runs], axis=0)
        return Measurement(
            kind=kind,
            ranks=ranks,
            sweeps=sum(measured for _, measured, _ in runs),
            wall_seconds=float(np.mean([wall for _, _, wall in runs])),
            seconds=TimeSplit(*split.tolist()),
        )

    def _timed(self, comm: Comm, name: str, sweeps: int) -> tuple[Outcome, int, float]:
        """The outcome, the sweeps after warm-up, and the seconds on the wall clock."""
        path, chains = self._scratch / f"{name}.h5", _CHAINS_PER_RANK * comm.size
        effort = {"run.chains": chains, "run.sweeps_per_chain": math.ceil(sweeps / chains)}
        job = make_job(self.settings | effort)
        on_root(comm, lambda: self._copy_prepared(path))
        start = time.monotonic()
        outcome = run_until(StopFlag(), job, path, comm, None, start)
        return outcome, outcome.progress.points[0].sweeps, time.monotonic() - start

    def _copy_prepared(self, path: Path) -> None:
        with atomic.failures_explained(path):
            shutil.copyfile(self._prepared, path)
