"""Fitting a job's parameters to its data."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from ilmc_hpc.analysis.results import Results
from ilmc_hpc.api.arguments import require_job
from ilmc_hpc.api.calculator import Calculator
from ilmc_hpc.display.fit_report import FitProgress
from ilmc_hpc.fits.fitting import run_fit
from ilmc_hpc.fits.plan import Plan
from ilmc_hpc.fits.result import FitResult
from ilmc_hpc.job import Job, Point
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import teams
from ilmc_hpc.parallel.world import Comm
from ilmc_hpc.storage.fit_schema import FitRecord


def fit(
    job: Job,
    output: str | os.PathLike[str],
    *,
    comm: Comm | None = None,
    progress: bool = False,
    started: float | None = None,
) -> FitResult:
    """Fits the parameters of the job's `[fit]` in the HDF5 file `output`, or resumes from there.

    It stops and takes its arguments as `run` does. Data that do not fix a parameter, or that the
    model cannot reach, raise InputError. The file then keeps all that was computed.
    """
    require_job(job)
    if (wanted := job.fit) is None:
        raise InputError("The input has no [fit] section. `ilmc init fit` writes an example.")
    comm = teams.current(comm)
    plan = teams.alone_on_root(comm, lambda: Plan(wanted))
    calculator = Calculator(job, output, comm=comm, progress=progress, started=started)
    with calculator, threadpool_limits(1):
        if comm.rank == 0:
            run_fit(plan, _Leader(calculator, comm), calculator.fit, FitProgress(progress))
            comm.bcast(None)
        else:
            _follow(calculator, comm)
    record = calculator.fit
    assert record is not None
    if record.failure:
        raise InputError(record.failure)
    return FitResult(record, calculator.signalled)


class _Leader:
    """Rank 0 alone decides, since unlike processors might round a decision differently."""

    def __init__(self, calculator: Calculator, comm: Comm) -> None:
        self._calculator, self._comm = calculator, comm

    def must_stop(self) -> bool:
        return bool(self._on_all("must_stop"))

    def store(self, fit: FitRecord) -> None:
        self._on_all("store", fit)

    def sample(self, points: Sequence[Point]) -> Results:
        results: Results = self._on_all("sample", points)
        return results

    def solve(self, points: Sequence[Point]) -> Results:
        results: Results = self._on_all("solve", points)
        return results

    def _on_all(self, method: str, *arguments: object) -> Any:
        self._comm.bcast((method, arguments))
        return getattr(self._calculator, method)(*arguments)


def _follow(calculator: Calculator, comm: Comm) -> None:
    while call := comm.bcast(None):
        method, arguments = call
        # The fit goes on after a point that is refused, but not after a file that is.
        with suppress(*[InputError] * (method != "store")):
            getattr(calculator, method)(*arguments)
