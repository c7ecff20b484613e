"""Runs the auxiliary-field method without the driver."""

import math

import numpy as np

from ilmc_hpc.sampling import fields
from ilmc_hpc.statistics.energy import estimate_energy


def sample(system, plan, sweeps, seed=1, until_settled=False):
    """The estimate at the plan's L_t, from one chain. Like the driver, it may run on."""
    sampler = fields.make_sampler(system, plan)
    state = sampler.start(np.random.SeedSequence(seed))
    state, rows = sampler.advance(state, plan.warm_up_sweeps + sweeps)
    rows = rows[plan.warm_up_sweeps :]
    while True:
        found = estimate_energy([rows[:, 0]], system.lattice.inverse_time_step)
        if found.settled or not until_settled or len(rows) > 16 * sweeps:
            return found
        state, more = sampler.advance(state, len(rows))
        rows = np.concatenate([rows, more])


def sweeps_for(plan, error):
    """Enough for this error by the pilot's forecast, and to judge the autocorrelation."""
    return math.ceil(max(plan.variance_per_sweep / error**2, 300 * plan.autocorrelation_sweeps))
