"""What rank 0 decides at a synchronisation. It uses no MPI, so simulated ranks can drive it."""

from collections.abc import Sequence
from typing import NamedTuple

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.dispatching import Dispatcher
from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.messages import Assignment, CommonAssignment, Reduction, WorkReport
from ilmc_hpc.parallel.pacing import Pace
from ilmc_hpc.parallel.progress import StopReason
from ilmc_hpc.parallel.scheduling import SeriesKey, TaskKey, plan_interval
from ilmc_hpc.storage.reading import Checkpoint

_IDLE_BYTES = 32 * 2**20  # of idle chains on one rank, which call for an early checkpoint

Stop = StopReason | InputError | None


class SyncPlan(NamedTuple):
    """What all ranks do at one synchronisation."""

    reductions: list[Reduction]
    reduces_all: bool  # whether also the series in the middle of a round are reduced
    writes: bool
    stop: Stop
    is_tuned: bool


class Coordinator:
    def __init__(self, job_state: JobState, pace: Pace, is_watched: bool) -> None:
        self._job_state, self._pace, self._is_watched = job_state, pace, is_watched
        self._dispatcher = Dispatcher(job_state)
        # A planner's InputError waits for the next synchronisation, so that all work is saved.
        self._input_error: InputError | None = None

    def sync_plan(self, reports: Sequence[WorkReport]) -> SyncPlan:
        job_state, pace = self._job_state, self._pace
        job_state.take_reports(reports)
        pace.note_steps(max(report.longest_step for report in reports))
        pace.note_unsaved(job_state.datasets, job_state.reduction_seconds)
        stop: Stop = "time-limit" if pace.is_out_of_time else None
        if any(report.signalled for report in reports):
            stop = "signal"
        stop = next(
            filter(None, (self._input_error, *(report.input_error for report in reports))), stop
        )
        is_crowded = max(report.idle_bytes for report in reports) > _IDLE_BYTES
        is_wanted = is_crowded or (pace.has_kept_readers_waiting and job_state.has_unsaved_result)
        writes = bool(stop) or pace.wants_checkpoint or (is_wanted and pace.affords_checkpoint)
        reduces_all = writes or (self._is_watched and pace.affords_reduction)
        return SyncPlan(
            job_state.reductions(reduces_all), reduces_all, writes, stop, job_state.is_tuned
        )

    def decide(self, sync_plan: SyncPlan) -> Stop:
        """Lets the planners decide, after the reductions. Returns why to stop, if at all."""
        while True:
            try:
                self._job_state.decide()
            except InputError as error:
                self._input_error = self._input_error or error
            else:
                return "finished" if self._job_state.finished else sync_plan.stop

    def plan(self, checkpoint: Checkpoint | None) -> tuple[CommonAssignment, list[Assignment]]:
        job_state, pace, items = self._job_state, self._pace, []
        try:
            if not self._input_error:
                items = job_state.ready_work(pace.interval_bounds()[1], checkpoint)
        except InputError as error:
            self._input_error = error
        tasks = (item.seconds for item in items if isinstance(item.work, TaskKey))
        pace.expect_tasks(max(tasks, default=None))
        return self._dispatcher.assign(
            plan_interval(items, job_state.ranks, *pace.interval_bounds())
        )

    def note_checkpoint(self) -> set[SeriesKey]:
        """Returns the series whose chains the ranks are to keep in memory."""
        in_use = self._dispatcher.series_in_use
        self._job_state.note_checkpoint(in_use)
        return in_use
