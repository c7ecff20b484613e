"""The result of a scaling test, as a table and a figure."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ilmc_hpc.parallel.progress import TimeSplit
from ilmc_hpc.storage import atomic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# "separate" is the weak run as programs of one rank each: what the hardware itself allows.
Kind = Literal["weak", "strong", "separate"]

_ACTIVITIES = ("sampling", "waiting", "reduction", "I/O")
_COLUMNS = ("scaling", "ranks", "seconds", "sweeps/s", "efficiency", *_ACTIVITIES)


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

    def table(self) -> str:
        lines = [" ".join(f"{column:>10}" for column in _COLUMNS)]
        for each in self.measurements:
            shares = " ".join(f"{share:>10.1%}" for share in (self.efficiency(each), *each.shares))
            lines.append(
                f"{each.kind:>10} {each.ranks:>10} {each.wall_seconds:>10.2f} "
                f"{each.throughput:>10.0f} {shares}"
            )
        for apart in self.series("separate"):
            together = next(each for each in self.series("weak") if each.ranks == apart.ranks)
            lines.append(
                f"\n{apart.ranks} ranks reach {together.throughput / apart.throughput:.1%} of the "
                f"throughput of {apart.ranks} separate programs."
            )
        return "\n".join(lines)

    def save(self, folder: Path) -> None:
        with atomic.failures_explained(folder):
            (folder / "scaling.txt").write_text(self.table() + "\n")
            with (folder / "scaling.csv").open("w", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(_COLUMNS)
                for each in self.measurements:
                    rates = (each.wall_seconds, each.throughput, self.efficiency(each))
                    writer.writerow([each.kind, each.ranks, *rates, *each.shares])
            self._draw(folder / "scaling.png")

    def _draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 3.6), layout="constrained")
        efficiency, weak, strong = figure.subplots(1, 3)
        self._draw_efficiency(efficiency)
        self._draw_split(weak, "weak")
        self._draw_split(strong, "strong")
        figure.legend(*weak.get_legend_handles_labels(), loc="outside right center", frameon=False)
        figure.savefig(path, dpi=150)

    def _draw_efficiency(self, axes: "Axes") -> None:
        styles: dict[Kind, str] = {"weak": "ko-", "strong": "C4s--", "separate": "C5x"}
        axes.axhline(100, color="0.8", linewidth=1)
        for kind, style in styles.items():
            if series := self.series(kind):
                percent = [100 * self.efficiency(each) for each in series]
                axes.plot([each.ranks for each in series], percent, style, label=kind)
        counts = [each.ranks for each in self.series("weak")]
        axes.set_xscale("log", base=2)
        axes.set_xticks(counts, [str(count) for count in counts])
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        axes.set(xlabel="ranks", ylabel="efficiency (%)", title="Throughput a rank")
        axes.legend(frameon=False, loc="lower left")

    def _draw_split(self, axes: "Axes", kind: Kind) -> None:
        series = self.series(kind)
        for index, activity in enumerate(_ACTIVITIES):
            axes.bar(
                [str(each.ranks) for each in series],
                [100 * each.shares[index] for each in series],
                bottom=[100 * sum(each.shares[:index]) for each in series],
                label=activity,
            )
        axes.set(xlabel="ranks", ylabel="time (%)", ylim=(0, 100), title=f"{kind.title()} scaling")
