"""Computes any points into one output file, a limit in as many stages as it needs."""

import json
import os
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ilmc_hpc.analysis.loading import results_of
from ilmc_hpc.analysis.results import Results
from ilmc_hpc.api.stages import stage_of
from ilmc_hpc.display.notebook import in_notebook
from ilmc_hpc.display.progress import ProgressDisplay
from ilmc_hpc.display.streams import reserve_descriptors
from ilmc_hpc.job import Job, Point
from ilmc_hpc.job.expansion import stored_identity
from ilmc_hpc.parallel import Outcome, teams
from ilmc_hpc.parallel.driver import invoked, received_signals
from ilmc_hpc.parallel.stage import Stage
from ilmc_hpc.parallel.stopping import signals_caught
from ilmc_hpc.parallel.world import Comm, wait_for_all
from ilmc_hpc.storage.fit_schema import FitRecord
from ilmc_hpc.storage.schema import Derived, LimitPoint
from ilmc_hpc.storage.stored import stored_job

# Whether SIGTERM is raised again once the file is saved. A command exits with 0 instead.
passes_on_sigterm = ContextVar("passes_on_sigterm", default=True)


class Calculator:
    """Every rank of `comm` makes the same calls. While it is open, a signal only asks to stop."""

    def __init__(
        self,
        job: Job,
        output: str | os.PathLike[str],
        *,
        comm: Comm | None = None,
        progress: bool = False,
        started: float | None = None,
    ) -> None:
        reserve_descriptors()
        self._job, self._path = job, Path(os.path.expanduser(output))
        self._comm, self._progress = teams.current(comm), progress
        self._started = time.monotonic() if started is None else float(started)
        self._outcome: Outcome | None = None  # of the last stage, with the sweeps of all
        self.signalled = False  # known once it is closed

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._display = None
            if (self._progress or in_notebook()) and self._comm.rank == 0:
                self._display = stack.enter_context(ProgressDisplay(self._path, self._progress))
            self._stop = stack.enter_context(signals_caught())
            self._invocation = stack.enter_context(
                invoked(self._stop, self._job, self._path, self._comm, self._started)
            )
            derived = teams.alone_on_root(self._comm, self._stored_derived)
            self._stack = stack.pop_all()
        self.fit: FitRecord | None = derived.fit
        self._limits = {_key(stored_identity(old.parameters)): old for old in derived.limits}
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        self._stack.__exit__(kind, error, traceback)
        if kind:
            return
        if self._display and self._outcome and not self.fit:
            self._display.finish(self._outcome)
        self.signalled, is_terminated = received_signals(self._comm, self._stop)
        if is_terminated and passes_on_sigterm.get():
            wait_for_all(self._comm)  # a launcher ends all ranks with the first; rank 0 must report
            signal.raise_signal(signal.SIGTERM)

    def must_stop(self) -> bool:
        """Whether a signal has come, or the time is up."""
        return self._invocation.must_stop()

    def store(self, fit: FitRecord) -> None:
        """Writes the file now. A fit must do this before it samples."""
        self.fit = fit
        self._invocation.run(Stage((), Derived((), tuple(self._limits.values()), fit)))

    def sample(self, points: Sequence[Point], with_bins: bool = False) -> Results:
        """Each to its own target, from where the file has it. After a stop they are unfinished."""
        limits = {_key(point.identity): point for point in points if point.limit_keys}
        if limits:
            from ilmc_hpc.api.sampled_limits import begun

            known = [(point, self._limits.get(key)) for key, point in limits.items()]
            taken_up = teams.share(self._comm, lambda pair: begun(*pair), known)
            self._limits |= zip(limits, taken_up, strict=True)
        keys = [_key(point.identity) if point.limit_keys else None for point in points]
        while self._run(stage_of(points, keys, self._limits, self.fit)):
            unfinished = {key: limits[key] for key in limits if not self._limits[key].finished}
            if not unfinished:
                break
            self._advance(unfinished)
        return self._results(with_bins)

    def solve(self, points: Sequence[Point]) -> Results:
        """Exactly. The results are not stored."""
        from ilmc_hpc.api.exact import solve_exactly  # like the limits, it is slow to load

        return solve_exactly(replace(self._job, points=tuple(points)), comm=self._comm)

    def _stored_derived(self) -> Derived:
        stored = self._invocation.stored()
        return stored.derived if stored else Derived()

    def _advance(self, limits: dict[str, Point]) -> None:
        """Takes the finished members of these limits, and chooses the next."""
        from ilmc_hpc.api.sampled_limits import advanced

        def advance(key: str) -> LimitPoint:
            return advanced(limits[key], results[key], self._limits[key], self._comm.size)

        found = self._results(with_bins=False)
        results = {_key(stored_identity(result.parameters)): result for result in found}
        self._limits |= zip(limits, teams.share(self._comm, advance, list(limits)), strict=True)

    def _run(self, stage: Stage) -> bool:
        """Whether the stage was finished."""
        outcome = self._invocation.run(stage, self._display.update if self._display else None)
        sweeps = outcome.sweeps + (self._outcome.sweeps if self._outcome else 0)
        self._outcome = replace(outcome, sweeps=sweeps)
        return outcome.finished

    def _results(self, with_bins: bool) -> Results:
        def read() -> Results:
            assert self._invocation.output.last is not None
            return results_of(stored_job(self._invocation.output.last, with_bins), self._path)

        return teams.alone_on_root(self._comm, read)


def _key(identity: dict[str, Any]) -> str:
    return json.dumps(identity, sort_keys=True)
