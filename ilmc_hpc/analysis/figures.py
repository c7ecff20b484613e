"""The figures of `ilmc plot`: the scan, or the checks of one point."""

import os
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from ilmc_hpc.analysis.point_figure import draw_point
from ilmc_hpc.analysis.results import Results
from ilmc_hpc.analysis.scan_figure import draw_scan
from ilmc_hpc.model.problems import InputError

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def draw(results: Results, point: int | None = None) -> Figure:
    """The scan, or the point of that index, counted from 0. A job of one point draws that."""
    if point is None and len(results) > 1:
        return draw_scan(results)
    if not 0 <= (point or 0) < len(results):
        raise InputError(f"There is no such point: the job has {len(results)}.")
    return draw_point(results[point or 0])


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """The ending of the name chooses the format."""
    target = Path(path)
    if target.suffix[1:].lower() not in _FORMATS:
        endings = ", ".join(f".{each}" for each in _FORMATS)
        raise InputError(f"{target}: a figure's name must end in one of {endings}.")
    try:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # journals refuse Type 3 fonts
            figure.savefig(target, dpi=200)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another name.") from None
