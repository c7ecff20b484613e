"""A study's folder: its runs, its report and figures, and its progress messages."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.figure_settings import figure_settings
from ilmc_hpc.storage.atomic import require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StoppedError(Exception):
    """A signal or the time limit has stopped a job, whose file holds all that was done."""

    def __init__(self, folder: Path) -> None:
        super().__init__(f"Stopped. The same command goes on from the runs in {folder}.")


def make_folder(folder: Path) -> None:
    def make() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ilmc.InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another one."
            ) from None

    ilmc.on_root(make)


def run_to_end(job: ilmc.Job, path: Path, progress: bool = False) -> ilmc.Results:
    results = ilmc.run(job, path, progress=progress, with_bins=False)
    if results.signalled or not results.finished:
        raise StoppedError(path.parent)
    return results


def fit_to_end(job: ilmc.Job, path: Path) -> ilmc.FitResult:
    fit = ilmc.fit(job, path, progress=True)
    if fit.signalled or not fit.finished:
        raise StoppedError(path.parent)
    return fit


def say(text: str) -> None:
    ilmc.on_root(lambda: print(text, flush=True))


def save(folder: Path, texts: Mapping[str, str], figures: Mapping[str, "Figure"]) -> None:
    """Texts go under their names, and figures under theirs as PNG and PDF. One rank calls it."""
    drawings = [f"{name}.{ending}" for name in figures for ending in ("png", "pdf")]
    try:
        for name in (*texts, *drawings):  # all or none, so that a report fits its figures
            require_writable(folder / name)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        with figure_settings():
            for name, figure in figures.items():
                figure.savefig(folder / f"{name}.png", dpi=200)
                figure.savefig(folder / f"{name}.pdf")
    except OSError as error:
        raise ilmc.InputError(
            f"Cannot write into {folder}: {error.strerror}. The runs are kept for the next try."
        ) from None
