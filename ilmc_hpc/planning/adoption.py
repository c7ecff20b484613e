"""Points of format 1, whose state and L_t were chosen by the first release."""

from dataclasses import replace

from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.planning.state import Adoption, Effort, PlanningState, Series, TrialState
from ilmc_hpc.sampling.momenta import box_gap
from ilmc_hpc.sampling.plan import Plan, Request
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import as_error, normal_draws
from ilmc_hpc.statistics.summary import Summary


def adopted(
    plan: Plan,
    source: str,
    bin_capacity: int,
    summary: Summary | None,
    target_error: float | None = None,
) -> PlanningState:
    """The state of a point of format 1 that has a plan. It goes on with that plan and its bins.

    `target_error` is the one that the file was last run with.
    """
    series = Series(replace(plan, arrays={}), source, "production", bin_capacity, summary)
    return PlanningState(series=[series], adoption=Adoption(summary, target_error), is_settled=True)


def adopted_evidence(request: Request, series: Series) -> Evidence:
    plan = series.plan
    trial = TrialState(
        source=series.source,
        sector=plan.sector,
        description=plan.description,
        variational_energy=float("inf"),
        gap=box_gap(request.system),
        first_time_steps=min(filter(None, (p.time_steps for p in plan.pilot_ladder)), default=1),
        longest_time_steps=100 * series.time_steps,
        warnings=plan.warnings,
    )
    return Evidence(request, trial, {}, [series])


def evidence_if_adopted(request: Request, state: PlanningState) -> Evidence | None:
    """None once the point is planned anew."""
    if state.adoption is None or state.series[0].role != "production":
        return None
    return adopted_evidence(request, state.series[0])


def continue_adopted(work: Round, adoption: Adoption) -> None:
    series, effort = work.state.series[0], work.effort
    work.produce(series, effort.target_error)
    # A stored summary has no observables, and gets them with the next sweep.
    is_stored = adoption.summary is not None and adoption.summary.total_sweeps == series.sweeps
    if is_stored and effort.observable_error and series.plan.observables and not work.has_work:
        work.extend(series, 1, series.sweeps + 1)


def is_outgrown(evidence: Evidence, adoption: Adoption, effort: Effort) -> bool:
    """Whether a tighter target needs a longer L_t, or a closer look at the other states."""
    series, target = evidence.series[0], effort.target_error
    summary = series.summary
    before = adoption.target_error or (adoption.summary.error if adoption.summary else None)
    if target is None or before is None or target >= before or (summary and summary.meets(target)):
        return False
    if evidence.lowest is None:
        return False
    energy = evidence.lowest.energy
    biases = [
        as_error(energy - each.energy + each.error * normal_draws(-3))
        for each in series.plan.rivals
    ]
    if evidence.decay and evidence.request.time_steps is None:
        biases.append(evidence.decay.fall(series.time_steps))
    return max(biases, default=0.0) > SETTINGS.negligible_bias * target
