"""The result of a scaling test, as a table and a figure."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from ilmc_hpc.analysis.figure_settings import figure_settings
from ilmc_hpc.display.text import columns
from ilmc_hpc.parallel.scaling_result import Kind, Scaling
from ilmc_hpc.storage import atomic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTIVITIES = ("sampling", "waiting", "reduction", "I/O")
_COLUMNS = ("scaling", "ranks", "seconds", "sweeps/s", "efficiency", *_ACTIVITIES)


def scaling_table(scaling: Scaling) -> str:
    rows: list[tuple[str, ...]] = [_COLUMNS]
    for run in scaling.measurements:
        rates = f"{run.wall_seconds:.2f}", f"{run.throughput:.0f}"
        shares = (f"{share:.1%}" for share in (scaling.efficiency(run), *run.shares))
        rows.append((run.kind, str(run.ranks), *rates, *shares))
    lines = [columns(rows)]
    for apart in scaling.series("separate"):
        together = next(run for run in scaling.series("weak") if run.ranks == apart.ranks)
        lines.append(
            f"\n{apart.ranks} ranks reach {together.throughput / apart.throughput:.1%} of the "
            f"throughput of {apart.ranks} separate programs."
        )
    if jobs := scaling.series("job"):
        fewest, most = jobs[0], jobs[-1]
        if most.ranks > fewest.ranks:
            lines.append(
                f"The whole job is {fewest.wall_seconds / most.wall_seconds:.2f} times as fast on "
                f"{most.ranks} ranks as on {fewest.ranks}."
            )
    else:
        lines.append("The whole job took too long to be timed. Raise --seconds to include it.")
    return "\n".join(lines)


def require_writable_folder(folder: Path) -> None:
    """To be called before the measurement, which cannot be resumed."""
    with atomic.failures_explained(folder):
        for ending in ("txt", "csv", "png"):
            atomic.require_writable(folder / f"scaling.{ending}")


def save_scaling(scaling: Scaling, folder: Path) -> None:
    with atomic.failures_explained(folder):
        (folder / "scaling.txt").write_text(scaling_table(scaling) + "\n")
        with (folder / "scaling.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(_COLUMNS)
            for run in scaling.measurements:
                rates = (run.wall_seconds, run.throughput, scaling.efficiency(run))
                writer.writerow([run.kind, run.ranks, *rates, *run.shares])
        _draw(scaling, folder / "scaling.png")


@figure_settings()
def _draw(scaling: Scaling, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    efficiency, weak, strong = figure.subplots(1, 3)
    _draw_efficiency(scaling, efficiency)
    _draw_split(scaling, weak, "weak")
    _draw_split(scaling, strong, "strong")
    figure.legend(*weak.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)


def _draw_efficiency(scaling: Scaling, axes: "Axes") -> None:
    styles: dict[Kind, str] = {"weak": "ko-", "strong": "C4s--", "separate": "C5x", "job": "C2^-"}
    axes.axhline(100, color="0.8", linewidth=1)
    for kind, style in styles.items():
        if series := scaling.series(kind):
            percent = [100 * scaling.efficiency(run) for run in series]
            axes.plot([run.ranks for run in series], percent, style, label=kind)
    counts = [run.ranks for run in scaling.series("weak")]
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, [str(count) for count in counts])
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.set(xlabel="ranks", ylabel="efficiency (%)", title="Throughput per rank")
    axes.legend(frameon=False, loc="lower left")


def _draw_split(scaling: Scaling, axes: "Axes", kind: Kind) -> None:
    series = scaling.series(kind)
    for index, activity in enumerate(_ACTIVITIES):
        axes.bar(
            [str(run.ranks) for run in series],
            [100 * run.shares[index] for run in series],
            bottom=[100 * sum(run.shares[:index]) for run in series],
            label=activity,
        )
    axes.set(xlabel="ranks", ylabel="time (%)", ylim=(0, 100), title=f"{kind.title()} scaling")
