"""The plan and the summary that are published of a point, at any stage."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilmc_hpc.model.system import Sector
from ilmc_hpc.planning import run_length
from ilmc_hpc.planning.assessment import PRELIMINARY_WARNING, assess
from ilmc_hpc.planning.evidence import Evidence, evidence_of, upper_bound
from ilmc_hpc.planning.state import Effort, PlanningState, Series
from ilmc_hpc.planning.state_selection import leader, other_sectors
from ilmc_hpc.sampling import method
from ilmc_hpc.sampling.plan import Plan, Request
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import ProjectedEnergy
from ilmc_hpc.statistics.summary import Summary

Published = tuple[Plan | None, Summary | None, int | None]  # and the number of the series


def published(request: Request, effort: Effort, state: PlanningState) -> Published:
    """From the production, or else from the best pilot, or else from the variational search."""
    candidates = evidence_of(request, state)
    for candidate in candidates:
        series = candidate.production
        if series is None or series.summary is None:
            continue
        if state.is_finished or has_own_error(series) or not candidate.measured:
            return _sampled(candidate, candidates, series, effort, state)
    if (chosen := leader(candidates)) and chosen.measured:
        summaries = (summary for _, summary in chosen.measured)
        best = min(summaries, key=lambda summary: upper_bound(summary.projected))
        series = next(series for series in chosen.series if series.summary is best)
        return _sampled(chosen, candidates, series, effort, replace(state, is_settled=False))
    if found := state.variational:
        used = method.method_for(request.system)
        sector = _as_asked(found.sector, request)
        plan = Plan(used.NAME, sector, "variational", 0, 0, 0.0, 0.0, 0.5, (), (), (), {})
        summary = Summary(energy=found.energy, error=found.error, sign=1.0)
        return replace(plan, revision=used.REVISION), _preliminary(summary), None
    return None, None, None


def has_own_error(production: Series) -> bool:
    """Whether it is long enough for its own error to be used: a short one misses slow modes."""
    least = SETTINGS.least_taus / 2 * production.plan.autocorrelation_sweeps
    summary = production.summary
    return summary is not None and summary.energy is not None and production.sweeps >= least


def _sampled(
    chosen: Evidence,
    candidates: Sequence[Evidence],
    series: Series,
    effort: Effort,
    state: PlanningState,
) -> Published:
    summary, target = series.summary or Summary(), effort.target_error
    if state.is_settled or state.is_finished:
        is_fixed = chosen.request.time_steps is not None
        summary = chosen.with_pooled_error(summary)
        if summary.error and not summary.is_exact:
            summary = replace(summary, error=max(summary.error, chosen.rounding))
        found = assess(chosen, candidates, summary, effort, is_fixed)
        summary = _completed(found.applied_to(summary), series, effort)
    else:
        fall = chosen.decay.fall(series.time_steps) if chosen.decay else None
        summary = _preliminary(replace(summary, remaining_fall=fall))
    if summary.sign is not None:  # a guided walk has a mean weight of 1 only on average
        summary = replace(summary, sign=min(summary.sign, 1.0))

    others = [] if chosen.start_energy is None else [ProjectedEnergy(0, chosen.start_energy, 0.0)]
    others += [other.projected for _, other in chosen.measured if other is not series.summary]
    agreeing = -math.inf
    if summary.energy is not None:
        agreeing = summary.energy + max(target or 0.0, summary.error or 0.0)
    rivals = other_sectors(chosen, candidates, agreeing)
    number = next(number for number, known in enumerate(state.series) if known is series)
    sector, irrep = _as_asked(series.plan.sector, chosen.request), chosen.trial.irrep
    parts = tuple((chosen.setup or {}).get("hamiltonian_parts", ()))
    plan = replace(series.plan, sector=sector, irrep=irrep or sector.irrep, hamiltonian_parts=parts)
    return replace(plan, pilot_ladder=tuple(others), rivals=rivals), summary, number


def _as_asked(sector: Sector, request: Request) -> Sector:
    """A candidate is numbered within its own irrep, and the result among all that were allowed."""
    return replace(sector, irrep=request.sector.irrep, level=request.sector.level)


def _completed(summary: Summary, series: Series, effort: Effort) -> Summary:
    """With the warning that the target is out of reach, if it is."""
    if effort.target_error is None:
        return summary
    needed = run_length.sweeps_needed(series, effort, effort.target_error)
    warning = run_length.reach_warning(series, effort, needed)
    return replace(summary, warnings=(*summary.warnings, warning)) if warning else summary


def _preliminary(summary: Summary) -> Summary:
    return replace(summary, warnings=(PRELIMINARY_WARNING, *summary.warnings), settled=False)
