"""What a running job tells its caller."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ilmc_hpc.model.problems import ResultWarning

Stage = Literal["tuning", "waiting", "preparing", "sampling", "finished"]
StopReason = Literal["finished", "time-limit", "signal"]


@dataclass(frozen=True)
class PointProgress:
    """One point. None stands for "not known yet"."""

    stage: Stage
    fraction: float  # of the work that it is now expected to need
    sweeps: int
    energy: float | None
    error: float | None
    sign: float | None
    warnings: tuple[ResultWarning, ...]
    separation: tuple[float, float] | None = None  # B and its error, if they are asked for
    unit: str = "MeV"  # of these energies


@dataclass(frozen=True)
class Progress:
    """A snapshot of the job, made on rank 0 at the start, every few seconds, and at the end."""

    points: tuple[PointProgress, ...]  # in scan order
    ranks: int
    elapsed_seconds: float
    remaining_seconds: float | None  # until all points finish, whatever the time limit
    resumed: bool
    parallel_hdf5: bool  # False when one rank writes for all
    checkpoints: int  # written by this run so far
    useful_ranks: int | None = None  # that the remaining work would keep busy
    notices: tuple[str, ...] = ()  # all that this run has had to tell so far
    is_estimate_firm: bool = False  # whether `remaining_seconds` is more than a guess

    @property
    def fraction(self) -> float:
        return sum(point.fraction for point in self.points) / len(self.points)


@dataclass(frozen=True)
class TimeSplit:
    """Wall-clock seconds of a rank, averaged over the ranks."""

    preparation: float  # tuning, trial states and pilots
    sampling: float
    waiting: float
    reduction: float  # gathering bins, their analysis, scheduling, and moving chains and arrays
    io: float

    @property
    def total(self) -> float:
        return self.preparation + self.sampling + self.waiting + self.reduction + self.io


@dataclass(frozen=True)
class Outcome:
    """How a run ended; the same on every rank. The results are in the output file."""

    output: Path
    reason: StopReason
    progress: Progress  # the last snapshot
    sweeps: int  # made by this run, warm-up included
    synchronisations: int
    seconds: TimeSplit
    signalled: bool = False  # also if the job finished all the same
    terminated: bool = False  # whether SIGTERM was among the signals, on any rank

    @property
    def finished(self) -> bool:
        return self.reason == "finished"
