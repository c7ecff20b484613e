"""Sampling a job, and doing something on one rank alone."""

import os
import signal
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ilmc_hpc.analysis.results import Results, load_results
from ilmc_hpc.api.arguments import require_job
from ilmc_hpc.display.notebook import in_notebook
from ilmc_hpc.display.progress import ProgressDisplay
from ilmc_hpc.display.streams import reserve_descriptors
from ilmc_hpc.job import Job
from ilmc_hpc.parallel import run_job, teams
from ilmc_hpc.parallel.world import Comm, wait_for_all

T = TypeVar("T")

# Whether `run` raises SIGTERM again once the file is saved. A command exits with 0 instead.
passes_on_sigterm = ContextVar("passes_on_sigterm", default=True)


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
    reserve_descriptors()
    started = None if started is None else float(started)
    comm, output = teams.current(comm), os.path.expanduser(output)
    with ExitStack() as stack:
        display = None
        if (progress or in_notebook()) and comm.rank == 0:
            display = stack.enter_context(ProgressDisplay(Path(output), with_notes=progress))
        outcome = run_job(job, output, comm, display.update if display else None, started)
        if display:
            display.finish(outcome)
    if outcome.terminated and passes_on_sigterm.get():
        wait_for_all(comm)  # a launcher ends all ranks with the first, and rank 0 has to report
        signal.raise_signal(signal.SIGTERM)
    results = on_root(lambda: load_results(output, with_bins), comm=comm)
    return replace(results, signalled=outcome.signalled)


def on_root(function: Callable[[], T], *, comm: Comm | None = None) -> T:
    """Calls `function` on rank 0 alone, as for printing or saving, and gives all ranks its result.

    Within it, the other functions of this package use rank 0 only.
    """
    return teams.alone_on_root(teams.current(comm), function)
