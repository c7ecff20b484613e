"""What to sample next, once the search has given its candidates."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.planning import pilots, run_length
from ilmc_hpc.planning.evidence import Evidence, upper_bound
from ilmc_hpc.planning.projection_time import (
    Forecast,
    Goal,
    choose_time_steps,
    forecast,
    statistical_target,
)
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.planning.state import Series
from ilmc_hpc.planning.state_selection import (
    best_bound,
    leader,
    may_change_observables,
    tied_before,
    undercut,
)
from ilmc_hpc.settings import SETTINGS


def plan_round(work: Round, candidates: Sequence[Evidence]) -> float:
    """Fills the round. Returns the operations still to come of a production that has to wait."""
    for each in candidates:
        if each.setup is not None:
            pilots.start_pilots(work, each, is_likeliest=each is candidates[0])
    chosen = leader(candidates)
    if chosen and (chosen.measured or not work.has_work):
        strategy = _Strategy(work, candidates, _first_of_equals(work, candidates, chosen))
        to_come = strategy.fill()
        if not work.has_work and (lower := strategy.outdone_by()):
            return _Strategy(work, candidates, lower).fill()
        return to_come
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


def _first_of_equals(work: Round, candidates: Sequence[Evidence], lowest: Evidence) -> Evidence:
    """Of the sectors that cannot be told apart, the first whose sign allows a result."""
    for tied in tied_before(lowest, candidates):
        if tied.production:
            return tied
        own, usual = _planned(work, tied), _planned(work, lowest)
        # One that has lost a production gets another only for good reason, or two might take turns.
        if any(series.role == "superseded" for series in tied.series):
            work.set_scale(usual.operations)
            if tied.limit - lowest.limit > usual.target or not work.can_spend(0.0):
                continue
        is_affordable = own.operations <= run_length.budget(SETTINGS.resolving, usual.operations)
        if is_affordable and (own.meets_target or not usual.meets_target):
            return tied
    return lowest


def _less_known(first: Evidence, second: Evidence) -> Evidence:
    return second if second.limit_error > first.limit_error else first


def _goal(work: Round) -> Goal:
    effort = work.effort
    if effort.target_error is not None:
        return Goal(effort.target_error, 0, effort)
    chains = run_length.fixed_chain_count(effort, work.points)
    return Goal(None, chains * (effort.sweeps_per_chain or 1), effort)


def _planned(work: Round, candidate: Evidence) -> Forecast:
    """The production that this candidate would get if it had none."""
    goal, fixed = _goal(work), candidate.request.time_steps
    return forecast(candidate, goal, fixed) if fixed else choose_time_steps(candidate, goal)


class _Strategy:
    """`planned` is the production that the chosen candidate has, or is to get."""

    def __init__(self, work: Round, candidates: Sequence[Evidence], chosen: Evidence) -> None:
        self.work, self.candidates, self.chosen = work, candidates, chosen
        goal, fixed = _goal(work), chosen.request.time_steps
        self.is_fixed = fixed is not None
        self.production, self.planned = chosen.production, _planned(work, chosen)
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
        work.produce(self.chosen, self.production, self._statistical_target(), most)
        if not work.has_work:
            self._resolve_observables()
        return 0.0

    def outdone_by(self) -> Evidence | None:
        """A candidate with a better upper bound, if it seems lower by more than the target."""
        chosen, planned, found = self.chosen, self.planned, best_bound(self.candidates)
        if found is None or (best := found[1]) is chosen:
            return None
        energy = chosen.limit
        if chosen.decay and planned.is_warned_of and not self.is_fixed:
            energy += chosen.decay.fall(planned.time_steps)
        room = self.work.effort.target_error or SETTINGS.significance * planned.error
        return best if energy - best.limit > room else None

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
        if best.time_steps <= present.time_steps:
            return False
        if not is_affordable:  # only a result above a bound from its own pilots is still given up
            low, energy = self.chosen.lowest, series.summary.energy if series.summary else None
            is_longer = low and low.time_steps > SETTINGS.distinct_time_steps * present.time_steps
            return bool(is_longer and low and energy is not None and upper_bound(low) < energy)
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
            # A sector that leads only by its place in the order may be the one that is in doubt.
            is_in_doubt = other.limit < energy and _less_known(other, self.chosen) is self.chosen
            is_open = is_needed and is_in_doubt and self._sample_further(self.chosen)
            is_open = is_open or self._sample(other, error, is_needed) or is_early
            is_contested |= is_open and size > SETTINGS.significance * planned.target
        return is_contested

    def _resolve_observables(self) -> None:
        """Samples on where it is open which of two sectors has the observables to report."""
        for other in self.candidates:
            if may_change_observables(self.chosen, other):
                self._sample_further(_less_known(self.chosen, other))

    def _sample_further(self, candidate: Evidence) -> bool:
        error = candidate.limit_error / SETTINGS.least_growth
        return pilots.refine_limit(self.work, candidate, error, is_needed=True)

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
        fall = 0.0 if self.is_fixed else self.planned.bias
        return statistical_target(target, math.hypot(fall, self.chosen.induced_error))
