"""Runs a sampling method in this process, without the driver."""

import numpy as np

from ilmc_hpc.sampling.method import method_for
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.race import Race
from ilmc_hpc.sampling.worldlines.superpositions import final_state, superpose
from ilmc_hpc.statistics.energy import estimate_energy


def finish(steps):
    """What a generator returns."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def lowest_trial(system, sector):
    """The worldline method's lowest state at L_t = 0, its energy, and its frame."""
    notes = {}
    race = Race(system, sector, notes)
    lowest = finish(superpose(race, finish(race.run()), notes))[0]
    return *finish(final_state(race, lowest, notes)), race.frame


def make_plan(system, sector, seed=1, target_error=0.05, **options):
    request = Request(system, sector, seed, target_error=target_error, **options)
    return finish(method_for(system).prepare(request, {}))


def sample(system, plan, sweeps, seed=1, chains=2):
    """The estimate at the plan's L_t, from this many sweeps in all."""
    sampler, rows = method_for(system).make_sampler(system, plan), []
    for stream in np.random.SeedSequence(seed).spawn(chains):
        measured = sampler.advance(sampler.start(stream), plan.warm_up_sweeps + sweeps // chains)[1]
        rows.append(measured[plan.warm_up_sweeps :, 0])
    return estimate_energy(rows, system.lattice.inverse_time_step)
