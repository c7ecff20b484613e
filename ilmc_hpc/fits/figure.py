"""A fit's figure: a panel for each quantity, with the model beside the data, and their misses."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ilmc_hpc.analysis.canvas import new_figure
from ilmc_hpc.analysis.figure_settings import figure_settings
from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.storage.fit_schema import FitRecord, FittedDatum


@figure_settings()
def draw_fit(record: FitRecord) -> Figure:
    groups: dict[str, list[FittedDatum]] = {}
    for datum in record.data:
        if datum.value is not None:
            label = f"{datum.quantity} ({datum.unit})" if datum.unit else datum.quantity
            groups.setdefault(label, []).append(datum)
    if not groups:
        raise InputError("This fit has no values to draw yet. Run longer.")
    heights = [len(data) + 1 for data in groups.values()]
    figure = new_figure(
        8, 1 + 0.35 * sum(heights) + 0.5 * len(groups) + 0.2 * len(record.parameters)
    )
    panels = figure.subplots(
        len(groups), 2, sharey="row", squeeze=False, height_ratios=heights, width_ratios=(3, 1)
    )
    for (values, misses), (label, data) in zip(panels, groups.items(), strict=True):
        _draw_values(values, data)
        values.set_xlabel(label, parse_math=False)
        _draw_misses(misses, data)
    panels[0, 0].legend()
    lines = [f"{each.name} = {format_value(each.value, each.error)}" for each in record.parameters]
    lines += ["unfinished"] * (not record.finished)
    figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False)
    return figure


def _draw_values(axes: Axes, data: list[FittedDatum]) -> None:
    for label, offset, marker, pairs in (
        ("model", 0.1, "o", [(datum.value, datum.error) for datum in data]),
        ("data", -0.1, "x", [(datum.measured, datum.measured_error) for datum in data]),
    ):
        values = [math.nan if value is None else value for value, _ in pairs]
        places = [place + offset for place in range(len(data))]
        errors = [error or 0.0 for _, error in pairs]
        axes.errorbar(values, places, xerr=errors, fmt=marker, label=label, capsize=2)
    axes.set_yticks(range(len(data)), [datum.name for datum in data], parse_math=False)
    axes.set_ylim(len(data) - 0.4, -0.6)


def _draw_misses(axes: Axes, data: list[FittedDatum]) -> None:
    widest = 3.0
    for place, datum in enumerate(data):
        error = math.hypot(datum.measured_error or 0.0, datum.computing_error or 0.0)
        if datum.measured is not None and datum.value is not None and error:
            miss = (datum.value - datum.measured) / error
            axes.plot(miss, place, "o", color="C0")
            widest = max(widest, 1.1 * abs(miss))
    axes.axvspan(-1, 1, color="0.9", zorder=0)
    axes.set(xlim=(-widest, widest), xlabel="miss, in errors")
