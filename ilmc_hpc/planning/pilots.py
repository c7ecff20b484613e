"""Which pilots a candidate gets, so that its limit at large L_t is known well enough."""

import math

from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.projection_time import (
    Forecast,
    Goal,
    choose_time_steps,
    forecast,
    sweep_cost,
)
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.settings import SETTINGS


def start_pilots(work: Round, candidate: Evidence, is_likeliest: bool) -> None:
    """With E(0), the likeliest gets three energies, which show a rate. The others get two."""
    trial, ratio = candidate.trial, SETTINGS.time_step_ratio
    longest = ratio * trial.first_time_steps
    if is_likeliest and candidate.request.time_steps:
        longest = max(candidate.request.time_steps / 2, 2)
    count = 1 + is_likeliest + (candidate.start_energy is None)
    wanted = {round(longest / ratio**each) for each in range(count)}
    if candidate.series:  # a change of the effort may have cut a round short
        wanted = {each.time_steps for each in candidate.series if each.role == "pilot"}
    for time_steps in sorted(wanted):
        work.pilot(candidate, min(max(time_steps, 1), trial.longest_time_steps), 0)


def find_energies(work: Round, candidate: Evidence) -> bool:
    """Shorter paths and more sweeps, where a small sign has left fewer than two energies.

    False if no work was added.
    """
    shortest = candidate.series[0].time_steps
    has_grown = work.pilot(candidate, max(round(shortest / SETTINGS.time_step_ratio), 1), 0)
    for each in candidate.series[:2]:
        sweeps = SETTINGS.most_growth * each.sweeps
        if work.can_spend(sweeps * each.plan.operations_per_sweep):
            has_grown |= work.pilot(candidate, each.time_steps, sweeps)
    return has_grown


def check_time_steps(work: Round, chosen: Evidence, planned: Forecast, operations: float) -> bool:
    """Two pilots below the planned L_t, of up to these operations each. False if both exist."""
    time_steps, furthest = planned.time_steps, furthest_time_steps(chosen)
    pilots = [each.time_steps for each in chosen.series if each.role != "production"]
    wanted = [each for each in pilots if each <= time_steps][-2:]
    # One near half of L_t best shows a fall that is left.
    if not wanted or SETTINGS.time_step_ratio * wanted[-1] < time_steps:
        wanted = [*wanted[-1:], min(max(time_steps // 2, 1), furthest)]
    has_grown = False
    for each in wanted:
        sweeps = operations / sweep_cost(chosen, each).operations
        if not chosen.observable_decays:
            sweeps = min(sweeps, _useful_sweeps(chosen, each, planned.error))
        present = work.pilot_near(chosen, each)
        if present is None or sweeps >= 2 * present.sweeps:
            has_grown |= work.pilot(chosen, each, sweeps)
    return has_grown


def refine_limit(work: Round, candidate: Evidence, error: float, is_needed: bool) -> bool:
    """One step towards knowing its limit to this error. False if none is worth its cost."""
    if candidate.is_broken or not work.can_spend(0.0, is_needed):
        return False
    if candidate.decay is None:
        return find_energies(work, candidate)
    if is_needed and _add_shorter_pilot(work, candidate):
        return True
    time_steps = choose_time_steps(candidate, Goal(error)).time_steps
    time_steps = min(time_steps, furthest_time_steps(candidate))
    present = work.pilot_near(candidate, time_steps)
    time_steps, done = (present.time_steps, present.sweeps) if present else (time_steps, 0)
    step = forecast(candidate, Goal(error), time_steps)
    has_energy = done and present and present.summary and present.summary.error
    noise = math.sqrt(candidate.variance(time_steps) / done) if has_energy else math.inf
    if noise < SETTINGS.planned_bias * min(step.bias, error):
        return False  # the remaining fall dominates, and a longer path is not affordable

    cost = sweep_cost(candidate, time_steps).operations
    most = max(
        SETTINGS.most_growth * max(each.sweeps for each in candidate.series),
        SETTINGS.pilot_share / SETTINGS.most_growth * work.scale / cost,
    )
    sweeps = min(max(step.sweeps, SETTINGS.least_growth**2 * done), most)
    sweeps = min(sweeps, done + work.budget_left(is_needed) / cost)
    if sweeps < max(SETTINGS.least_growth * done, SETTINGS.pilot_sweeps):
        return False
    # The next shorter pilot fixes the slope, which the extrapolation rests on.
    for shorter in [each for each in candidate.series if each.time_steps < time_steps][-1:]:
        share = SETTINGS.first_share * sweeps * cost / shorter.plan.operations_per_sweep
        useful = _useful_sweeps(candidate, shorter.time_steps, error)
        work.pilot(candidate, shorter.time_steps, min(share, useful))
    return work.pilot(candidate, time_steps, sweeps)


def _add_shorter_pilot(work: Round, candidate: Evidence) -> bool:
    """E(0) and one pilot show no rate. Where that is the doubt, a shorter path ends it cheaply."""
    only, *others = candidate.series
    noise = only.summary.error if only.summary else None
    if others or not noise or not candidate.decay:
        return False
    if noise > SETTINGS.planned_bias * candidate.decay.bias(only.time_steps):
        return False
    time_steps = max(round(only.time_steps / SETTINGS.time_step_ratio), 1)
    cost = only.sweeps * sweep_cost(candidate, time_steps).operations
    return work.can_spend(cost) and work.pilot(candidate, time_steps, only.sweeps)


def _useful_sweeps(candidate: Evidence, time_steps: int, error: float) -> float:
    """Beyond these, a pilot is more precise than the result, or than the fit can use."""
    height = candidate.decay.fall(time_steps) if candidate.decay else 0.0
    return candidate.variance(time_steps) / max(error, SETTINGS.shape_tolerance * height) ** 2


def furthest_time_steps(candidate: Evidence) -> int:
    """How far the pilots' sign and noise can be extrapolated."""
    longest = candidate.measured[-1][0] if candidate.measured else candidate.series[0].time_steps
    return math.ceil(SETTINGS.time_step_ratio * longest)
