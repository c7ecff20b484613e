"""Chooses L_t: long enough for a negligible remaining fall, unless the sign costs too much."""

import math
from dataclasses import dataclass

from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.run_length import budget, sweeps_for_observables
from ilmc_hpc.planning.state import Effort
from ilmc_hpc.sampling import method
from ilmc_hpc.settings import SETTINGS

_GRID = 1.12  # the ratio of neighbouring L_t that are considered


@dataclass(frozen=True)
class Goal:
    """What a series is to reach: an error in MeV, or else a number of sweeps."""

    error: float | None
    sweeps: int = 0
    effort: Effort | None = None  # of a production; a pilot has no least length or observables


@dataclass(frozen=True)
class Forecast:
    """Of a series at one L_t that reaches a goal. Energies are in MeV."""

    time_steps: int
    sweeps: float
    operations: float
    error: float  # statistical
    target: float  # the error that is asked for, or else the statistical one
    bias: float  # the error that stands for the remaining fall
    observable_bias: float  # the largest among the observables, each over the bias that it may have

    @property
    def meets_target(self) -> bool:
        return self.bias <= SETTINGS.accepted_bias * self.target

    @property
    def is_warned_of(self) -> bool:
        return self.bias > SETTINGS.largest_bias * self.target or self.observable_bias > 1

    @property
    def relative_bias(self) -> float:
        return max(self.bias / self.error, self.observable_bias)


def statistical_target(target: float, bias: float) -> float:
    """The sigma with sigma^2 + systematic_error(sigma, bias)^2 = target^2, if the bias allows."""
    if bias > SETTINGS.largest_bias * target:
        return target
    return min(target, math.sqrt((target**2 - bias**2) / (1 - SETTINGS.negligible_bias**2)))


def systematic_error(error: float, bias: float) -> float:
    """sqrt(b^2 - (negligible_bias sigma)^2), or else 0: what a bias b adds in quadrature."""
    return math.sqrt(max(bias**2 - (SETTINGS.negligible_bias * error) ** 2, 0.0))


def sweep_cost(evidence: Evidence, time_steps: int) -> method.SweepCost:
    request = evidence.request
    return method.method_for(request.system).sweep_cost(
        request.system, evidence.setup or {}, (time_steps,), request.observables
    )


def forecast(evidence: Evidence, goal: Goal, time_steps: int) -> Forecast:
    variance, sign = evidence.variance(time_steps), evidence.sign(time_steps)
    bias = evidence.decay.bias(time_steps) if evidence.decay else math.inf
    # The observables' errors are scaled from the longest run, by the sweeps and the sign.
    known = evidence.longest_run
    penalty = (abs(known.sign or 1.0) / sign) ** 2 if known else 1.0
    sweeps = float(goal.sweeps)
    if goal.error is not None:
        samples = SETTINGS.sign_sigmas_for_error**2 * (1 / sign**2 - 1)
        least = SETTINGS.least_taus * evidence.autocorrelation if goal.effort else 0.0
        sweeps = max(
            sweeps,
            least,
            SETTINGS.pilot_sweeps,
            2 * evidence.autocorrelation * samples,
            variance / statistical_target(goal.error, bias) ** 2,
            penalty * sweeps_for_observables(known, goal.effort) if known and goal.effort else 0.0,
        )
    rounding = SETTINGS.rounding_error * evidence.request.system.lattice.inverse_time_step
    error = max(math.sqrt(variance / sweeps), rounding)
    observable_bias = 0.0
    if known and goal.effort:
        for each in evidence.watched(known):
            if each.error and (decay := evidence.observable_decays.get(each.name)):
                expected = each.error * math.sqrt(penalty * known.total_sweeps / sweeps)
                room = max(expected, goal.effort.allowed_bias(each.name))
                observable_bias = max(observable_bias, decay.bias(time_steps) / room)
    cost = sweep_cost(evidence, time_steps)
    chains = SETTINGS.least_chains if goal.effort and goal.error else SETTINGS.pilot_chains
    operations = (sweeps + chains * cost.least_warm_up_sweeps) * cost.operations
    return Forecast(
        time_steps, sweeps, operations, error, goal.error or error, bias, observable_bias
    )


def choose_time_steps(evidence: Evidence, goal: Goal) -> Forecast:
    """The shortest L_t with a negligible bias, or the best that is worth its cost."""
    options = _affordable(evidence, goal)
    good = [each for each in options if each.meets_target]
    if not good:
        # The result will be an upper bound, so cap the cost, but allow the best pilot's L_t.
        most = budget(SETTINGS.upper_bound_path, options[0].operations)
        best = _GRID * (evidence.lowest.time_steps if evidence.lowest else 0)
        options = [each for each in options if each.operations <= most or each.time_steps <= best]
        least = min(each.bias for each in options)
        return next(each for each in options if each.bias <= SETTINGS.distinct_time_steps * least)
    good = [each for each in good if each.observable_bias <= SETTINGS.accepted_bias] or good
    most = budget(SETTINGS.cleaner_path, min(each.operations for each in good))
    good = [each for each in good if each.operations <= most]
    least = min(each.relative_bias for each in good)
    enough = max(SETTINGS.planned_bias, SETTINGS.distinct_time_steps * least)
    return next(each for each in good if each.relative_bias <= enough)


def _affordable(evidence: Evidence, goal: Goal) -> list[Forecast]:
    """From the shortest L_t that was sampled, until the bias is gone or the sign forbids more."""
    longest = evidence.trial.longest_time_steps
    options = [forecast(evidence, goal, evidence.series[0].time_steps)]
    first_sign = evidence.sign(options[0].time_steps)
    # With a margin for its extrapolation. A sign that is small from the start may fall a little.
    margin = SETTINGS.distinct_time_steps
    least_sign = margin * SETTINGS.small_sign
    if goal.error is None:  # a fixed number of sweeps must still tell the sign from zero
        noise = math.sqrt(2 * evidence.autocorrelation / goal.sweeps)
        least_sign = max(least_sign, SETTINGS.sign_sigmas_for_error * noise)
    least_sign = min(least_sign, first_sign / margin)
    has_met_target = False
    while (last := options[-1]).time_steps < longest and evidence.decay:
        has_met_target = has_met_target or last.meets_target
        if last.meets_target and last.relative_bias <= SETTINGS.planned_bias:
            break
        longer = forecast(evidence, goal, min(math.ceil(_GRID * last.time_steps), longest))
        # A small sign is warned of, so it is accepted only to avoid another warning. With a
        # fixed number of sweeps it costs no work, but would leave no energy.
        sign = evidence.sign(longer.time_steps)
        if sign < least_sign and (has_met_target or goal.error is None):
            break
        # Length alone costs a power of L_t, and is always paid. The sign costs an exponential.
        if longer.operations > budget(
            SETTINGS.sign_cost, longer.operations * (sign / first_sign) ** 2
        ):
            break
        options.append(longer)
    return options
