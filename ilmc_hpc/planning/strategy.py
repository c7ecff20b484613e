"""What to sample next, once the search has given its candidates."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.planning import state_selection
from ilmc_hpc.planning.assessment import assess
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.projection_time import (
    Forecast,
    Goal,
    choose_time_steps,
    first_time_steps,
    forecast,
    furthest_time_steps,
    statistical_target,
    sweep_cost,
)
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.planning.run_length import budget, fixed_chain_count
from ilmc_hpc.planning.state import Series
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND
from ilmc_hpc.statistics.settings import SETTINGS


def plan_round(work: Round, candidates: Sequence[Evidence]) -> float:
    """Fills the round. Returns the operations that a production not yet begun will need."""
    for each in candidates:
        _first_pilots(work, each)
    chosen = state_selection.leader(candidates)
    if chosen is None or (not chosen.measured and work.has_work):
        if not work.has_work:
            _first_setups(work, candidates)
        work.state.is_settled = False
        return 0.0
    return _Strategy(work, candidates, chosen).fill()


def _first_setups(work: Round, candidates: Sequence[Evidence]) -> None:
    """The likeliest, and those that would have to be sampled even if it proved exact."""
    first = candidates[0]
    work.set_up(first)
    for each in candidates[1 : SETTINGS.least_chains]:
        if state_selection.undercut(each, candidates, first.trial.variational_energy) > 0:
            work.set_up(each)


def _first_pilots(work: Round, candidate: Evidence) -> None:
    if candidate.setup is None:
        return
    # A change of the effort may have cut a round short.
    begun = [each.time_steps for each in candidate.series if each.role == "pilot"]
    for time_steps in begun or first_time_steps(candidate):
        work.pilot(candidate, time_steps, SETTINGS.pilot_sweeps)


class _Strategy:
    def __init__(self, work: Round, candidates: Sequence[Evidence], chosen: Evidence) -> None:
        self.work, self.candidates, self.chosen = work, candidates, chosen
        effort, self.fixed = work.effort, chosen.request.time_steps
        fixed_sweeps = fixed_chain_count(effort, work.points) * (effort.sweeps_per_chain or 0)
        self.goal = Goal(effort.target_error, 0 if effort.target_error else fixed_sweeps, effort)
        self.best = (
            forecast(chosen, self.goal, self.fixed)
            if self.fixed
            else choose_time_steps(chosen, self.goal)
        )
        self.production = chosen.production
        self.planned = self.best
        if self.production:
            # What has been sampled already counts, also when the target has been loosened.
            goal = replace(self.goal, sweeps=max(self.goal.sweeps, self.production.sweeps))
            self.planned = forecast(chosen, goal, self.production.time_steps)
        # A target out of reach must not make the preparation endless too.
        ranks = effort.chains or effort.ranks
        is_reachable = (
            self.planned.operations < SETTINGS.reach_seconds * OPERATIONS_PER_SECOND * ranks
        )
        self.scale = self.planned.operations
        if not is_reachable:
            self.scale = SETTINGS.evidence_seconds * OPERATIONS_PER_SECOND / SETTINGS.resolving[1]

    def fill(self) -> float:
        work, chosen = self.work, self.chosen
        if self.production and self._has_better_time_steps():
            self.production, self.planned = None, self.best
        for each in work.state.series:
            if each.role == "production" and each is not self.production:
                each.role = "superseded"

        is_open = self._scan_time_steps()
        is_contested = self._sample_competitors()
        if not self.production and not is_open and not is_contested:
            self.production = work.new_series(chosen, self.planned.time_steps, "production")
        work.state.is_settled = self.production is not None and not is_contested
        if self.production is None:
            return self.planned.operations
        # The production waits for a competitor that may well replace it.
        if not is_contested:
            work.produce(self.production, self._statistical_target(self.production))
        return (
            0.0 if work.production_sweeps else self.planned.operations - self.production.operations
        )

    def _can_spend(self, operations: float, is_needed: bool) -> bool:
        limits = SETTINGS.resolving if is_needed else SETTINGS.polishing
        return self.work.preparation + operations <= budget(limits, self.scale)

    def _has_better_time_steps(self) -> bool:
        """Whether the production is too short, or so long that starting again saves work."""
        now, best, series = self.planned, self.best, self.production
        if self.fixed or series is None or not series.sweeps:
            return False
        ratio = best.time_steps / now.time_steps
        if ratio < 1:
            is_as_good = best.meets_target or not now.meets_target
            is_cheaper = (
                SETTINGS.cleaner_path[1] * best.operations < now.operations - series.operations
            )
            is_lost = series.summary is not None and series.summary.energy is None
            is_worth = is_as_good and (is_cheaper or (is_lost and self.goal.error is not None))
            return (
                is_worth
                and ratio * SETTINGS.distinct_time_steps < 1
                and self._can_spend(series.operations, True)
            )
        if now.bias > SETTINGS.largest_bias * now.target and best.meets_target:
            self.scale = max(self.scale, best.operations)
            return self._can_spend(series.operations, True)
        if now.relative_bias <= max(2 * SETTINGS.planned_bias, 2 * best.relative_bias):
            return False
        # Only the work that would be lost counts, so a much tighter target always lengthens L_t.
        is_needed = now.observable_bias > 1
        return (
            series.operations <= budget(SETTINGS.polishing, best.operations)
            or (is_needed and self._can_spend(series.operations, True))
            if self._can_spend(0.0, True)
            else False
        )

    def _scan_time_steps(self) -> bool:
        """Pilots of the chosen state. Returns whether L_t is too uncertain for a production."""
        chosen, planned, work = self.chosen, self.planned, self.work
        if chosen.is_broken or not self._can_spend(0.0, True):
            return False
        if chosen.decay is None and not self.production and not self.fixed:
            return self._find_energies(chosen)
        share = SETTINGS.pilot_share * self.scale
        if self.production and self.goal.error is not None:
            # The checks keep pace with the production, so that a stopped job has not overpaid.
            share = min(
                share, SETTINGS.pilot_share * SETTINGS.most_growth * self.production.operations
            )
        elif self.fixed:
            share = 0.0 if self.goal.error else share

        # One pilot should lie near half of L_t, where it best shows a fall that is left.
        half = max(planned.time_steps // 2, 1)
        is_far = planned.time_steps > furthest_time_steps(chosen) and not self.fixed
        shorter = [each for each in chosen.series if each.role != "production"]
        shorter = [
            each for each in shorter if each.time_steps < planned.time_steps or not self.production
        ]
        wanted = [
            each.time_steps for each in shorter if each.time_steps <= max(planned.time_steps, half)
        ][-2:]
        if is_far or not any(
            SETTINGS.time_step_ratio * each >= planned.time_steps for each in wanted
        ):
            wanted = [*wanted[-1:], min(half, furthest_time_steps(chosen))]
        # A first look is kept short, since it may change the choice of the state or of L_t.
        if not self.production:
            spent = max(each.operations for each in chosen.series)
            share = min(share, max(SETTINGS.most_growth**2 * spent, share / SETTINGS.most_growth))
        has_grown = False
        for time_steps in wanted:
            sweeps = min(
                share / sweep_cost(chosen, time_steps).operations,
                self._useful_sweeps(chosen, time_steps, planned.error),
            )
            present = work.pilot_near(chosen, time_steps)
            if present is None or sweeps >= 2 * present.sweeps:
                has_grown |= work.pilot(chosen, time_steps, sweeps)
        return has_grown and not self.fixed

    def _useful_sweeps(self, candidate: Evidence, time_steps: int, error: float) -> float:
        """Beyond these, a pilot is more precise than the result, or than the fit can use."""
        if candidate.scalar_decays:
            return math.inf
        height = candidate.decay.fall(time_steps) if candidate.decay else 0.0
        return candidate.variance(time_steps) / max(error, SETTINGS.shape_tolerance * height) ** 2

    def _find_energies(self, candidate: Evidence) -> bool:
        """Where the sign has left fewer than two: shorter paths, and more sweeps."""
        first, *others = candidate.series
        shorter = max(round(first.time_steps / SETTINGS.time_step_ratio), 1)
        has_grown = self.work.pilot(
            candidate, shorter, SETTINGS.most_growth * SETTINGS.pilot_sweeps
        )
        for each in (first, *others[:1]):
            sweeps = SETTINGS.most_growth * each.sweeps
            if self._can_spend(sweeps * each.plan.operations_per_sweep, True):
                has_grown |= self.work.pilot(candidate, each.time_steps, sweeps)
        if not others and not has_grown:
            return self.work.pilot(candidate, 2 * first.time_steps, first.sweeps)
        return has_grown

    def _sample_competitors(self) -> bool:
        """Returns whether one of them is so likely to be lower that a production should wait."""
        chosen, planned = self.chosen, self.planned
        if chosen.lowest is None:
            return any(
                [
                    self._refine(each, math.inf, True)
                    for each in self.candidates
                    if each.setup is None
                ]
            )
        energy = chosen.decay.limit if chosen.decay else chosen.lowest.energy
        summary = self.production.summary if self.production else None
        if (
            summary
            and summary.energy is not None
            and summary.error is not None
            and summary.error <= 2 * planned.error
        ):
            is_covered = planned.bias <= SETTINGS.largest_bias * planned.target and not self.fixed
            energy = summary.energy - (
                0.0 if is_covered or not chosen.decay else chosen.decay.fall(planned.time_steps)
            )
        others = [each for each in self.candidates if each is not chosen]
        sizes = [state_selection.undercut(each, self.candidates, energy) for each in others]
        is_contested = False
        for size, other in sorted(zip(sizes, others, strict=True), key=lambda pair: -pair[0]):
            if size <= SETTINGS.negligible_bias * planned.error:
                break
            is_needed = size > SETTINGS.accepted_bias * planned.target
            tolerance = (
                SETTINGS.accepted_bias * planned.target
                if is_needed
                else SETTINGS.negligible_bias * planned.error
            )
            if other.decay:
                # To be ruled out, it must be known to a third of its distance.
                distance = abs(other.decay.limit - energy) / SETTINGS.coverage[-1][1]
                tolerance = min(
                    max(distance, tolerance), other.decay.limit_error / SETTINGS.distinct_time_steps
                )
            is_sampled = self._refine(other, tolerance, is_needed)
            is_contested |= is_sampled and size > SETTINGS.significance * planned.target
        return is_contested

    def _refine(self, other: Evidence, error: float, is_needed: bool) -> bool:
        """One step towards knowing its limit to this error. False if none is worth its cost."""
        work = self.work
        if other.setup is None:
            pilots = sum(each.plan.operations_per_sweep for each in self.chosen.series[:2])
            cost = other.trial.setup_operations + SETTINGS.pilot_sweeps * pilots
            # A state that may be the lowest gets its first pilots, whatever they cost.
            is_first_look = (
                is_needed
                and sum(bool(each.series) for each in self.candidates) + len(work.state.tasks)
                < SETTINGS.least_chains
            )
            if not is_first_look and not self._can_spend(cost, is_needed):
                return False
            work.set_up(other)
            return True
        if not any(each.sweeps for each in other.series):
            return True  # its first pilots are in this round
        if other.is_broken or not self._can_spend(0.0, is_needed):
            return False
        if other.decay is None:
            return self._find_energies(other)

        wanted = choose_time_steps(other, Goal(error))
        time_steps = min(wanted.time_steps, furthest_time_steps(other))
        present = work.pilot_near(other, time_steps)
        time_steps = present.time_steps if present else time_steps
        step = forecast(other, Goal(error), time_steps)
        done = present.sweeps if present else 0
        # More sweeps cannot help where what is unknown is the fall.
        if (
            present
            and other.variance(time_steps) / max(done, 1)
            < (SETTINGS.planned_bias * min(step.bias, error)) ** 2
        ):
            return False
        each = sweep_cost(other, time_steps).operations
        most = max(
            SETTINGS.most_growth * max(series.sweeps for series in other.series),
            SETTINGS.pilot_share / SETTINGS.most_growth * self.scale / each,
        )
        sweeps = min(max(step.sweeps, 1.5 * done), most)
        if not self._can_spend((sweeps - done) * each, is_needed):
            return False
        # The next shorter pilot fixes the slope, which the extrapolation rests on.
        for series in [each for each in other.series if each.time_steps < time_steps][-1:]:
            share = SETTINGS.first_share * sweeps * each / series.plan.operations_per_sweep
            useful = self._useful_sweeps(other, series.time_steps, error)
            work.pilot(other, series.time_steps, min(share, useful))
        return work.pilot(other, time_steps, sweeps)

    def _statistical_target(self, production: Series) -> float | None:
        target = self.goal.error
        if target is None or production.summary is None:
            return target and statistical_target(target, 0.0 if self.fixed else self.planned.bias)
        found = assess(self.chosen, self.candidates, production.summary, target, bool(self.fixed))
        return statistical_target(target, found.bias)
