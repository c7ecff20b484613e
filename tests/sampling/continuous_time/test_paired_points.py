"""Whole points in continuous time: the choice of the method, the planner, files and observables."""

from dataclasses import replace

import numpy as np
import pytest
from support.observed import assert_agrees
from support.paired import hubbard
from support.planning import start_point

import ilmc_hpc
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.method import method_for

RING = {
    "lattice.dimensions": 1,
    "lattice.size": 6,
    "lattice.inverse_time_step": "infinite",
    "bath.particles": [2, 2],
    "bath.mutual_coupling": "-4 t",
    "impurities.count": 0,
    "run.energy_unit": "t",
    "run.target_error": 0.02,
}
IMPURITY = {"impurities.count": 1, "impurities.bath_coupling": "-3 t"}


def job_with(changes):
    return ilmc_hpc.make_job(RING | changes)


@pytest.mark.parametrize(
    ("changes", "is_direct"),
    [
        ({}, True),
        (IMPURITY, True),
        ({"run.observables": True}, True),
        ({"bath.twist": 0.5, "state.momentum": [-2]}, True),
        ({"bath.twist": 0.5, "state.momentum": [0]}, False),
        ({"state.momentum": [1]}, False),
        ({"state.level": 2}, False),
        ({"bath.mutual_coupling": "4 t"}, False),
        ({"bath.particles": [3, 2]}, False),
        ({"run.trial": "plane-wave"}, False),
        (IMPURITY | {"run.observables": True}, False),
        (IMPURITY | {"impurities.count": 2}, False),
    ],
)
def test_what_continuous_time_does_not_cover_stays_a_limit(changes, is_direct):
    (point,) = job_with(changes).points
    assert point.limit_keys == (() if is_direct else ("lattice.inverse_time_step",))


def test_a_separation_energy_is_stored_drawn_and_exported(tmp_path):
    job = job_with(IMPURITY | {"run.separation_energy": True, "bath.twist": 0.5})
    ilmc_hpc.run(job, tmp_path / "ring.h5")
    results = ilmc_hpc.load_results(tmp_path / "ring.h5")
    (found,), (known,) = results, ilmc_hpc.solve_exactly(job)
    assert found.stored.plan.method == "continuous-time"
    assert found.state.momentum == known.state.momentum
    assert not found.warnings
    assert abs(found.energy - known.energy) < min(4 * found.error, 0.06)
    separation = found.separation_energy
    assert abs(separation.value - known.separation_energy.value) < min(4 * separation.error, 0.06)
    assert ilmc_hpc.to_pyerrors(found).value == pytest.approx(found.energy, abs=found.error)
    chains = ilmc_hpc.draw(results).axes[2]
    low, high = chains.get_ylim()
    assert found.energy - 1 < low < found.energy < high < found.energy + 1
    with pytest.raises(ilmc_hpc.InputError, match="no worldline"):
        ilmc_hpc.draw(results, worldlines=True)


def plan_with_observables(system, windows):
    run = start_point(system, observables=True)
    while not run.state.series:
        run.advance()
    return replace(run.plan(0), time_steps=windows)


@pytest.mark.parametrize(
    "system",
    [hubbard(1, 6, 2, -4.0, twist=(0.5,), charges=(1.0, 0.0)), hubbard(2, 3, 6, -3.0)],
    ids=["antiperiodic", "holes"],
)
def test_observables_are_those_of_the_exact_ground_state(system):
    assert_agrees(system, Sector(), plan_with_observables(system, 20), 720)


def test_observables_resume_with_the_same_bits():
    system = hubbard(2, 3, 3, -4.0)
    sampler = method_for(system).make_sampler(system, plan_with_observables(system, 5))
    start = sampler.start(np.random.SeedSequence(1))
    half, early = sampler.advance(start, 2)
    late = sampler.advance(half, 3)[1]
    assert np.array_equal(np.concatenate([early, late]), sampler.advance(start, 5)[1])
