"""What the driver relies on: repeatable tasks, splittable sweeps, and a bound on the memory."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from support.field_runs import candidates_of, likeliest_plan
from support.planning import run_point
from support.systems import make_system

from ilmc_hpc import exact
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling import auxiliary_field
from ilmc_hpc.sampling.plan import Request

LAMBDA = (11.2, -0.2)
SYSTEMS = {
    "two impurities": make_system(1, 4, (1, 1, 1), (LAMBDA,) * 2, -0.1, bath_coupling=-0.1),
    "nine fermions": make_system(1, 6, (5, 4), (), bath_coupling=-0.1, smearing=(0.2, 0.1)),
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
    plan = likeliest_plan(request, 21)
    plan = dataclasses.replace(
        plan, arrays={key: stored(each) for key, each in plan.arrays.items()}
    )
    first, second = (auxiliary_field.make_sampler(request.system, plan) for _ in range(2))
    seed = np.random.SeedSequence(3, spawn_key=(1,))
    start = stored(first.start(seed))
    end, rows = first.advance(start, 7)

    middle, early = second.advance(second.start(seed), 3)
    _, other_chain = first.advance(first.start(np.random.SeedSequence(3, spawn_key=(2,))), 7)
    state, late = first.advance(stored(middle), 4)

    assert rows.shape == (7, plan.channels, 2)
    assert len(end) == len(start)
    assert np.array_equal(state, end)
    assert np.array_equal(np.concatenate([early, late]), rows)
    assert not np.array_equal(other_chain, rows)


def test_a_search_repeats_to_the_bit():
    first, second = (likeliest_plan(request_for("free species"), 5).arrays for _ in range(2))
    assert all(np.array_equal(first[key], second[key]) for key in first.keys() | second.keys())


@pytest.mark.parametrize("particles", [(1,), (10,), (4, 2)])
@pytest.mark.parametrize("momentum", [None, (1, -2, 0)])
def test_free_fermions_alone_have_their_exact_energy(particles, momentum):
    system = make_system(3, 6, particles, ())
    report = run_point(system, Sector(momentum)).report
    assert report.summary.energy == pytest.approx(
        exact.solve(system, Sector(momentum)).energy, abs=1e-8
    )
    assert report.summary.energy == pytest.approx(
        exact.solve(system, report.plan.sector).energy, abs=1e-8
    )
    assert not report.summary.warnings


@pytest.mark.parametrize(
    ("system", "time_steps"),
    [
        (make_system(2, 12, (1, 1), (LAMBDA,), bath_coupling=-0.1, smearing=(0.1, 0.1)), 40),
        pytest.param(
            make_system(3, 8, (1, 1, 1), (), bath_coupling=-0.3), 600, marks=pytest.mark.long
        ),
        pytest.param(make_system(3, 6, (4, 4), (), bath_coupling=-0.2), 40, marks=pytest.mark.long),
        pytest.param(
            make_system(3, 4, (2, 1), (LAMBDA,) * 2, 0.3, bath_coupling=-0.2),
            40,
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_point_stays_within_its_memory(system, time_steps):
    request = Request(
        system, Sector((0,) * system.lattice.dimensions), 1, "auto", time_steps, None, 10
    )
    tracemalloc.start()
    sampler = auxiliary_field.make_sampler(system, likeliest_plan(request, time_steps))
    sampler.advance(sampler.start(np.random.SeedSequence(1)), 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # It allows for every image of three determinants, and 50 MB too many refuse no job.
    assert peak < auxiliary_field.memory_needed(request) < max(10 * peak, 50e6)


@pytest.mark.parametrize("momentum", [None, (4, 4, 4)])
def test_free_fermions_with_observables_stay_within_their_memory(momentum):
    """A large momentum lets a fermion fill any level, and each level has a table."""
    request = Request(make_system(3, 8, (7,), ()), Sector(momentum), 1, observables=True)
    tracemalloc.start()
    for candidate in candidates_of(request):
        candidate.setup.run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < auxiliary_field.memory_needed(request) < max(10 * peak, 50e6)
