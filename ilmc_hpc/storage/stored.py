"""The contents of an output file, for analysis."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.records import PointRecord, RunRecord


@dataclass(frozen=True)
class StoredPoint:
    parameters: dict[str, Any]  # every input key
    system: System
    plan: Plan | None  # None until the point is prepared; without its private arrays
    bins: tuple[Bins, ...]  # of every chain that has started, in the order of the chains
    summary: Summary | None  # of exactly these bins; None until the point is prepared
    fraction: float  # of the sweeps that it is expected to need
    cpu_seconds: float
    finished: bool

    def observable_bins(self, name: str) -> tuple[Bins, ...]:
        """Each chain's bins of one of `plan.observables`, with rows of shape (components, 2)."""
        places = self.plan.observable_channels if self.plan else {}
        if name not in places:
            known = f"It has {', '.join(places)}." if places else "It needs run.observables = true."
            raise InputError(f"This point has no observable {name!r}. {known}")
        return tuple(replace(each, sums=each.sums[:, places[name]]) for each in self.bins)


@dataclass(frozen=True)
class StoredJob:
    points: tuple[StoredPoint, ...]  # in scan order
    scan_keys: tuple[str, ...]
    seed: int
    input_text: str
    runs: tuple[RunRecord, ...]  # oldest first

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self.points)

    @property
    def versions(self) -> dict[str, str]:
        """Of the program and its libraries, in the last run."""
        return self.runs[-1].versions


def read_output(path: str | os.PathLike[str], with_bins: bool = True) -> StoredJob:
    """The last checkpoint, also of a running job. A missing or bad file raises InputError."""
    with Checkpoint(Path(path)) as file:
        record = file.record()
        points = []
        for index, point in enumerate(record.points):
            bins = file.bins(index, file.started_chains(index)) if with_bins else {}
            points.append(
                StoredPoint(
                    parameters=point.parameters,
                    system=point.system,
                    plan=point.plan,
                    bins=tuple(bins.values()),
                    summary=point.summary,
                    fraction=fraction_done(
                        point, point.summary.total_sweeps if point.summary else 0
                    ),
                    cpu_seconds=point.cpu_seconds,
                    finished=point.finished,
                )
            )
        return StoredJob(
            tuple(points), record.scan_keys, record.seed, file.input_text(), record.runs
        )


def fraction_done(point: PointRecord, sweeps: int) -> float:
    if point.finished:
        return 1.0
    return min(sweeps / point.expected_sweeps, 0.99) if point.expected_sweeps else 0.0
