"""How many chains a point gets, how long they run, and when it is finished.

A round ends when every chain has reached its goal. Only then is the error judged and the next
round planned, from counts and data alone, so that no clock can change a result.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.sampling.plan import LEAST_TAUS, OPERATIONS_PER_SECOND, Plan
from ilmc_hpc.statistics.diagnostics import NOT_FINITE
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.records import Effort

OUT_OF_REACH = "target-out-of-reach"

# "Seconds" in this module are counts of operations.
_LEAST_CHAINS = 4  # so that a chain that is stuck shows against the others
_CHAIN_OVER_WARM_UP = 20  # no more chains than leave warm-up at 5%
_CHAIN_OVER_AUTOCORRELATION = 50
_LEAST_CHAIN_SWEEPS = 16
_LEAST_CHAIN_SECONDS = 0.2  # to repay sending the plan to a rank
_LONG_CHAIN_SECONDS = 30.0  # beyond this, a point takes more than its share of the ranks
_PILOT_SHARE = 0.25  # a pilot is good to a factor of two, and the first round should not suffice
_MOST_GROWTH = 3.0  # of a point's sweeps in one round: an error that is high by chance costs little
_LAST_GROWTH = 2.0  # at most, in a round that is meant to reach the target
_APPROACH = 0.6  # of the sweeps needed, where a round stops short in order to look again
_UNKNOWN_GROWTH = 100.0  # what a sign that cannot be told from zero is taken to need at least
_REACH_SECONDS = 30 * 86400.0  # on every rank that the point can use
_EVIDENCE_SECONDS = 3600.0  # spent on a point before giving it up


@dataclass(frozen=True)
class Round:
    goals: NDArray[np.int64]  # each chain's sweeps at its end, warm-up included
    expected_sweeps: int  # of the whole point once it is finished, without warm-up


def next_round(
    plan: Plan, effort: Effort, points: int, made: NDArray[np.int64], summary: Summary | None
) -> Round | None:
    """None if the point is finished. `summary` is that of the sweeps `made` by each chain."""
    if effort.target_error is None:
        return _fixed_round(plan, effort, points, made)
    least = LEAST_TAUS * _autocorrelation(plan)
    if summary is None or summary.total_sweeps < least:
        needed = plan.variance_per_sweep / effort.target_error**2
        needed = needed if 0 <= needed < math.inf else 0.0
        return _round_of(plan, effort, points, made, max(needed, least), None)
    if _is_settled(summary, effort) or _is_given_up(plan, effort, summary):
        return None
    done, needed = summary.total_sweeps, _sweeps_needed(summary, effort.target_error)
    if summary.error is None:
        return _round_of(plan, effort, points, made, needed, 3 * done)
    # A long way is not planned in one step, since a noisy error would overshoot.
    goal = needed if needed <= _LAST_GROWTH * done else min(_APPROACH * needed, _MOST_GROWTH * done)
    return _round_of(plan, effort, points, made, needed, goal - done)


def reach_warning(plan: Plan, effort: Effort, summary: Summary) -> ResultWarning | None:
    """Says so, if the target would take more than a month on the ranks in use."""
    if effort.target_error is None or _is_settled(summary, effort):
        return None
    seconds = _seconds(plan, _sweeps_needed(summary, effort.target_error))
    if seconds <= _REACH_SECONDS * min(effort.ranks, effort.chains or effort.ranks):
        return None
    return ResultWarning(
        OUT_OF_REACH,
        f"An error of {effort.target_error:g} MeV would take "
        f"{'more than' if summary.error is None else 'roughly'} {seconds / 3600:.1g} core-hours, "
        "so this point ends short of it after about a core-hour. Raise run.target_error, use more "
        "ranks, or set run.sweeps_per_chain to go on regardless.",
    )


def _is_settled(summary: Summary, effort: Effort) -> bool:
    """Whether the target is met, or no further sweep could change the outcome."""
    is_exact = summary.settled and summary.error_of_error == 0
    is_broken = any(warning.code == NOT_FINITE for warning in summary.warnings)
    return is_exact or is_broken or summary.meets(effort.target_error or 0.0)


def _is_given_up(plan: Plan, effort: Effort, summary: Summary) -> bool:
    has_evidence = _seconds(plan, summary.total_sweeps) >= _EVIDENCE_SECONDS
    return has_evidence and reach_warning(plan, effort, summary) is not None


def _sweeps_needed(summary: Summary, target_error: float) -> float:
    if summary.error is None:
        return _UNKNOWN_GROWTH * summary.total_sweeps
    # With a margin of one sigma, most points stop at the first look after it, whatever the noise
    # in their error. Creeping up on the target would select errors that are low by chance.
    margin = np.clip(2 * (summary.error_of_error or 0.0) / summary.error, 0.05, 0.3)
    growth = (summary.error / target_error) ** 2 * (1 + float(margin))
    return summary.total_sweeps * max(growth, 1.0 if summary.settled else 2.0)


def _fixed_round(plan: Plan, effort: Effort, points: int, made: NDArray[np.int64]) -> Round | None:
    count = effort.chains or len(made) or max(math.ceil(effort.ranks / points), 2)
    made = _with_chains(made, count)
    goals = made.copy()
    goals[:count] = np.maximum(made[:count], plan.warm_up_sweeps + (effort.sweeps_per_chain or 0))
    if np.array_equal(goals, made):
        return None
    return Round(goals, measured_sweeps(plan, goals))


def _round_of(
    plan: Plan,
    effort: Effort,
    points: int,
    made: NDArray[np.int64],
    needed: float,
    more: float | None,
) -> Round:
    """A round of `more` sweeps towards a total of `needed`; the first round if that is None."""
    to_come = min(needed - measured_sweeps(plan, made), _MOST_GROWTH * (more or math.inf))
    made = _with_chains(made, effort.chains or _chain_count(plan, effort.ranks, points, to_come))
    if more is None:
        share = min(_PILOT_SHARE * needed / len(made), _LONG_CHAIN_SECONDS / _seconds(plan, 1))
        least = LEAST_TAUS * _autocorrelation(plan) / len(made)
        each = max(share, least, _LEAST_CHAIN_SWEEPS)
    else:
        each = max(more / len(made), 1)
    goals = np.maximum(made, plan.warm_up_sweeps) + math.ceil(each)
    return Round(goals, max(math.ceil(needed), measured_sweeps(plan, goals)))


def _chain_count(plan: Plan, ranks: int, points: int, sweeps: float) -> int:
    shortest = max(
        _CHAIN_OVER_WARM_UP * plan.warm_up_sweeps,
        _CHAIN_OVER_AUTOCORRELATION * _autocorrelation(plan),
        _LEAST_CHAIN_SECONDS / _seconds(plan, 1),
        _LEAST_CHAIN_SWEEPS,
    )
    most = 2 * ranks  # with chains to spare, a slow rank is simply given less
    wanted = max(math.ceil(most / points), _seconds(plan, sweeps) / _LONG_CHAIN_SECONDS)
    count = int(min(most, wanted, sweeps / shortest))
    if count > ranks:
        count -= count % ranks
    return max(count, _LEAST_CHAINS)


def measured_sweeps(plan: Plan, made: NDArray[np.int64]) -> int:
    return int(np.maximum(made - plan.warm_up_sweeps, 0).sum())


def _with_chains(made: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """Chains are added, and never removed."""
    return np.pad(made, (0, max(count - len(made), 0)))


def _autocorrelation(plan: Plan) -> float:
    return plan.autocorrelation_sweeps if 0.5 < plan.autocorrelation_sweeps < math.inf else 0.5


def _seconds(plan: Plan, sweeps: float) -> float:
    return sweeps * max(plan.operations_per_sweep, 1.0) / OPERATIONS_PER_SECOND
