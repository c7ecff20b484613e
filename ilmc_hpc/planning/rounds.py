"""The work of one round while it is put together: new series, and goals for every chain."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilmc_hpc.planning import run_length
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.projection_time import sweep_cost
from ilmc_hpc.planning.run_length import Sweeps
from ilmc_hpc.planning.state import Effort, PlanningState, Role, Series
from ilmc_hpc.sampling import method
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.bins import bin_capacity


class Round:
    def __init__(
        self, state: PlanningState, effort: Effort, points: int, made: Sequence[Sweeps]
    ) -> None:
        self.state, self.effort, self.points = state, effort, points
        self.made = [np.array(each, dtype=np.int64) for each in made]
        self.goals = list(self.made)
        self.production_sweeps = 0.0  # that it is expected to have in the end
        self.scale = 0.0  # the operations by which the budget of the pilots is measured
        self.ceiling = math.inf  # on that budget, in this round
        self._promised = 0.0  # to candidates that are set up in this round

    @property
    def has_work(self) -> bool:
        pairs = zip(self.goals, self.made, strict=True)
        return bool(self.state.tasks) or any(goals.sum() > made.sum() for goals, made in pairs)

    def set_scale(self, operations: float) -> None:
        """From a production's cost. A target out of reach must not make the pilots endless too."""
        ranks = self.effort.chains or self.effort.ranks
        self.scale = operations
        if operations > SETTINGS.reach_seconds * OPERATIONS_PER_SECOND * ranks:
            self.scale = SETTINGS.evidence_seconds * OPERATIONS_PER_SECOND / SETTINGS.resolving[1]

    def can_spend(self, operations: float, is_needed: bool = True) -> bool:
        return operations <= self.budget_left(is_needed)

    def budget_left(self, is_needed: bool) -> float:
        """For choosing the state and L_t. Work is needed if a warning would take its place."""
        limits = SETTINGS.resolving if is_needed else SETTINGS.polishing
        return min(run_length.budget(limits, self.scale), self.ceiling) - self.spent()

    def spent(self, without: Evidence | None = None) -> float:
        """The operations of setups and pilots, this round's included, but for one candidate's."""
        state, skipped = self.state, without and without.trial.source
        counted = [each for each in state.candidates if each.source != skipped]
        spent = self._promised + sum(
            each.setup_operations for each in counted if each.source in state.findings
        )
        sources = {each.source for each in counted}
        for series, goals in zip(state.series, self.goals, strict=True):
            if series.role != "production" and series.source in sources:
                spent += float(goals.sum()) * series.plan.operations_per_sweep
        return spent

    def set_up(self, candidate: Evidence, operations: float = 0.0) -> None:
        """`operations` are those of the setup and of the first pilots after it."""
        self.state.tasks.append(candidate.trial.source)
        self.state.task_operations += candidate.trial.setup_operations
        self._promised += operations

    def first_pilot_operations(self, like: Evidence) -> float:
        cost = sweep_cost(like, round(SETTINGS.time_step_ratio * like.trial.first_time_steps))
        warm_up = SETTINGS.pilot_chains * cost.least_warm_up_sweeps
        return (SETTINGS.pilot_sweeps + warm_up) * cost.operations

    def pilot_near(self, candidate: Evidence, time_steps: int) -> Series | None:
        """The series, other than the production, that can stand for a pilot at this L_t."""

        def distance(series: Series) -> float:
            return abs(math.log(series.time_steps / time_steps))

        own = (each for each in self.state.series if each.source == candidate.trial.source)
        nearest = min(
            (each for each in own if each.role != "production"), key=distance, default=None
        )
        is_near = nearest and distance(nearest) < math.log(SETTINGS.distinct_time_steps)
        return nearest if is_near else None

    def pilot(self, candidate: Evidence, time_steps: int, sweeps: float) -> bool:
        """Brings a pilot at about this L_t to these sweeps, unless it has most of them."""
        series = self.pilot_near(candidate, time_steps)
        sweeps = max(sweeps, SETTINGS.pilot_sweeps)
        enough = max(sweeps / SETTINGS.least_growth, SETTINGS.pilot_sweeps)
        if series and series.sweeps >= enough:
            return False
        series = series or self.new_series(candidate, time_steps, "pilot")
        least = run_length.least_pilot_chains(series.plan, self.effort, self.points)
        self.extend(series, self._chains(series, sweeps - series.sweeps, least), sweeps)
        return True

    def new_series(self, candidate: Evidence, time_steps: int, role: Role) -> Series:
        request, trial = candidate.request, candidate.trial
        plan = method.unsampled_plan(
            request.system,
            trial.sector,
            trial.description,
            candidate.setup or {},
            (time_steps,),
            request.observables,
            request.separation_energy,
        )
        warm_up = math.ceil(SETTINGS.warm_up_taus * candidate.autocorrelation)
        plan = replace(
            plan,
            warm_up_sweeps=max(plan.warm_up_sweeps, warm_up),
            variance_per_sweep=candidate.variance(time_steps),
            autocorrelation_sweeps=candidate.autocorrelation,
        )
        self.state.series.append(Series(plan, trial.source, role))
        self.made.append(np.zeros(0, np.int64))
        self.goals.append(self.made[-1])
        return self.state.series[-1]

    def produce(
        self, chosen: Evidence, series: Series, error: float | None, most: float = math.inf
    ) -> None:
        """Takes a production towards this statistical error, or to its fixed length.

        On the way to an error, its first round has at most `most` operations.
        """
        effort, index = self.effort, self._index(series)
        if error is None:
            goals = run_length.fixed_goals(series.plan, effort, self.points, self.made[index])
            self._set_goals(series, goals)
            self.production_sweeps = run_length.measured_sweeps(series.plan, goals)
            return
        reported = series.summary and chosen.with_pooled_error(series.summary)
        needed = run_length.sweeps_needed(replace(series, summary=reported), effort, error)
        if needed <= series.sweeps or run_length.is_given_up(series, effort, needed):
            self.production_sweeps = series.sweeps
            return
        to_come = needed - series.sweeps
        if series.summary and series.summary.error is None:  # then `needed` is only a guess
            to_come = min(to_come, SETTINGS.most_growth**2 * series.sweeps)
        chains = effort.chains or self._chains(series, to_come, SETTINGS.least_chains)
        self.extend(series, chains, run_length.next_total(series, needed, chains, most))
        self.production_sweeps = max(
            needed, run_length.measured_sweeps(series.plan, self.goals[index])
        )

    def _chains(self, series: Series, sweeps: float, least: int) -> int:
        effort = self.effort
        if effort.chains:  # nothing may depend on the ranks then
            return max(min(effort.chains, run_length.useful_chains(series.plan, sweeps)), least)
        return run_length.chain_count(series.plan, effort, self.points, sweeps, least)

    def extend(self, series: Series, chains: int, total: float) -> None:
        goals = self.goals[self._index(series)]
        self._set_goals(series, run_length.extended(series.plan, goals, chains, total))

    def _set_goals(self, series: Series, goals: Sweeps) -> None:
        self.goals[self._index(series)] = goals
        # It only falls, as chains are added: one rank must hold the bins of all.
        capacity = bin_capacity(len(goals))
        series.bin_capacity = min(series.bin_capacity or capacity, capacity)

    def _index(self, series: Series) -> int:
        return next(index for index, each in enumerate(self.state.series) if each is series)
