"""When the ranks synchronise, write a checkpoint, or stop early. No result depends on it."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_SHORTEST_INTERVAL = 0.05  # seconds, here and below
_USUAL_INTERVAL = 2.0  # short enough for a live display
_LONGEST_INTERVAL = 60.0
# A work interval lasts this many times a synchronisation, or a step that cannot be interrupted.
_USUAL_OVER_SYNC = 300
_SHORTEST_OVER_SYNC = 30
_USUAL_OVER_STEP = 20
_REDUCTIONS_APART = 300  # times its own cost, from one reduction for the display to the next
_EARLY_CHECKPOINTS_APART = 50  # the same for checkpoints that only free memory or show results
_READERS_WAIT = 15.0  # seconds before a finished point is written, if that is cheap
_TASK_STEP = 1.5  # seconds that a task may take whatever its estimate
_FIRST_TASK_INTERVAL = 8.0  # seconds that an interval with tasks may last at the start of a run
# This multiple of the expected cost of a stop is reserved. It also covers reading the results.
_STOP_MARGIN = 3
_FIRST_GUESS_DATASET = 2e-4  # seconds for each dataset, until a checkpoint has been timed
# A checkpoint's cost is extrapolated up to this multiple of the largest one so far. Beyond that
# size, one is written and timed once the given share of the remaining time has passed.
_TRUSTED_GROWTH, _UNTRIED_SHARE = 2, 0.2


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
    """Rank 0's clock. It adapts to the measured cost of each kind of collective step."""

    def __init__(self, deadline: float, checkpoint_interval: float) -> None:
        self._deadline, self._checkpoint_interval = deadline, checkpoint_interval
        self._began = self._reduced = self._written = time.monotonic()
        self._sync_cost = self._reduction_cost = self._checkpoint_cost = 0.0
        self._longest_step, self._longest_task, self._has_tasks = 0.0, 0.0, False
        self._datasets, self._most_datasets, self._dataset_seconds = 1, 0, _FIRST_GUESS_DATASET
        self._unreduced_cost, self._noted = 0.0, self._began
        self._growth = 0.0  # the most seconds that a second of work has added to a stop

    def note_sync(self, seconds: float) -> None:
        """Without reductions and checkpoints. The cost at most doubles, to ignore an outlier."""
        self._sync_cost = min(seconds, 2 * self._sync_cost + 0.002)

    def note_steps(self, longest: float) -> None:
        """The longest run of sweeps, in seconds, in which some rank could not have stopped."""
        self._longest_step = longest

    def expect_tasks(self, longest: float | None) -> None:
        """The estimated seconds of the longest pending task; None if there is no task."""
        self._has_tasks = longest is not None
        self._longest_task = longest or 0.0

    def note_reduction(self, seconds: float) -> None:
        self._reduced, self._reduction_cost = time.monotonic(), seconds

    def note_unsaved(self, datasets: int, reduction_seconds: float) -> None:
        """What a stop would now have to write and reduce. In a long scan, both grow tenfold."""
        now, new_datasets = time.monotonic(), datasets - self._datasets
        added = new_datasets * self._dataset_seconds + reduction_seconds - self._unreduced_cost
        self._growth = max(self._growth, added / max(now - self._noted, _USUAL_INTERVAL))
        self._datasets, self._unreduced_cost, self._noted = datasets, reduction_seconds, now

    def note_checkpoint(self, seconds: float) -> None:
        self._written, self._checkpoint_cost = time.monotonic(), seconds
        # A small checkpoint, which mostly copies, says little about a large one.
        if _TRUSTED_GROWTH * self._datasets >= self._most_datasets:
            self._dataset_seconds = seconds / self._datasets
            self._most_datasets = max(self._most_datasets, self._datasets)

    @property
    def is_out_of_time(self) -> bool:
        return self._until_stop() <= 0

    @property
    def wants_checkpoint(self) -> bool:
        """At its interval, or early so as to learn in time what a stop will cost."""
        now = time.monotonic()
        is_untried = self._datasets > _TRUSTED_GROWTH * self._most_datasets > 0
        is_late = now - self._written > _UNTRIED_SHARE * (self._deadline - now)
        return self._until_checkpoint() <= 0 or (is_untried and is_late)

    @property
    def affords_checkpoint(self) -> bool:
        return time.monotonic() - self._written > _EARLY_CHECKPOINTS_APART * self._checkpoint_cost

    @property
    def has_kept_readers_waiting(self) -> bool:
        return time.monotonic() - self._written > _READERS_WAIT

    @property
    def affords_reduction(self) -> bool:
        """Whether it is time for a reduction that only updates the display."""
        spacing = max(_REDUCTIONS_APART * self._reduction_cost, _USUAL_INTERVAL / 2)
        return time.monotonic() - self._reduced > spacing

    def interval_bounds(self) -> tuple[float, float]:
        """The shortest and the longest that the next work interval should be."""
        shortest = max(
            _SHORTEST_INTERVAL, _SHORTEST_OVER_SYNC * self._sync_cost, self._longest_step
        )
        limit = max((time.monotonic() - self._began) / 2, _FIRST_TASK_INTERVAL * self._has_tasks)
        usual = max(
            _USUAL_INTERVAL,
            _USUAL_OVER_SYNC * self._sync_cost,
            min(_USUAL_OVER_STEP * max(self._longest_step, self._longest_task), limit),
        )
        until_stop = self._until_stop()
        if until_stop > shortest:  # the interval's own work makes the stop longer
            until_stop = max(until_stop / (1 + _STOP_MARGIN * self._growth), shortest)
        longest = max(min(usual, _LONGEST_INTERVAL, self._until_checkpoint(), until_stop), 1e-3)
        return min(shortest, longest), longest

    def _until_checkpoint(self) -> float:
        return self._written + self._checkpoint_interval - time.monotonic()

    @property
    def _stop_cost(self) -> float:
        checkpoint = max(self._dataset_seconds * self._datasets, self._checkpoint_cost)
        return checkpoint + max(self._reduction_cost, self._unreduced_cost) + self._sync_cost

    def _until_stop(self) -> float:
        step = max(self._longest_step, self._longest_task, _TASK_STEP * self._has_tasks)
        # Margins take at most half of the run, so that a short one still makes progress.
        reserve = min(_STOP_MARGIN * self._stop_cost + step, (self._deadline - self._began) / 2)
        return self._deadline - max(reserve, self._stop_cost) - time.monotonic()
