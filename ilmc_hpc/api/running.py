"""Sampling a job, and doing something on one rank alone."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ilmc_hpc.analysis.results import Results
from ilmc_hpc.api.arguments import require_job
from ilmc_hpc.api.calculator import Calculator
from ilmc_hpc.job import Job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import teams
from ilmc_hpc.parallel.world import Comm

T = TypeVar("T")


def run(
    job: Job,
    output: str | os.PathLike[str],
    *,
    comm: Comm | None = None,
    progress: bool = False,
    with_bins: bool = True,
    started: float | None = None,
) -> Results:
    """Samples the job into the HDF5 file `output`, or resumes it from there.

    After a time limit or a signal, `finished` of the results is False, and the same call goes on.
    A loop over jobs should also end if they are `signalled`, since a signal may find a job done.
    SIGTERM has its usual effect once the file is written, which by default ends the process.

    Args:
        comm: The mpi4py communicator whose ranks share the work; by default all ranks.
        progress: Whether to report on standard error. A notebook has a live bar in any case.
        with_bins: Whether the results hold the bins, which `draw` and `to_pyerrors` need.
            Every rank gets a copy, and with observables that can be 25 MB a point.
        started: The reading of `time.monotonic` from which `run.max_time` counts; by default now.
    """
    require_job(job)
    if job.fit:
        raise InputError("This job has a [fit] section. Call ilmc.fit(job, output), or remove it.")
    with Calculator(job, output, comm=comm, progress=progress, started=started) as calculator:
        results = calculator.sample(job.points, with_bins)
    return replace(results, signalled=calculator.signalled)


def on_root(function: Callable[[], T], *, comm: Comm | None = None) -> T:
    """Calls `function` on rank 0 alone, as for printing or saving, and gives all ranks its result.

    Within it, the other functions of this package use rank 0 only.
    """
    return teams.alone_on_root(teams.current(comm), function)
