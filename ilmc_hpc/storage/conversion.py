"""Between the planner's classes and the records of `schema`. Only this file knows both."""

from collections.abc import Iterable, Iterator

from ilmc_hpc.planning.state import Effort, Series
from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.statistics.convergence import ProjectedEnergy
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.schema import (
    EffortRecord,
    LadderEntry,
    ObservableChannels,
    ObservableRecord,
    PlanRecord,
    Rival,
    SeriesRecord,
    SummaryRecord,
    TotalEnergy,
)


def effort_from(record: EffortRecord) -> Effort:
    return Effort(
        target_error=record.target_error,
        sweeps_per_chain=record.sweeps_per_chain,
        chains=record.chains,
        ranks=record.ranks,
        observable_error=record.observable_error,
    )


def series_record(series: Series) -> SeriesRecord:
    return SeriesRecord(
        role=series.role,
        plan=plan_record(series.plan),
        summary=summary_record(series.summary) if series.summary else None,
        bin_capacity=series.bin_capacity,
        trial=series.source,
    )


def plan_record(plan: Plan) -> PlanRecord:
    channels = plan.observable_channels
    return PlanRecord(
        method=plan.method,
        revision=plan.revision,
        sector=plan.sector,
        description=plan.description,
        time_steps=(plan.time_steps,),
        warm_up_sweeps=plan.warm_up_sweeps,
        separation_energy=plan.separation_energy,
        energy_channels=plan.energy_channels,
        observables=tuple(
            ObservableChannels(measured.name, measured.positions, channels[measured.name].start)
            for measured in plan.observables
        ),
        pilot_ladder=_ladder(plan.pilot_ladder),
        rivals=tuple(Rival(rival.sector, rival.energy, rival.error) for rival in plan.rivals),
        levels=plan.levels,
        irrep=plan.irrep,
        core=plan.core,
        hamiltonian_parts=plan.hamiltonian_parts,
    )


def summary_record(summary: Summary) -> SummaryRecord:
    total = summary.total_energy
    return SummaryRecord(
        energy=summary.energy,
        error=summary.error,
        systematic_error=summary.systematic_error,
        error_of_error=summary.error_of_error,
        sign=summary.sign,
        autocorrelation=summary.autocorrelation,
        total_sweeps=summary.total_sweeps,
        remaining_fall=summary.remaining_fall,
        ladder=_ladder([summary.projected] if summary.statistical_error else []),
        total_energy=TotalEnergy(total.energy, total.error, total.warnings) if total else None,
        observables=tuple(_observables(summary)),
        warnings=summary.warnings,
    )


def _ladder(energies: Iterable[ProjectedEnergy]) -> tuple[LadderEntry, ...]:
    return tuple(LadderEntry(entry.time_steps, entry.energy, entry.error) for entry in energies)


def _observables(summary: Summary) -> Iterator[ObservableRecord]:
    for found in summary.observables:
        if found.is_known:
            biases = tuple(found.relative_bias * error for error in found.errors)
            yield ObservableRecord(found.name, found.values, found.errors, biases, found.warnings)
        else:
            yield ObservableRecord(found.name, (), (), (), found.warnings)
