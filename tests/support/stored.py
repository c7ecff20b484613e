"""Results made from synthetic bins, without a run or a file."""

from dataclasses import replace

import numpy as np
from support.synthetic import (
    ENERGY,
    INVERSE_TIME_STEP,
    binned,
    correlated_noise,
    fall_at,
    rows_from,
)

from ilmc_hpc.analysis.results import Results, sampled_result
from ilmc_hpc.job import make_job
from ilmc_hpc.model.system import Sector
from ilmc_hpc.planning import Effort, Series
from ilmc_hpc.planning.assessment import assess
from ilmc_hpc.planning.evidence import Evidence
from ilmc_hpc.planning.state import TrialState
from ilmc_hpc.sampling.plan import Observable, Plan
from ilmc_hpc.statistics.convergence import ProjectedEnergy
from ilmc_hpc.statistics.observables import estimate_means
from ilmc_hpc.statistics.summary import Summary, summarize
from ilmc_hpc.storage import StoredPoint
from ilmc_hpc.storage.conversion import plan_record, summary_record
from ilmc_hpc.storage.schema import ObservableRecord
from ilmc_hpc.symmetry.shells import box_gap

DISTANCES = tuple(1.97 * np.sqrt([0, 1, 2, 3, 4, 5, 6, 8, 9, 12]))
OBSERVED = {
    Observable("separation", DISTANCES): np.square(DISTANCES) * np.exp(-np.array(DISTANCES)) / 3,
    Observable("mean_square_separation"): [9.0],
    Observable("bath_density", DISTANCES): 0.4 * np.exp(-0.8 * np.array(DISTANCES)),
    Observable("contact.impurities.bath_coupling"): [140.0],
}
_PLAN = Plan("toy", Sector(), "toy", 320, 0, 1e6, 1.0, 1.0, (), (), (), {})
_FAST_DECAY = ((5, 15),)


def _pilot_series(found):
    summary = Summary(
        found.energy,
        found.error,
        1.0,
        total_sweeps=1000,
        time_steps=found.time_steps,
        statistical_error=found.error,
    )
    return Series(replace(_PLAN, time_steps=found.time_steps), "", "pilot", 0, summary)


def _measured(observable, chains):
    means = estimate_means(
        [replace(bins, sums=bins.sums[:, observable.channels]) for bins in chains]
    )
    values, errors = tuple(means.values), tuple(means.errors)
    return ObservableRecord(observable.name, values, errors, (0.0,) * len(values), means.warnings)


def stored_point(
    settings, rng, energy=ENERGY, *, chains=4, sweeps=500, decay=_FAST_DECAY, exchange=1, noise=1.0
):
    """`settings` is a point of a job. The observables fluctuate by 30% from sweep to sweep."""
    energy_there = energy + fall_at(_PLAN.time_steps, decay)
    columns = [rows_from(noise * correlated_noise(rng, chains, sweeps, 2), 1.0, energy_there)]
    observed = OBSERVED if settings.run.observables else {}
    for mean in (mean for means in observed.values() for mean in means):
        values = mean * (1 + 0.3 * correlated_noise(rng, chains, sweeps, 1))
        columns.append(np.stack([np.ones_like(values), values], axis=-1))
    pilots = tuple(
        ProjectedEnergy(steps, energy + fall_at(steps, decay), 0.1)
        for steps in (0, 20, 40, 80, 160)
    )
    sector = Sector((0, 0, 0), exchange)
    plan = replace(_PLAN, sector=sector, pilot_ladder=pilots, observables=tuple(observed))
    bins = tuple(binned(np.stack(columns, axis=2), capacity=256))
    summary = summarize(bins, INVERSE_TIME_STEP, plan.time_steps)
    system = settings.tune()
    series = [Series(_PLAN, "", "production", 0, summary), *map(_pilot_series, pilots)]
    trial = TrialState("", sector, "toy", np.inf, box_gap(system), 20, 100 * plan.time_steps)
    found = Evidence(settings.request(system, 1), trial, {}, series)
    summary = assess(
        found, [found], summary, Effort(None, None, None, 1), is_fixed=True
    ).applied_to(summary)
    plan = plan_record(plan)
    measured = tuple(_measured(observable, bins) for observable in plan.observables)
    summary = replace(summary_record(summary), observables=measured)
    return StoredPoint(settings.parameters, system, plan, bins, summary, 1.0, 3.0, True)


def synthetic_results(settings=None, options=lambda parameters: {}):
    """`options` gives each point's arguments to `stored_point`."""
    job = make_job({"impurities.bath_coupling": -0.5} | (settings or {}))
    rng = np.random.default_rng(3)
    stored = [stored_point(point, rng, **options(point.parameters)) for point in job.points]
    return Results(tuple(sampled_result(each, job.scan_keys) for each in stored), job.scan_keys)
