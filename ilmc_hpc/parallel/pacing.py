"""When the ranks meet, write a checkpoint, or stop early. No result depends on these times."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_SHORTEST_SHIFT = 0.05  # seconds, here and below
_USUAL_SHIFT = 2.0  # short enough for a live display
_LONGEST_SHIFT = 60.0
# A shift is this many times as long as a meeting, or as a step that cannot be interrupted.
_USUAL_OVER_MEETING = 300
_SHORTEST_OVER_MEETING = 30
_USUAL_OVER_STEP = 20
_REVIEWS_APART = 300  # times the cost of one
_EARLY_CHECKPOINTS_APART = 50  # likewise
_TASK_STEP = 1.5  # seconds that a task may take whatever its estimate
_FIRST_TASK_SHIFT = 8.0  # seconds that a shift with tasks may last at the start of a run
# So many times the expected cost of a stop are kept free, also for reading the results afterwards.
_STOP_MARGIN = 3
_FIRST_GUESS_PART = 2e-4  # seconds for each dataset, until a checkpoint has been timed
_TRUSTED_GROWTH = 2  # times the largest checkpoint so far, up to which its cost is extrapolated
_UNTRIED_SHARE = 0.2  # of the time that is left, which may pass in work beyond that size


class Stopwatch:
    """One rank's wall-clock seconds by activity."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Time in a nested block counts only for that block's activity."""
        start, claimed = time.monotonic(), sum(self.seconds.values())
        try:
            yield
        finally:
            inner = sum(self.seconds.values()) - claimed
            self.seconds[activity] += time.monotonic() - start - inner


class Pace:
    """Rank 0's clock. It adapts to what meetings, reviews and checkpoints turn out to cost."""

    def __init__(self, deadline: float, checkpoint_interval: float) -> None:
        self._deadline, self._interval = deadline, checkpoint_interval
        self._began = self._reviewed = self._written = time.monotonic()
        self._meeting_cost = self._review_cost = self._checkpoint_cost = 0.0
        self._longest_step, self._longest_task, self._has_tasks = 0.0, 0.0, False
        self._file_parts, self._largest_parts, self._part_cost = 1, 0, _FIRST_GUESS_PART
        self._unreviewed_cost, self._noted = 0.0, self._began
        self._growth = 0.0  # the most seconds that a second of work has added to a stop

    def note_meeting(self, seconds: float) -> None:
        """Without reviews and checkpoints. The cost at most doubles, to ignore an outlier."""
        self._meeting_cost = min(seconds, 2 * self._meeting_cost + 0.002)

    def note_steps(self, longest: float) -> None:
        """The longest run of sweeps, in seconds, in which some rank could not have stopped."""
        self._longest_step = longest

    def expect_tasks(self, longest: float | None) -> None:
        """The estimated seconds of the longest pending task; None if there is no task."""
        self._has_tasks = longest is not None
        self._longest_task = longest or 0.0

    def note_review(self, seconds: float) -> None:
        self._reviewed, self._review_cost = time.monotonic(), seconds

    def note_unsaved(self, file_parts: int, review_seconds: float) -> None:
        """What a stop would now have to write and review. In a long scan, both grow tenfold."""
        now, new_parts = time.monotonic(), file_parts - self._file_parts
        added = new_parts * self._part_cost + review_seconds - self._unreviewed_cost
        self._growth = max(self._growth, added / max(now - self._noted, _USUAL_SHIFT))
        self._file_parts, self._unreviewed_cost, self._noted = file_parts, review_seconds, now

    def note_checkpoint(self, seconds: float) -> None:
        self._written, self._checkpoint_cost = time.monotonic(), seconds
        # A small checkpoint, which mostly copies, says little about a large one.
        if _TRUSTED_GROWTH * self._file_parts >= self._largest_parts:
            self._part_cost = seconds / self._file_parts
            self._largest_parts = max(self._largest_parts, self._file_parts)

    @property
    def is_out_of_time(self) -> bool:
        return self._until_stop() <= 0

    @property
    def wants_checkpoint(self) -> bool:
        """At its interval, or early so as to learn in time what a stop will cost."""
        now = time.monotonic()
        is_untried = self._file_parts > _TRUSTED_GROWTH * self._largest_parts > 0
        is_late = now - self._written > _UNTRIED_SHARE * (self._deadline - now)
        return self._until_checkpoint() <= 0 or (is_untried and is_late)

    @property
    def affords_checkpoint(self) -> bool:
        return time.monotonic() - self._written > _EARLY_CHECKPOINTS_APART * self._checkpoint_cost

    @property
    def review_interval(self) -> float:
        """Seconds between the reviews that only update the display."""
        return max(_REVIEWS_APART * self._review_cost, _USUAL_SHIFT / 2)

    @property
    def affords_review(self) -> bool:
        return time.monotonic() - self._reviewed > self.review_interval

    def shift_bounds(self) -> tuple[float, float]:
        """The shortest and the longest that the next shift should be."""
        shortest = max(
            _SHORTEST_SHIFT, _SHORTEST_OVER_MEETING * self._meeting_cost, self._longest_step
        )
        limit = max((time.monotonic() - self._began) / 2, _FIRST_TASK_SHIFT * self._has_tasks)
        usual = max(
            _USUAL_SHIFT,
            _USUAL_OVER_MEETING * self._meeting_cost,
            min(_USUAL_OVER_STEP * max(self._longest_step, self._longest_task), limit),
        )
        until_stop = self._until_stop()
        if until_stop > shortest:  # the shift's own work makes the stop longer
            until_stop = max(until_stop / (1 + _STOP_MARGIN * self._growth), shortest)
        longest = max(min(usual, _LONGEST_SHIFT, self._until_checkpoint(), until_stop), 1e-3)
        return min(shortest, longest), longest

    def _until_checkpoint(self) -> float:
        return self._written + self._interval - time.monotonic()

    @property
    def _stop_cost(self) -> float:
        checkpoint = max(self._part_cost * self._file_parts, self._checkpoint_cost)
        return checkpoint + max(self._review_cost, self._unreviewed_cost) + self._meeting_cost

    def _until_stop(self) -> float:
        step = max(self._longest_step, self._longest_task, _TASK_STEP * self._has_tasks)
        # Margins take at most half of the run, so that a short one still makes progress.
        reserve = min(_STOP_MARGIN * self._stop_cost + step, (self._deadline - self._began) / 2)
        return self._deadline - max(reserve, self._stop_cost) - time.monotonic()
