"""What to sample next, once the search has given its candidates."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.planning import pilots, run_length
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.projection_time import (
    Forecast,
    Goal,
    choose_time_steps,
    forecast,
    statistical_target,
)
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.planning.state import Series
from ilmc_hpc.planning.state_selection import leader, undercut
from ilmc_hpc.settings import SETTINGS


def plan_round(work: Round, candidates: Sequence[Evidence]) -> float:
    """Fills the round. Returns the operations still to come of a production that has to wait."""
    for each in candidates:
        if each.setup is not None:
            pilots.start_pilots(work, each, is_likeliest=each is candidates[0])
    chosen = leader(candidates)
    if chosen and (chosen.measured or not work.has_work):
        return _Strategy(work, candidates, chosen).fill()
    if not work.has_work:
        # The likeliest, and those that would have to be sampled even if it proved exact.
        first, *others = candidates[: SETTINGS.first_candidates]
        work.set_up(first)
        energy = first.trial.variational_energy
        for each in others:
            # A near second is likely to be needed, and a second rank would only wait.
            reach = SETTINGS.near_second * each.trial.gap * (each is others[0])
            if undercut(each, candidates, energy + reach) > 0:
                work.set_up(each)
    work.state.is_settled = False
    return 0.0


class _Strategy:
    """`planned` is the production that the chosen candidate has, or is to get."""

    def __init__(self, work: Round, candidates: Sequence[Evidence], chosen: Evidence) -> None:
        self.work, self.candidates, self.chosen = work, candidates, chosen
        effort, fixed = work.effort, chosen.request.time_steps
        self.is_fixed = fixed is not None
        goal = Goal(effort.target_error, 0, effort)
        if effort.target_error is None:
            chains = run_length.fixed_chain_count(effort, work.points)
            goal = replace(goal, sweeps=chains * (effort.sweeps_per_chain or 1))
        self.production = chosen.production
        self.planned = forecast(chosen, goal, fixed) if fixed else choose_time_steps(chosen, goal)
        work.set_scale(self.planned.operations)
        if series := self.production:
            # What has been sampled already counts, also when the target has been loosened.
            goal = replace(goal, sweeps=max(goal.sweeps, series.sweeps))
            present = forecast(chosen, goal, series.time_steps)
            if not fixed and series.sweeps and self._is_worth_replacing(series, present):
                self.production = None
            else:
                self.planned = present
                work.set_scale(present.operations)

    def fill(self) -> float:
        work, planned = self.work, self.planned
        for each in work.state.series:
            if each.role == "production" and each is not self.production:
                each.role = "superseded"
        is_early = self._is_early()
        is_uncertain = self._check_time_steps()
        if is_early:
            # The competitors keep pace with the series that a stopped job would report.
            share = SETTINGS.early_competitors * self._largest_series()
            allowed = share - work.spent(without=self.chosen)
            work.ceiling = work.spent() + allowed
        is_contested = self._sample_competitors(is_early)
        has_to_wait = is_contested and (not is_early or self._lacks_first_pilots())
        if not (self.production or is_uncertain or has_to_wait):
            self.production = work.new_series(self.chosen, planned.time_steps, "production")
        work.state.is_settled = self.production is not None and not is_contested
        if self.production is None:
            return planned.operations
        if has_to_wait:
            return max(planned.operations - self.production.operations, 0.0)
        most = SETTINGS.most_growth * work.spent() if is_contested else math.inf
        work.produce(self.production, self._statistical_target(), most)
        return 0.0

    def _largest_series(self) -> float:
        """The operations of the chosen candidate's largest series."""
        return max((each.operations for each in self.chosen.series), default=0.0)

    def _is_early(self) -> bool:
        """Whether the target is so far off that a production's next round is as cheap as a pilot.

        The production then goes ahead of the selection, since discarding it would lose little.
        """
        work = self.work
        next_round = SETTINGS.most_growth * max(self._largest_series(), work.spent())
        is_far = next_round <= SETTINGS.pilot_share * work.scale
        return is_far and work.effort.target_error is not None

    def _lacks_first_pilots(self) -> bool:
        started = (each for each in self.candidates if each.setup is not None)
        return bool(self.work.state.tasks) or not all(each.is_sampled for each in started)

    def _is_worth_replacing(self, series: Series, present: Forecast) -> bool:
        """Whether a production is too short, or so long that starting again saves work."""
        best, work = self.planned, self.work
        is_affordable = work.can_spend(series.operations)
        left = present.operations - series.operations
        if SETTINGS.distinct_time_steps * best.time_steps < present.time_steps:
            saved = left if is_affordable else 0.0
            # The forecast takes the sign to vary as fast as the energy, but in a long path it may
            # be far slower. Until it is known, the series will at least double.
            if work.effort.target_error is not None and run_length.awaits_sign(series):
                saved = max(saved, series.operations)
            is_as_good = best.meets_target or not present.meets_target
            return is_as_good and 2 * best.operations < saved
        if best.time_steps <= present.time_steps or not is_affordable:
            return False
        if present.is_warned_of and not best.is_warned_of:
            return True
        if present.relative_bias <= 2 * max(SETTINGS.planned_bias, best.relative_bias):
            return False
        # Only the work that would be lost counts, so a much tighter target lengthens L_t.
        is_cheap = series.operations <= run_length.budget(SETTINGS.polishing, best.operations)
        return best.operations < left or (is_cheap and present.relative_bias > 1)

    def _check_time_steps(self) -> bool:
        """Pilots of the chosen state. Returns whether L_t is too uncertain for a production."""
        chosen, work, production = self.chosen, self.work, self.production
        if chosen.is_broken or not work.can_spend(0.0):
            return False
        if chosen.decay is None and not production and not self.is_fixed:
            return pilots.find_energies(work, chosen)
        share = SETTINGS.pilot_share * work.scale
        if production or self.is_fixed:
            # The checks keep pace with the production, in case the job is stopped early.
            done = production.operations if production else 0.0
            if work.effort.target_error is not None:
                share = min(share, SETTINGS.pilot_share * SETTINGS.most_growth * done)
        else:
            # The first check is kept short, since it may change the choice of the state or of L_t.
            spent = max(each.operations for each in chosen.series)
            most = max(SETTINGS.most_growth**2 * spent, share / SETTINGS.most_growth)
            if self.planned.time_steps > pilots.furthest_time_steps(chosen):
                most = spent  # the production's cost is then only a guess
            share = min(share, most)
        return pilots.check_time_steps(work, chosen, self.planned, share) and not self.is_fixed

    def _sample_competitors(self, is_early: bool) -> bool:
        """Returns whether one that will be sampled further may be lower by far."""
        planned, energy = self.planned, self.chosen.limit
        others = [each for each in self.candidates if each is not self.chosen]
        sizes = [undercut(each, self.candidates, energy) for each in others]
        is_contested = False
        for size, other in sorted(zip(sizes, others, strict=True), key=lambda pair: -pair[0]):
            if size <= planned.error:  # the statistical error covers it
                break
            is_needed = size > planned.target
            error = planned.target if is_needed else planned.error
            if other.decay and math.isfinite(energy):
                # To be ruled out, it must be known to a third of its distance.
                distance = abs(other.limit - energy) / SETTINGS.coverage[-1][1]
                error = min(max(distance, error), other.decay.limit_error / SETTINGS.least_growth)
            error = max(error, SETTINGS.planned_bias * planned.error)
            is_open = self._sample(other, error, is_needed) or is_early
            is_contested |= is_open and size > SETTINGS.significance * planned.target
        return is_contested

    def _sample(self, other: Evidence, error: float, is_needed: bool) -> bool:
        work = self.work
        if other.setup is not None:
            return not other.is_sampled or pilots.refine_limit(work, other, error, is_needed)
        cost = other.trial.setup_operations + work.first_pilot_operations(self.chosen)
        begun = sum(each.setup is not None for each in self.candidates) + len(work.state.tasks)
        if (is_needed and begun < SETTINGS.first_candidates) or work.can_spend(cost, is_needed):
            work.set_up(other, cost)
            return True
        return False

    def _statistical_target(self) -> float | None:
        target = self.work.effort.target_error
        if target is None:
            return None
        return statistical_target(target, 0.0 if self.is_fixed else self.planned.bias)
