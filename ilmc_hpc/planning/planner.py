"""The planner of one point. It works in rounds, and decides only when one is complete."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ilmc_hpc.model.system import System
from ilmc_hpc.planning import run_length, state_selection
from ilmc_hpc.planning.adoption import adopted as adopted
from ilmc_hpc.planning.adoption import adopted_evidence, is_outgrown
from ilmc_hpc.planning.assessment import PRELIMINARY_WARNING, assess
from ilmc_hpc.planning.evidence import Evidence, upper_bound
from ilmc_hpc.planning.rounds import Round
from ilmc_hpc.planning.run_length import Sweeps as Sweeps
from ilmc_hpc.planning.search import Replay
from ilmc_hpc.planning.state import Effort, PlanningState, Series
from ilmc_hpc.planning.strategy import plan_round
from ilmc_hpc.sampling import method
from ilmc_hpc.sampling.plan import Plan, Request, Rival, Rung
from ilmc_hpc.sampling.tasks import Task
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.observables import estimate_means
from ilmc_hpc.statistics.settings import SETTINGS
from ilmc_hpc.statistics.summary import Scalar, Summary, summarize


@dataclass(frozen=True)
class Report:
    """What is published of a point at this moment."""

    plan: Plan | None  # with the sector, the other states and the energies at shorter L_t
    summary: Summary | None  # with every warning; "preliminary" until the choice is settled
    series: int | None  # whose bins are the point's, if the energy comes from any
    remaining_operations: float  # an estimate, until the point is finished
    useful_ranks: int  # that those would keep busy


class Planner:
    """A function of its arguments and of `state`, which it changes only in `decide`.

    The caller runs `tasks`, and enters their findings in `state.findings`. It brings every chain
    to its goal, and enters each `Series.summary`. When nothing is left to do it calls `decide`.
    """

    def __init__(self, request: Request, effort: Effort, points: int, state: PlanningState) -> None:
        self.request, self.effort, self.points, self.state = request, effort, points, state
        self._search = Replay(request, state.findings)

    def tasks(self) -> list[Task]:
        """Those of the present round that have no findings yet."""
        missing = [name for name in self.state.tasks if name not in self.state.findings]
        if not missing:
            return []
        known = self._search.tasks()
        return [known[name] for name in missing]

    def kept(self) -> set[str]:
        """The outputs whose arrays may still be needed, also by a resume with a tighter target."""
        state = self.state
        names = {*state.kept, *state.tasks, *(each.source for each in state.series)}
        for each in state.candidates:
            names.update([each.source] if each.source in state.findings else each.needs)
        return names

    def decide(self, made: Sequence[Sweeps]) -> list[Sweeps] | None:
        """Starts the next round, and returns the goals of every series; None if it is finished.

        It may append series and chains. It is also called in the middle of a round, with
        up-to-date summaries and no task pending, when a resume has changed the effort. A change
        of the ranks alone is no reason for that if `effort.chains` is set.
        """
        state = self.state
        state.tasks, state.task_operations = [], 0.0
        work = Round(state, self.effort, self.points, made)
        to_come = 0.0
        if (old := self._adopted()) and state.adoption:
            if is_outgrown(old, state.adoption, self.effort):
                state.series[0].role, state.is_settled = "superseded", False
            else:
                work.produce(state.series[0], self.effort.target_error)
        if not self._adopted() and (state.candidates or self._search.advance(state)):
            to_come = plan_round(work, self._candidates())
        state.is_finished = not work.has_work
        self._estimate(work, to_come)
        return None if state.is_finished else work.goals

    def report(self) -> Report:
        """At any time. It is cheap."""
        state = self.state
        plan, summary, series = self._result()
        if state.is_finished:
            return Report(plan, summary, series, 0.0, 0)
        sampling = state.expected_operations - sum(each.operations for each in state.series)
        remaining = max(sampling, 0.0) + state.task_operations
        return Report(plan, summary, series, remaining, state.useful_ranks)

    def _adopted(self) -> Evidence | None:
        """The plan of format 1, while that is the production."""
        state = self.state
        if state.adoption is None or state.series[0].role != "production":
            return None
        return adopted_evidence(self.request, state.series[0])

    def _candidates(self) -> list[Evidence]:
        state = self.state
        return [
            Evidence(self.request, each, state.findings.get(each.source), state.series)
            for each in state.candidates
        ]

    def _estimate(self, work: Round, to_come: float) -> None:
        state, total, chains = self.state, to_come, len(self.state.tasks)
        for series, goals, made in zip(state.series, work.goals, work.made, strict=True):
            sweeps: float = run_length.measured_sweeps(series.plan, goals)
            if series.role == "production":
                sweeps = max(sweeps, work.production_sweeps)
            total += sweeps * series.plan.operations_per_sweep
            chains += len(goals) * bool(goals.sum() > made.sum())
        state.expected_operations = total
        if state.series and self.effort.target_error and not self.effort.chains:
            plan = state.series[-1].plan
            left = total - sum(each.operations for each in state.series)
            chains = max(
                chains, run_length.useful_chains(plan, left / max(plan.operations_per_sweep, 1))
            )
        state.useful_ranks = max(chains, 1)

    def _result(self) -> tuple[Plan | None, Summary | None, int | None]:
        state = self.state
        if old := self._adopted():
            return state.series[0].plan, self._adopted_summary(old), 0
        candidates = self._candidates()
        chosen = next((each for each in candidates if each.production), None)
        production = chosen.production if chosen else None
        if chosen and production and production.summary:
            # Until a production has an error of its own, the pilots say more.
            is_known = (
                production.summary.energy is not None and production.sweeps >= SETTINGS.pilot_sweeps
            )
            if is_known or state.is_finished or not chosen.measured:
                return self._sampled(chosen, candidates, production, state.is_settled)
        chosen = state_selection.leader(candidates)
        if chosen and chosen.measured:
            measured = [each for each in chosen.series if each.summary and each.summary.error]
            best = min(
                measured,
                key=lambda each: upper_bound(each.summary.ladder[0]) if each.summary else math.inf,
            )
            return self._sampled(chosen, candidates, best, False)
        if state.adoption and (summary := state.series[0].summary) and summary.energy is not None:
            return state.series[0].plan, _preliminary(summary), 0
        return self._variational()

    def _sampled(
        self, chosen: Evidence, candidates: Sequence[Evidence], series: Series, is_settled: bool
    ) -> tuple[Plan, Summary, int]:
        summary, target = series.summary or Summary(), self.effort.target_error
        own = summary.energy
        if summary.sign is not None:  # a guided walk has a mean weight of 1 only on average
            summary = replace(summary, sign=min(summary.sign, 1.0))
        if is_settled or self.state.is_finished:
            is_fixed = self.request.time_steps is not None
            summary = assess(chosen, candidates, summary, target, is_fixed).applied_to(summary)
            summary = self._with_reach(series, summary)
        else:
            fall = chosen.decay.fall(series.time_steps) if chosen.decay else None
            summary = _preliminary(replace(summary, remaining_fall=fall))
        shorter = [Rung(0, chosen.start_energy, 0.0)] if chosen.start_energy is not None else []
        shorter += [each.ladder[0] for _, each in chosen.measured if each is not series.summary]
        agreeing = -math.inf if own is None else own + max(target or 0.0, summary.error or 0.0)
        plan = replace(
            series.plan,
            pilot_ladder=tuple(shorter),
            rivals=state_selection.other_sectors(chosen, candidates, agreeing),
        )
        return plan, summary, next(i for i, each in enumerate(self.state.series) if each is series)

    def _adopted_summary(self, old: Evidence) -> Summary | None:
        series, adoption = self.state.series[0], self.state.adoption
        summary = series.summary
        if summary is None or (
            adoption and adoption.summary and adoption.summary.total_sweeps == series.sweeps
        ):
            return adoption.summary if adoption else None
        found = assess(old, [old], summary, self.effort.target_error, is_fixed=True)
        return self._with_reach(series, found.applied_to(summary))

    def _with_reach(self, series: Series, summary: Summary) -> Summary:
        if (target := self.effort.target_error) is None:
            return summary
        needed = run_length.sweeps_needed(series, self.effort, target)
        warning = run_length.reach_warning(series, self.effort, needed)
        return replace(summary, warnings=(*summary.warnings, warning)) if warning else summary

    def _variational(self) -> tuple[Plan | None, Summary | None, None]:
        """The energy at L_t = 0, before there are samples."""
        found: Rival | None = self.state.variational
        if found is None:
            return None, None, None
        used = method.method_for(self.request.system)
        plan = Plan(used.NAME, found.sector, "variational", (0,), 0, 0.0, 0.0, 0.5, (), (), (), {})
        summary = _preliminary(Summary(energy=found.energy, error=found.error, sign=1.0))
        return replace(plan, revision=used.REVISION), summary, None


def _preliminary(summary: Summary) -> Summary:
    return replace(summary, warnings=(PRELIMINARY_WARNING, *summary.warnings), settled=False)


def summarize_series(series: Series, system: System, chains: Sequence[Bins]) -> Summary:
    """Runs on any rank."""
    plan = series.plan
    summary = summarize(chains, system.lattice.inverse_time_step, plan.time_steps)
    scalars = []
    for each in plan.observables if summary.energy is not None else ():
        if not each.positions:
            place = plan.observable_channels[each.name]
            own = [replace(bins, sums=bins.sums[:, place]) for bins in chains]
            means = estimate_means(own, trusts_window=plan.revision == 1)
            if math.isfinite(means.errors[0]):
                scalars.append(Scalar(each.name, float(means.values[0]), float(means.errors[0])))
    return replace(summary, scalars=tuple(scalars))
