"""What rank 0 decides at a meeting. It sends nothing itself, so simulated ranks can drive it."""

from collections.abc import Sequence
from typing import NamedTuple

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.dispatching import Dispatcher
from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.messages import Briefing, Order, Report, Review
from ilmc_hpc.parallel.pacing import Pace
from ilmc_hpc.parallel.progress import StopReason
from ilmc_hpc.parallel.scheduling import SeriesKey, TaskKey, plan_shift
from ilmc_hpc.storage.reading import Checkpoint

_IDLE_BYTES = 32 * 2**20  # of idle chains on one rank, which call for an early checkpoint

Stop = StopReason | InputError | None


class Agenda(NamedTuple):
    """What all ranks do at one meeting."""

    reviews: list[Review]
    reviews_all: bool
    writes: bool
    stop: Stop
    is_tuned: bool


class Coordinator:
    def __init__(self, ledger: Ledger, pace: Pace, is_watched: bool) -> None:
        self._ledger, self._pace, self._is_watched = ledger, pace, is_watched
        self._dispatcher = Dispatcher(ledger)
        # A planner's InputError is raised at the next meeting, after a review and a checkpoint.
        self._refusal: InputError | None = None

    def agenda(self, reports: Sequence[Report]) -> Agenda:
        ledger, pace = self._ledger, self._pace
        ledger.absorb(reports)
        pace.note_steps(max(report.longest_step for report in reports))
        pace.note_unsaved(ledger.file_parts, ledger.review_seconds)
        stop: Stop = "time-limit" if pace.is_out_of_time else None
        if any(report.signalled for report in reports):
            stop = "signal"
        stop = next(filter(None, (self._refusal, *(each.refusal for each in reports))), stop)
        is_crowded = max(report.idle_bytes for report in reports) > _IDLE_BYTES
        writes = bool(stop) or pace.wants_checkpoint or (is_crowded and pace.affords_checkpoint)
        reviews_all = writes or (self._is_watched and pace.affords_review)
        return Agenda(ledger.reviews(reviews_all), reviews_all, writes, stop, ledger.is_tuned)

    def judge(self, agenda: Agenda) -> Stop:
        """Lets the planners decide, after the agenda's reviews. Returns why to stop, if at all."""
        while True:
            try:
                self._ledger.judge()
            except InputError as error:
                self._refusal = self._refusal or error
            else:
                return "finished" if self._ledger.finished else agenda.stop

    def plan(self, checkpoint: Checkpoint | None) -> tuple[Briefing, list[Order]]:
        ledger, pace, demands = self._ledger, self._pace, []
        try:
            if not self._refusal:
                demands = ledger.demands(pace.shift_bounds()[1], checkpoint)
        except InputError as error:
            self._refusal = error
        tasks = (demand.seconds for demand in demands if isinstance(demand.work, TaskKey))
        pace.expect_tasks(max(tasks, default=None))
        return self._dispatcher.assign(plan_shift(demands, ledger.ranks, *pace.shift_bounds()))

    def note_checkpoint(self) -> set[SeriesKey]:
        """Returns the series whose chains the ranks are to keep in memory."""
        in_use = self._dispatcher.series_in_use
        self._ledger.note_checkpoint(in_use)
        return in_use
