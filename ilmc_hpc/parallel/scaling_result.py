"""The result of a scaling test, run by run."""

from dataclasses import dataclass
from typing import Literal

from ilmc_hpc.parallel.progress import TimeSplit

# "separate" is the weak run as programs of one rank each: what the hardware itself allows.
Kind = Literal["weak", "strong", "separate"]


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
        """Of sampling, waiting, reduction and I/O, which includes reading the prepared point."""
        split = self.seconds
        parts = (split.sampling, split.waiting, split.reduction, split.io + split.preparation)
        return tuple(part / split.total for part in parts)


@dataclass(frozen=True)
class Scaling:
    measurements: tuple[Measurement, ...]

    def series(self, kind: Kind) -> list[Measurement]:
        return [each for each in self.measurements if each.kind == kind]

    def efficiency(self, measurement: Measurement) -> float:
        """Its throughput a rank, over that of one rank in the same series."""
        alone = self.series("strong" if measurement.kind == "strong" else "weak")[0]
        return measurement.throughput / (measurement.ranks * alone.throughput)
