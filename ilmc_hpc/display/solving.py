"""The exact solver at work: its progress on standard error, and its table as the points finish."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ilmc_hpc.analysis.overview import detail_paragraphs, table_rows, warning_lines
from ilmc_hpc.analysis.point_result import point_text
from ilmc_hpc.analysis.results import PointResult, Results
from ilmc_hpc.display.progress import ProgressLine
from ilmc_hpc.display.streams import note
from ilmc_hpc.display.text import columns, counted, time_text

_REDRAW_SECONDS = 0.2
_MOST_ASSUMED = 0.95  # the share of its estimated time that an unfinished point counts as done


@dataclass(frozen=True)
class Expected:
    """What is known of a point before it is solved."""

    outline: PointResult  # has everything that the result will have, with numbers that mean nothing
    seconds: float
    notice: str = ""


class Watcher:
    """Receives the progress of the exact solver on rank 0. This base class shows nothing."""

    def begin(self, expected: Sequence[Expected], ranks: int) -> None:
        """Called once all points are tuned and known to be within the solver's reach."""

    def update(self, activity: str) -> None:
        """Called very often, with what rank 0 is doing, if anything."""

    def finish(self, index: int, point: PointResult) -> None:
        """Several ranks may finish the points out of order."""

    def fail(self, index: int, cause: Exception) -> None:
        """This point has no result. The other points are still solved."""

    def close(self) -> None:
        """Called last, also after a failure or an interruption."""


class SolvingDisplay(Watcher):
    """A bar or a log of the progress, and a line for each finished point of a scan."""

    def __init__(self) -> None:
        self.finished: dict[int, PointResult] = {}
        self._line, self._count, self._ranks = ProgressLine(), 0, 1
        self._open: dict[int, float] = {}  # the estimated seconds of the points that are left
        self._total = self._started = self._last_finish = self._last_update = 0.0

    def begin(self, expected: Sequence[Expected], ranks: int) -> None:
        self._open = {index: point.seconds for index, point in enumerate(expected)}
        self._count, self._ranks, self._total = len(expected), ranks, sum(self._open.values())
        self._started = self._last_finish = time.monotonic()
        seconds = max(self._total / ranks, *self._open.values(), 0.1)
        work = f"{counted(len(expected), 'point')} exactly on {counted(ranks, 'rank')}"
        note(f"Solving {work}, in perhaps {time_text(seconds)}.")
        for point in expected:
            if point.notice:
                note(point.notice)

    def update(self, activity: str) -> None:
        now = time.monotonic()
        if now - self._last_update < _REDRAW_SECONDS or not self._open:
            return
        self._last_update, running = now, now - self._last_finish
        current = list(self._open.values())[: self._ranks]
        left = sum(self._open.values()) - sum(min(running, _MOST_ASSUMED * s) for s in current)
        parts = [f"{len(self.finished)}/{self._count} done"] * (self._count > 1)
        parts += [activity] * bool(activity)
        if running < max(current):
            parts.append(f"perhaps {time_text(left / len(current))} left")
        with suppress(OSError, ValueError):  # a stream of the caller's must not end the work
            self._line.show(now - self._started, 1 - left / self._total, "; ".join(parts))

    def finish(self, index: int, point: PointResult) -> None:
        self._end_point(index)
        self.finished[index] = point
        self.announce(index)

    def announce(self, index: int) -> None:
        if self._count > 1:
            note(f"Point {index + 1} of {self._count}, {Results((self.finished[index],))}")

    def fail(self, index: int, cause: Exception) -> None:
        self._end_point(index)
        if self._open:  # or else the error itself follows at once
            note(f"Point {index + 1} has no result, and the others go on: {cause}")

    def close(self) -> None:
        self._line.clear()
        if 0 < len(self.finished) < self._count:
            note(f"Only {len(self.finished)} of the {self._count} points were solved.")

    def _end_point(self, index: int) -> None:
        self._line.clear()
        del self._open[index]
        self._last_finish = time.monotonic()


class GrowingTable:
    """The text of `results_text` for a scan, printed row by row as its points finish.

    The outlines, results with made-up numbers, fix the columns and their widths in advance.
    """

    def __init__(self, outlines: Sequence[PointResult], scan_keys: Sequence[str]) -> None:
        self._outlines, self._scan_keys = [point_text(point) for point in outlines], scan_keys
        self._headings, *rows = table_rows(self._outlines, scan_keys)
        self._widest = [max(cells, key=len) for cells in zip(self._headings, *rows, strict=True)]

    def heading(self) -> str:
        return self._aligned(self._headings)

    def row(self, index: int, point: PointResult) -> str:
        cells = dict(zip(*table_rows([point_text(point)], self._scan_keys), strict=True))
        return self._aligned([str(index + 1), *(cells.get(key, "") for key in self._headings[1:])])

    def details(self, finished: dict[int, PointResult]) -> list[str]:
        points = [
            point_text(finished[index]) if index in finished else replace(outline, details=())
            for index, outline in enumerate(self._outlines)
        ]
        return detail_paragraphs(points) + list(filter(None, ["\n".join(warning_lines(points))]))

    def _aligned(self, cells: Sequence[str]) -> str:
        return columns([self._widest, cells]).splitlines()[1]
