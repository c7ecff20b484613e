"""The planning of sampled limits: on exact members with noise, and through `ilmc.run`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.known_limits import CONTINUUM, KINDS, SIZE, STEP
from support.simulated_limits import Simulation

import ilmc_hpc as ilmc
from ilmc_hpc.limits import limit_of, next_points
from ilmc_hpc.limits.solvers import Samplers
from ilmc_hpc.model.problems import ResultWarning

DIMER = {"impurities.count": 1, "bath.particles": 1}
DIMER |= {SIZE: "infinite", "impurities.bath_coupling": {"dimer_energy": -3.0}}
TRIMER = {SIZE: 5, STEP: "infinite", "bath.particles": 1, "state.exchange": 1}
TRIMER |= {"impurities.bath_coupling": -0.5077291779, "impurities.mutual_coupling": -0.1}


def point_of(settings):
    return ilmc.make_job(settings).points[0]


def first_members(point, sampler):
    return [sampler.member(member) for member in next_points(point, (), sampler)]


def changed(member, **changes):
    return replace(member, result=replace(member.result, **changes))


@pytest.mark.parametrize("count", [8, pytest.param(40, marks=pytest.mark.long)])
def test_noisy_limits_meet_their_target_with_honest_errors(count):
    pulls = []
    for seed in range(count):
        known = KINDS[seed % 8](np.random.default_rng(seed))
        point = point_of(known.settings)
        limit = Simulation(point.run.target_error, seed).run(point)[0].as_dict()["limit"]
        error = math.hypot(limit["statistical_error"], limit["systematic_error"])
        assert error <= point.run.target_error
        pulls.append((limit["value"] - known.limit) / math.hypot(error, known.error))
    assert np.abs(pulls).max() < 4
    assert np.sqrt(np.mean(np.square(pulls))) < 1 + 3 / math.sqrt(2 * count)


def test_members_stay_in_their_order_and_only_get_tighter():
    point, sampler = point_of(DIMER | {STEP: "infinite", "run.target_error": 0.005}), Simulation(1)
    members, stages = first_members(point, sampler), 0
    while (wanted := next_points(point, members, sampler)) != [old.point for old in members]:
        assert limit_of(point, members, sampler).remaining_seconds != 0
        for old, new in zip(members, wanted, strict=False):
            assert new.identity == old.point.identity
            assert new.run.target_error <= old.point.run.target_error
        members, stages = list(map(sampler.member, wanted)), stages + 1
    assert stages > 1
    assert limit_of(point, members, sampler).remaining_seconds == 0


def test_members_without_noise_get_a_positive_target():
    point, sampler = point_of(TRIMER | {"run.target_error": 1e-3}), Simulation(1e-9)
    members = [changed(member, error=0.0) for member in first_members(point, sampler)]
    wanted = next_points(point, members, sampler)
    assert wanted[:3] == [member.point for member in members]
    assert len(wanted) > 3
    assert all(member.run.target_error > 1e-6 for member in wanted)


def test_a_fixed_number_of_sweeps_runs_only_the_first_members():
    sampler = Simulation(0.1)
    members = first_members(point_of(DIMER), sampler)
    point = point_of(DIMER | {"run.sweeps_per_chain": 100})
    assert next_points(point, members, sampler) == [member.point for member in members]
    assert not limit_of(point, members, sampler).warnings


def test_an_absurd_target_ends_with_a_warning():
    sampler = Simulation(1)
    members = first_members(point_of(TRIMER), sampler)
    result, seconds = sampler.run(point_of(TRIMER | {"run.target_error": 1e-9}), members)
    assert result.warning_codes == ["target-out-of-reach"]
    assert seconds < 1e5
    assert abs(result.energy + 24.707579) < 4 * result.error + 1e-6


def test_a_member_that_matters_passes_its_warning_on():
    point, sampler = point_of(TRIMER), Simulation(0.1)
    *others, last = first_members(point, sampler)
    warned = changed(last, warnings=(ResultWarning("heavy-tails", "Run longer."),))
    (warning,) = limit_of(point, [*others, warned], sampler).warnings
    assert warning.code == "heavy-tails"
    assert warning.message.startswith("At lattice.inverse_time_step = ")


def test_too_few_results_give_no_value():
    point, sampler = point_of(TRIMER), Simulation(0.1)
    *others, last = first_members(point, sampler)
    record = limit_of(point, [*others, changed(last, energy=None, error=None)], sampler)
    assert not record.values
    assert [warning.code for warning in record.warnings] == ["too-few-samples"]


def test_points_on_no_curve_are_warned_of():
    point, sampler = point_of(TRIMER), Simulation(1e-4)
    members = [sampler.member(point.with_values({STEP: 150.0 * 1.3**n})) for n in range(12)]
    members[6] = changed(members[6], energy=members[6].result.energy + 0.1)
    assert "poor-fit" in [warning.code for warning in limit_of(point, members, sampler).warnings]


def test_the_hamiltonians_trimer_is_sampled(tmp_path):
    point = ilmc.run(ilmc.make_job(TRIMER | {"run.seed": 1}), tmp_path / "out.h5")[0]
    assert point.finished
    assert not point.warnings
    assert point.error <= 0.02
    assert abs(point.energy + 24.707579) < 4 * point.error
    assert point.as_dict()["limit"]["statistical_error"] > 0
    assert len(ilmc.draw(ilmc.load_results(tmp_path / "out.h5")).axes) == 1


@pytest.mark.parametrize("seed", range(3))
def test_points_about_a_maximum_do_not_pass_for_converged(seed):
    """The unitary pair's first three boxes agree to 0.001 E_F, and are 0.011 above the limit."""
    pair = {"bath.particles": [1, 1], "impurities.count": 0, "bath.mutual_coupling": "unitary"}
    result, _ = Simulation(0.002, seed).run(point_of(CONTINUUM | pair))
    assert abs(result.energy + 0.4983995) < 3 * result.error <= 0.015


def test_a_paired_gas_does_not_pass_for_converged():
    """Less the free sea's lattice effect, these energies of 2 + 2 at unitarity would be level."""
    energies = {4: 0.3195, 5: 0.3980, 7: 0.4840}
    gas = {"bath.particles": 2, "impurities.bath_coupling": "unitary", "state.exchange": -1}
    point = point_of(CONTINUUM | gas | {"run.target_error": 0.03})
    sampler = Simulation(
        1e-3, numbers=lambda member: (energies[member.lattice.size], None, [0] * 3)
    )
    members = [sampler.member(point.with_values({SIZE: size})) for size in energies]
    limit = limit_of(point, members, Samplers()).values[0]
    error = math.hypot(limit.statistical_error, limit.systematic_error)
    assert abs(limit.value - 0.691) < 2 * error < 0.3  # arXiv:1104.2102
