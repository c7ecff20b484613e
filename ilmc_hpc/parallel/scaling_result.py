"""The result of a scaling test, run by run."""

from dataclasses import dataclass
from typing import Literal

from ilmc_hpc.parallel.progress import TimeSplit

# "separate" is the weak run as programs of one rank each: what the hardware itself allows.
# "job" is the whole input, from the tuning to the last checkpoint.
Kind = Literal["weak", "strong", "separate", "job"]


@dataclass(frozen=True)
class Measurement:
    kind: Kind
    ranks: int
    sweeps: int  # without warm-up
    wall_seconds: float
    seconds: TimeSplit

    @property
    def throughput(self) -> float:
        return self.sweeps / self.wall_seconds

    @property
    def shares(self) -> tuple[float, ...]:
        """The fractions of the time in sampling, waiting, reduction and I/O.

        Preparation counts as sampling in a whole job. In the other runs it only reads the file.
        """
        split = self.seconds
        work, reading = (split.preparation, 0.0) if self.kind == "job" else (0.0, split.preparation)
        parts = (split.sampling + work, split.waiting, split.reduction, split.io + reading)
        return tuple(part / split.total for part in parts)


@dataclass(frozen=True)
class Scaling:
    measurements: tuple[Measurement, ...]

    def series(self, kind: Kind) -> list[Measurement]:
        runs = (run for run in self.measurements if run.kind == kind)
        return sorted(runs, key=lambda run: run.ranks)

    def efficiency(self, measurement: Measurement) -> float:
        """Its throughput per rank, over that of the fewest ranks in the same series.

        Whole jobs are compared by their core-hours, since more sweeps are no gain there.
        """
        if measurement.kind == "job":
            fewest = self.series("job")[0]
            return (
                fewest.ranks * fewest.wall_seconds / (measurement.ranks * measurement.wall_seconds)
            )
        alone = self.series("strong" if measurement.kind == "strong" else "weak")[0]
        return measurement.throughput / (measurement.ranks * alone.throughput)
