"""The contents of an output file, for analysis."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.plan import ChainState
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.levels import highest_level
from ilmc_hpc.storage.fit_schema import FitRecord
from ilmc_hpc.storage.limit_schema import LimitRecord
from ilmc_hpc.storage.published import Core, Published, published_points
from ilmc_hpc.storage.reading import Checkpoint, read_latest
from ilmc_hpc.storage.schema import PlanRecord, PointRecord, RunRecord, SummaryRecord


@dataclass(frozen=True)
class StoredPoint:
    parameters: dict[str, Any]  # every input key
    system: System  # its couplings are NaN until they are tuned
    plan: PlanRecord | None  # None until the point has a trial state
    bins: tuple[Bins, ...]  # of every chain that has started, in the order of the chains
    summary: SummaryRecord | None  # of exactly these bins; None until there is a first energy
    fraction: float  # of the work that it is expected to need
    cpu_seconds: float
    finished: bool
    tuned: bool = True
    remaining_seconds: float | None = None  # of CPU time; None if there is no estimate
    useful_ranks: int = 1  # that the remaining work would keep busy
    is_estimate_firm: bool = False  # whether these two are more than a guess
    separation: tuple[float, float] | None = None  # B and its error in MeV, once they are known
    core: Core | None = None  # if B is a difference of two energies
    place: int = 0  # of its group in the file
    operations: int = 0  # that it has cost
    limit: LimitRecord | None = None
    members: tuple["StoredPoint", ...] = ()  # the finite points behind a limit

    def observable_bins(self, name: str) -> tuple[Bins, ...]:
        """Each chain's bins of one of `plan.observables`, with rows of shape (components, 2)."""
        measured = self.plan.observables if self.plan else ()
        places = {observable.name: observable.channels for observable in measured}
        if name not in places:
            known = f"It has {', '.join(places)}." if places else "It needs run.observables = true."
            raise InputError(f"This point has no observable {name!r}. {known}")
        return tuple(replace(chain, sums=chain.sums[:, places[name]]) for chain in self.bins)


@dataclass(frozen=True)
class StoredJob:
    points: tuple[StoredPoint, ...]  # in scan order
    scan_keys: tuple[str, ...]
    seed: int
    input_text: str
    runs: tuple[RunRecord, ...]  # oldest first
    fit: FitRecord | None = None

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self.points)

    @property
    def versions(self) -> dict[str, str]:
        """Of the program and its libraries, in the last run."""
        return self.runs[-1].versions


def read_output(path: str | os.PathLike[str], with_bins: bool = True) -> StoredJob:
    """The last checkpoint, also of a running job. A missing or bad file raises InputError."""
    return read_latest(Path(os.path.expanduser(path)), lambda file: stored_job(file, with_bins))


def stored_job(file: Checkpoint, with_bins: bool) -> StoredJob:
    def stored_point(published: Published) -> StoredPoint:
        point = published.record
        bins = file.reported_bins(published.place) if with_bins and not published.limit else []
        return StoredPoint(
            parameters=point.parameters,
            system=point.system,
            plan=point.plan,
            bins=tuple(highest_level(bins, point.plan.levels if point.plan else 1)),
            summary=point.summary,
            fraction=fraction_done(point),
            cpu_seconds=point.cpu_seconds,
            finished=point.finished,
            tuned=point.tuned,
            remaining_seconds=point.remaining_seconds,
            useful_ranks=point.useful_ranks,
            is_estimate_firm=point.is_estimate_firm,
            separation=published.separation,
            core=published.core,
            place=published.place,
            operations=point.operations,
            limit=published.limit.result if published.limit else None,
            members=tuple(map(stored_point, published.members)),
        )

    job = file.record()
    points = tuple(map(stored_point, published_points(job)))
    return StoredJob(points, job.scan_keys, job.seed, file.input_text(), job.runs, job.derived.fit)


def read_configuration(path: Path, index: int, system: System) -> tuple[int, ChainState]:
    """A point's L_t, and the state of its first chain."""

    def read(file: Checkpoint) -> tuple[int, ChainState]:
        points = file.record().points
        if index >= len(points) or points[index].system != system:
            raise InputError(f"{path} has changed since its results were read. Load them again.")
        plan, first = points[index].plan, file.started_chains(index)[:1]
        if not first or plan is None:
            raise InputError("This point has no configuration to draw yet. Run longer.")
        (chain,) = file.chains(index, first).values()
        return plan.time_steps[0], chain.state

    return read_latest(path, read)


def fraction_done(point: PointRecord) -> float:
    if point.finished:
        return 1.0
    if point.remaining_seconds is None:
        return 0.0
    return min(point.cpu_seconds / max(point.cpu_seconds + point.remaining_seconds, 1e-9), 0.99)


def work_left(points: Sequence[PointRecord] | Sequence[StoredPoint]) -> tuple[float, int] | None:
    """The CPU seconds until all points are finished, and the ranks that they would keep busy.

    A point with no estimate is taken to cost as much as the others. None if no point has one.
    """
    costs = [
        point.cpu_seconds + (point.remaining_seconds or 0.0)
        for point in points
        if point.finished or point.remaining_seconds is not None
    ]
    if not costs:
        return None
    ranks = [point.useful_ranks for point in points if point.remaining_seconds]
    typical = sum(costs) / len(costs), sum(ranks) / len(ranks) if ranks else 1.0
    left = [
        typical
        if point.remaining_seconds is None
        else (point.remaining_seconds, point.useful_ranks)
        for point in points
        if not point.finished
    ]
    total = sum(seconds for seconds, _ in left)
    # No number of ranks ends the job before its slowest point.
    shortest = max((seconds / max(useful, 1) for seconds, useful in left), default=0.0)
    return total, max(round(total / shortest), 1) if shortest else 1
