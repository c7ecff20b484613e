"""The paper's system at any size, and plans for it without the planner."""

import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from dataclasses import replace

import numpy as np
from textbook import BATH_COUPLING

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import Bath, Impurity, System
from ilmc_hpc.sampling import worldlines
from ilmc_hpc.sampling.method import unsampled_plan

NUCLEON = 9.3892


def paper_system(fermions, mutual_coupling=0.0, size=10):
    impurities = (Impurity(NUCLEON, BATH_COUPLING),) * 2
    return System(Lattice(3, size), Bath((fermions,), NUCLEON), impurities, mutual_coupling)


def make_plan(request):
    """The candidate of lowest variational energy, at the request's L_t."""
    steps, arrays, findings = worldlines.search(request), {}, None

    def run(task):
        output = task.run(*(arrays[name] for name in task.needs))
        arrays[task.name] = output.arrays
        return output.findings

    try:
        while True:
            batch = steps.send(findings)
            arrays = {name: arrays[name] for name in batch.keep}
            findings = [run(task) for task in batch.tasks]
    except StopIteration as end:
        lowest, time_steps = end.value[0], request.time_steps
    setup = run(lowest.setup)
    plan = unsampled_plan(request.system, lowest.sector, lowest.description, setup, time_steps)
    return replace(plan, arrays=arrays[lowest.setup.name])


def sample_for(system, plan, seconds):
    """The rows of one warm chain, and the CPU seconds that they took."""
    sampler = worldlines.make_sampler(system, plan)
    state = sampler.advance(sampler.start(np.random.SeedSequence(1)), plan.warm_up_sweeps)[0]
    rows, start = [], time.process_time()
    while time.process_time() - start < seconds:
        state, more = sampler.advance(state, 10)
        rows.append(more)
    return np.concatenate(rows), time.process_time() - start


def least_seconds(function, repeats):
    """CPU seconds of the fastest of several calls."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        seconds.append(time.process_time() - start)
    return min(seconds)
