"""What the driver relies on: repeatable plans, splittable sweeps, and a bound on the memory."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from support.field_runs import sample
from support.planning import finish
from support.systems import make_system

from ilmc_hpc import exact
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling import fields
from ilmc_hpc.sampling.plan import Request

LAMBDA = (11.2, -0.2)
SYSTEMS = {
    "two impurities": make_system(2, 4, (1, 1, 1, 1), (LAMBDA,) * 2, -0.1, bath_coupling=-0.1),
    "five fermions": make_system(1, 6, (3, 2), (), bath_coupling=-0.1, smearing=(0.2, 0.1)),
    "free species": make_system(1, 5, (1, 1), (LAMBDA,)),
    "at rest": make_system(2, 3, (1, 1, 1), (), bath_coupling=-0.2),
}


def request_for(name):
    system, trial = SYSTEMS[name], "plane-wave" if name == "at rest" else "auto"
    return Request(system, Sector((0,) * system.lattice.dimensions), 7, trial, 21, None, 50)


def stored(array):
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


@pytest.mark.parametrize("name", SYSTEMS)
def test_split_sweeps_give_the_same_bits_on_any_sampler(name):
    request = request_for(name)
    plan = finish(fields.prepare(request, {}))
    plan = dataclasses.replace(
        plan, arrays={key: stored(each) for key, each in plan.arrays.items()}
    )
    first, second = (fields.make_sampler(request.system, plan) for _ in range(2))
    seed = np.random.SeedSequence(3, spawn_key=(1,))
    start = stored(first.start(seed))
    end, rows = first.advance(start, 7)

    middle, early = second.advance(second.start(seed), 3)
    _, other_chain = first.advance(first.start(np.random.SeedSequence(3, spawn_key=(2,))), 7)
    state, late = first.advance(stored(middle), 4)

    assert plan.time_steps == (21, 10)
    assert rows.shape == (7, plan.channels, 2)
    assert len(end) == len(start)
    assert np.array_equal(state, end)
    assert np.array_equal(np.concatenate([early, late]), rows)
    assert not np.array_equal(other_chain, rows)


@pytest.mark.parametrize(
    "name", ["two impurities", pytest.param("five fermions", marks=pytest.mark.long)]
)
def test_an_interrupted_preparation_reaches_the_same_plan(name):
    request, notes, snapshots = request_for(name), {}, {}
    preparation = fields.prepare(request, notes)
    try:
        while True:
            next(preparation)
            snapshots[len(notes)] = {key: stored(each) for key, each in notes.items()}
    except StopIteration as stop:
        plan = stop.value
    assert len(snapshots) > 5
    for snapshot in list(snapshots.values())[-6::2]:
        resumed = finish(fields.prepare(request, snapshot))
        assert dataclasses.replace(resumed, arrays={}) == dataclasses.replace(plan, arrays={})
        assert all(np.array_equal(resumed.arrays[key], each) for key, each in plan.arrays.items())


@pytest.mark.parametrize("particles", [(1,), (10,), (4, 2)])
def test_free_fermions_alone_have_their_exact_energy(particles):
    system = make_system(3, 6, particles, ())
    plan, solved = (
        finish(fields.prepare(Request(system, Sector(), 1), {})),
        exact.solve(system, Sector()),
    )
    assert sample(system, plan, 32).energy == pytest.approx(solved.energy, abs=1e-9)
    assert plan.sector == solved.sector


@pytest.mark.parametrize(
    ("system", "time_steps"),
    [
        (make_system(2, 12, (1, 1), (LAMBDA,), bath_coupling=-0.1, smearing=(0.1, 0.1)), 40),
        pytest.param(
            make_system(3, 8, (1, 1, 1), (), bath_coupling=-0.3), 600, marks=pytest.mark.long
        ),
        pytest.param(make_system(3, 6, (4, 4), (), bath_coupling=-0.2), 40, marks=pytest.mark.long),
    ],
)
def test_a_point_stays_within_its_memory(system, time_steps):
    request = Request(system, Sector(), 1, "auto", time_steps, None, 10)
    tracemalloc.start()
    sample(system, finish(fields.prepare(request, {})), 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < fields.memory_needed(request) < 10 * peak
