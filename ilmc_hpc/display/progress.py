"""A running job on standard error: a live bar on a terminal, and a few plain lines in a log."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Self

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.display.notebook import NotebookBar, in_notebook
from ilmc_hpc.display.streams import error_stream, note
from ilmc_hpc.display.terminal import is_watched
from ilmc_hpc.display.text import counted, time_text
from ilmc_hpc.parallel import Outcome, Progress

# A log gets a line whenever the elapsed time has doubled, within these bounds in seconds.
_SHORTEST_GAP = 5.0
_LONGEST_GAP = 1800.0
# Fewer ranks are advised once the job has had over 4, and over twice the useful number, for 30 s.
_IDLE_FACTOR, _IDLE_SECONDS, _FEW_RANKS = 2, 30.0, 4
_STOPS = {"time-limit": "Stopped at the time limit", "signal": "Stopped on a signal"}


class ProgressLine:
    """A live bar on a terminal or in a notebook, or else lines that become rarer with time."""

    def __init__(self) -> None:
        self._bar: NotebookBar | _TerminalBar | None = None
        self._next_line: float | None = None

    def show(self, elapsed: float, fraction: float, text: str) -> None:
        if self._next_line is None:
            self._next_line = elapsed + _SHORTEST_GAP
        self._bar = self._bar or _start_bar()
        if self._bar:
            self._bar.show(fraction, text)
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(elapsed, _LONGEST_GAP)
            note(f"{time_text(elapsed):>8} {fraction:4.0%}  {text}")

    def clear(self) -> None:
        """Removes the bar until the next `show`."""
        bar, self._bar = self._bar, None
        if bar:
            with suppress(OSError, ValueError):
                bar.stop()


class ProgressDisplay:
    def __init__(self, output: Path, with_notes: bool = True) -> None:
        """`with_notes` adds a line at the start and the end. An unfinished job always gets one."""
        self._output, self._with_notes = output, with_notes
        self._line, self._has_begun = ProgressLine(), False
        self._notices = 0  # that have been shown
        self._idle_since: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._line.clear()

    def update(self, progress: Progress) -> None:
        with suppress(OSError, ValueError):  # a stream of the caller's must not end the sampling
            if self._with_notes and not self._has_begun:
                note(_opening(progress, self._output))
            self._has_begun = True
            self._give_notices(progress)
            self._line.show(progress.elapsed_seconds, progress.fraction, _state(progress))

    def finish(self, outcome: Outcome) -> None:
        self._line.clear()
        if self._with_notes or not outcome.finished:
            note(_closing(outcome))

    def _give_notices(self, progress: Progress) -> None:
        new, self._notices = list(progress.notices[self._notices :]), len(progress.notices)
        useful, elapsed = progress.useful_ranks, progress.elapsed_seconds
        is_idle = useful and progress.ranks > max(_IDLE_FACTOR * useful, _FEW_RANKS)
        if self._idle_since == math.inf:  # the advice has been given
            pass
        elif not is_idle or progress.fraction == 1:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = elapsed
        elif elapsed - self._idle_since >= _IDLE_SECONDS:
            self._idle_since = math.inf
            new.append(
                f"The work that is left keeps about {useful} of the {progress.ranks} ranks busy. "
                "Fewer ranks would finish as soon, for fewer core-hours."
            )
        for line in new:
            note(line)


class _TerminalBar:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, TaskProgressColumn, TextColumn
        from rich.progress import Progress as Bar

        console = Console(file=error_stream(), force_terminal=True)
        parts = BarColumn(16), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        # No thread of its own redraws it, since this rank also samples.
        self._bar = Bar(
            *parts, console=console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task("", total=1.0)
        self._bar.start()
        console.show_cursor()  # the bar hides it, and after a kill it would stay hidden

    def show(self, fraction: float, text: str) -> None:
        self._bar.update(self._task, completed=fraction, description=text, refresh=True)

    def stop(self) -> None:
        self._bar.stop()


def _start_bar() -> NotebookBar | _TerminalBar | None:
    if in_notebook():
        return NotebookBar()
    return _TerminalBar() if is_watched() else None


def _opening(progress: Progress, output: Path) -> str:
    work = f"{counted(len(progress.points), 'point')} on {counted(progress.ranks, 'rank')}"
    line = f"Resuming {output}: {work}." if progress.resumed else f"Running {work} into {output}."
    if not progress.parallel_hdf5:
        line += " HDF5 is serial here, so one rank writes the file."
    return line


def _state(progress: Progress) -> str:
    """A line on the first unfinished point with an energy, or else the first being prepared."""
    points = progress.points
    open_points = [index for index, point in enumerate(points) if point.stage != "finished"]
    known = [index for index in open_points if points[index].energy is not None]
    preparing = [index for index in open_points if points[index].stage == "preparing"]
    index = (known or preparing or open_points or [len(points) - 1])[0]
    point = points[index]
    if untuned := sum(other.stage == "tuning" for other in points):
        return "tuning the couplings" + f", {counted(untuned, 'point')} to go" * (len(points) > 1)
    if point.energy is None:
        text = "warming up" if point.stage == "sampling" else "choosing the state and L_t"
    else:
        text = f"{format_value(point.energy, point.error)} {point.unit}"
        text += f", B = {format_value(*point.separation)} {point.unit}" if point.separation else ""
        text += "" if point.sign is None else f", sign {point.sign:.2f}"
        text += " (preliminary)" * any(warning.code == "preliminary" for warning in point.warnings)
    if len(points) > 1:
        text = f"{len(points) - len(open_points)}/{len(points)} done; point {index + 1}: {text}"
    if open_points and progress.remaining_seconds is not None:
        hedge = "" if progress.is_estimate_firm else "perhaps "
        text += f"; {hedge}{time_text(progress.remaining_seconds)} left"
    return text


def _closing(outcome: Outcome) -> str:
    progress = outcome.progress
    elapsed = time_text(progress.elapsed_seconds)
    if not outcome.finished:
        return (
            f"{_STOPS[outcome.reason]} after {elapsed}, {progress.fraction:.0%} done. "
            f"Everything is saved in {outcome.output}, and the same command goes on from there."
        )
    if progress.resumed and not outcome.sweeps:
        return "Every point was finished already."
    seconds, ranks = outcome.seconds, progress.ranks
    busy = math.ceil(ranks * (1 - seconds.waiting / seconds.total)) if seconds.total else ranks
    if ranks > max(_IDLE_FACTOR * busy, _FEW_RANKS):
        return (
            f"Finished in {elapsed}. On average the job kept {busy} of its {ranks} ranks busy, so "
            "fewer would do."
        )
    return f"Finished in {elapsed}."
