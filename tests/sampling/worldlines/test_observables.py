"""Observables from the middle of the path, against the exact eigenvector."""

from dataclasses import replace

import numpy as np
import pytest
from support.dense import lopsided_sum
from support.observed import assert_agrees
from support.systems import NUCLEON, make_system
from support.worldlines import fixed_plan, lowest_trial

import ilmc_hpc as ilmc
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.worldlines import make_sampler

ONE, LIKE = ((NUCLEON, -0.4),), ((NUCLEON, -0.3),) * 2
UNLIKE = ((NUCLEON, -0.35), (2 * NUCLEON, -0.15))
COARSE = {"inverse_time_step": 100.0}  # short paths, and large terms of higher order in the step
EXPONENTIAL = {"same_site": "exponential", **COARSE}

# Each has a mild sign, without which the bound below would need far more sweeps.
CASES = {
    "one impurity": (make_system(3, 3, (3,), ONE, **COARSE), Sector((0, 0, 0))),
    "one impurity, moving": (make_system(2, 4, (2,), ONE, **COARSE), Sector((1, 0))),
    "unlike": (make_system(2, 3, (1,), UNLIKE, 0.1, **COARSE), Sector((0, 0))),
    "hard core": (make_system(2, 4, (1,), LIKE, HARD_CORE, **COARSE), Sector((0, 0), 1)),
    "exponential": (make_system(1, 4, (1,), LIKE, 0.1, **EXPONENTIAL), Sector((0,), 1)),
}
LONG_CASES = {
    "repelled": (make_system(1, 6, (3,), ((NUCLEON, 0.3),), **COARSE), Sector((0,))),
    "trimer and fermion": (make_system(3, 4, (2,), mutual=-0.1), Sector((0, 0, 0), 1)),
    "two dimers": (make_system(3, 4, (2,), mutual=1.0), Sector((0, 0, 0), -1)),
    "unlike, moving": (make_system(1, 6, (2,), UNLIKE, -0.05, **COARSE), Sector((1,))),
    "no bath": (make_system(2, 4, (0,), LIKE, -0.2, **COARSE), Sector((0, 0), 1)),
}


@pytest.mark.parametrize("name", CASES)
def test_they_agree_with_the_exact_eigenvector(name):
    system, sector = CASES[name]
    assert_agrees(system, sector, fixed_plan(system, sector, 60, observables=True), 2400)


@pytest.mark.long
@pytest.mark.parametrize("name", LONG_CASES)
def test_they_agree_in_long_runs(name):
    system, sector = LONG_CASES[name]
    sweeps = 32000 if name == "trimer and fermion" else 8000  # its impurities are seldom far apart
    assert_agrees(system, sector, fixed_plan(system, sector, 200, observables=True), sweeps)


def test_they_forget_a_trial_state_of_plane_waves():
    system, sector = make_system(1, 6, (1,), ONE, **COARSE), Sector((0,))
    plan = fixed_plan(system, sector, 60, observables=True, trial="plane-wave")
    assert_agrees(system, sector, plan, 1600)


def test_they_forget_a_trial_state_of_several_terms():
    system, sector = make_system(1, 5, (1,), UNLIKE, 0.1, **COARSE), Sector((0,))
    plan = fixed_plan(system, sector, 100, observables=True)
    trial = lopsided_sum(system, sector, lowest_trial(system, sector)[0])
    trial = replace(trial, weights=trial.weights * [0.3, 0.3, 1])
    assert_agrees(system, sector, replace(plan, arrays=plan.arrays | trial.to_arrays()), 3200)


def test_splitting_the_sweeps_changes_no_bit():
    system, sector = CASES["one impurity, moving"]
    plan = fixed_plan(system, sector, 140, observables=True)
    sampler = make_sampler(system, plan)
    start = sampler.start(np.random.SeedSequence(1))
    end, rows = sampler.advance(start, 7)
    middle, first = make_sampler(system, plan).advance(start, 3)
    split_end, second = sampler.advance(middle, 4)
    assert np.array_equal(split_end, end)
    assert np.array_equal(np.concatenate([first, second]), rows)


def test_a_job_reports_them_with_their_sum_rules(tmp_path):
    settings = {
        "lattice": {"dimensions": 1, "size": 5, "inverse_time_step": 100.0},
        "impurities": {"bath_coupling": -0.3, "mutual_coupling": 0.5},
        "state": {"momentum": [0], "exchange": -1},
        "run": {"observables": True, "seed": 1, "time_steps": 20, "sweeps_per_chain": 50},
    }
    found = ilmc.run(ilmc.make_job(settings), tmp_path / "out.h5")[0].observables
    assert found["separation"].values.sum() == pytest.approx(1)
    assert found["bath_density"].values @ [1, 2, 2] == pytest.approx(2)
    assert 0 < found["rms_separation"].value < found["separation"].positions[-1]
    assert found["contact.impurities.bath_coupling"].unit == "MeV per lattice unit"
