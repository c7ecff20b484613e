"""Exact energies at rest along one input key."""

import ilmc_hpc as ilmc

PAIR = {"impurities.count": 1, "bath.particles": 1}


def exact_energies(settings, key, values):
    job = ilmc.make_job({"state.momentum": [0, 0, 0]} | settings | {"scan": {key: list(values)}})
    return ilmc.solve_exactly(job).energies
