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
        self._file_parts = self._written_parts = 1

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

    def note_file_parts(self, parts: int) -> None:
        """The datasets of the next checkpoint. In a long scan they grow tenfold as points begin."""
        self._file_parts = parts

    def note_checkpoint(self, seconds: float) -> None:
        self._written, self._checkpoint_cost = time.monotonic(), seconds
        self._written_parts = self._file_parts

    @property
    def is_out_of_time(self) -> bool:
        return self._until_stop() <= 0

    @property
    def wants_checkpoint(self) -> bool:
        return self._until_checkpoint() <= 0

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
        longest = max(
            min(usual, _LONGEST_SHIFT, self._until_checkpoint(), self._until_stop()), 1e-3
        )
        return min(shortest, longest), longest

    def _until_checkpoint(self) -> float:
        return self._written + self._interval - time.monotonic()

    def _until_stop(self) -> float:
        checkpoint = self._checkpoint_cost * self._file_parts / self._written_parts
        ending = 2 * (checkpoint + self._review_cost + self._meeting_cost)
        step = max(self._longest_step, self._longest_task, _TASK_STEP * self._has_tasks)
        # At most half of the run is reserved, so that a short one still makes progress.
        reserve = min(ending + step, (self._deadline - self._began) / 2)
        return self._deadline - max(reserve, 0.0) - time.monotonic()
