"""The choice of L_t, and the warnings about it, on the toy method."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from support.planning import run_point, start_point
from support.toy import Level, toy_system, true_energy
from support.toy_points import codes_of, pull_of

from ilmc_hpc.planning.state import Effort

SYSTEM = toy_system()
DECAY = ((0.5, 12.0), (1.0, 50.0))


def fall_left(toy, report):
    return toy.energy(SYSTEM, report.plan.time_steps) - true_energy(0)


@pytest.mark.parametrize("knows_start", [True, False])
@pytest.mark.parametrize("target", [0.05, 0.002])
def test_the_fall_that_is_left_is_small_but_not_wastefully_so(toy, target, knows_start):
    toy.levels = (Level(decay=DECAY, knows_start=knows_start),)
    report = run_point(SYSTEM, target_error=target).report
    assert codes_of(report) == []
    assert report.summary.error <= target
    assert abs(pull_of(report.summary)) < 4
    assert 1e-3 < fall_left(toy, report) / report.summary.error < 0.5


def test_a_tighter_target_lengthens_the_path_and_keeps_the_old_series_as_a_point(toy):
    toy.levels = (Level(decay=DECAY),)
    run = run_point(SYSTEM, target_error=0.1)
    before = run.report
    after = run.resume(target_error=0.002).report
    assert run.state.series[before.series].role == "superseded"
    assert after.plan.time_steps > before.plan.time_steps
    assert before.plan.time_steps in [each.time_steps for each in after.plan.pilot_ladder]
    assert fall_left(toy, after) < after.summary.error / 2 <= 0.001
    assert codes_of(after) == []


@pytest.mark.parametrize("target", [0.02, 0.2])
def test_the_same_or_a_looser_target_samples_nothing(toy, target):
    toy.levels = (Level(decay=DECAY), Level(0.3, DECAY))
    run = run_point(SYSTEM, target_error=0.02)
    before, rounds = run.report, run.rounds
    assert run.resume(target_error=target).report.summary == before.summary
    assert run.rounds == rounds


@pytest.mark.parametrize(("sign_steps", "codes"), [(15, ["not-converged"]), (120, [])])
def test_only_a_sign_that_forbids_the_length_is_warned_of(toy, sign_steps, codes):
    toy.levels = (Level(decay=DECAY, sign_steps=sign_steps),)
    report = run_point(SYSTEM, target_error=0.02).report
    assert [code for code in codes_of(report) if not (codes and code == "small-sign")] == codes
    assert report.summary.projected.error <= 0.02
    assert (report.summary.error > 0.02) == bool(codes)
    assert abs(pull_of(report.summary)) < 4
    assert all("sign" in each.message for each in report.summary.warnings)


def test_a_small_fall_makes_a_short_path_right_where_the_sign_falls_fast(toy):
    toy.levels, toy.scatter = (Level(decay=((0.004, 12.0),), sign_steps=15),), 0.02
    report = run_point(SYSTEM, target_error=0.02).report
    assert codes_of(report) == []
    assert report.summary.error < 0.01
    assert abs(pull_of(report.summary)) < 4


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_path_whose_sign_does_not_settle_is_given_up_for_a_shorter_one(toy, seed):
    toy.levels = (Level(decay=((0.03, 3.0),), gap=3.0),)
    usual = run_point(SYSTEM, seed=seed, target_error=0.02)
    frozen = usual.report.plan.time_steps
    toy.levels = (replace(toy.levels[0], frozen_steps=frozen),)
    run = start_point(SYSTEM, seed=seed, target_error=0.02)
    while run.advance():
        assert run.operations < 20 * usual.operations
    assert run.report.plan.time_steps < frozen
    assert codes_of(run.report) == []
    assert run.report.summary.error <= 0.02
    assert abs(pull_of(run.report.summary)) < 4


@pytest.mark.parametrize(("longest", "codes"), [(40, ["not-converged"]), (200, [])])
def test_the_longest_path_is_kept(toy, longest, codes):
    toy.levels, toy.longest_time_steps = (Level(decay=DECAY),), longest
    run = run_point(SYSTEM, target_error=0.02)
    assert max(each.time_steps for each in run.state.series) <= longest
    assert codes_of(run.report) == codes


def test_the_error_takes_in_a_close_level_that_no_path_removes(toy):
    decay = ((0.002, 40.0), (0.0004, 0.001))
    toy.levels, toy.scatter = (Level(decay=decay, close_levels=(0.001,)),), 1e-5
    summary = run_point(SYSTEM, target_error=0.02).report.summary
    assert summary.warnings == ()
    assert summary.error < 0.002
    assert summary.systematic_error > 0.9 * summary.error
    assert 0 < pull_of(summary) < 3


@pytest.mark.parametrize(("time_steps", "codes"), [(40, ["not-converged"]), (200, [])])
def test_a_fixed_length_is_judged_and_not_changed(toy, time_steps, codes):
    toy.levels = (Level(decay=DECAY),)
    run = run_point(SYSTEM, target_error=0.005, time_steps=time_steps)
    report = run.report
    assert (report.plan.time_steps, codes_of(report)) == (time_steps, codes)
    assert report.summary.systematic_error == 0
    miss = report.summary.energy - toy.energy(SYSTEM, time_steps)
    assert abs(miss) < 4 * report.summary.error <= 0.02
    assert run.state.series[report.series].operations > 0.75 * run.operations


@pytest.mark.parametrize(("bound", "codes"), [(-1.0, ["not-converged"]), (0.01, [])])
def test_a_plateau_above_a_proven_bound_is_warned_of(toy, bound, codes):
    toy.levels = (Level(upper_bound=bound),)
    assert codes_of(run_point(SYSTEM).report) == codes


def test_every_report_is_preliminary_or_right(toy):
    toy.levels = (Level(0.2, DECAY), Level(0.0, ((1.5, 12.0), (1.0, 50.0))))
    run, seen = start_point(SYSTEM, target_error=0.003), []
    while run.advance():
        report = run.report
        assert run.planner.work_left(run.made).operations >= 0
        if report.summary:
            seen.append((report.series is None, "preliminary" in codes_of(report)))
            assert codes_of(report) or abs(pull_of(report.summary)) < 4
    assert list(dict.fromkeys(seen)) == [(True, True), (False, True), (False, False)]


def test_an_unfinished_production_is_warned_of_at_its_present_error(toy):
    toy.levels = (Level(decay=DECAY),)
    run = start_point(SYSTEM, target_error=1e-4, time_steps=40)
    while not any(each.role == "production" for each in run.state.series):
        run.advance(share=0.01 if run.state.series else 1.0)
    assert not run.state.is_finished
    assert codes_of(run.report) == ["not-converged"]


def test_observables_lengthen_the_path_until_they_have_converged(toy):
    toy.observable_excess = 2.0
    plain = run_point(SYSTEM, target_error=0.02).report
    report = run_point(SYSTEM, target_error=0.02, observables=True).report
    assert report.plan.time_steps > plain.plan.time_steps
    assert codes_of(report) == []
    place = report.plan.observable_channels["mean_square_separation"].start
    scalar = next(each for each in report.summary.scalars if each.name == "mean_square_separation")
    assert abs(scalar.value - place) < 4 * scalar.error < 0.1


def test_an_observable_far_inside_its_target_shortens_the_path_and_its_error_covers_that(toy):
    toy.observable_excess, options = 2.0, {"target_error": 0.02, "observables": True}
    strict = run_point(SYSTEM, **options).report
    report = run_point(SYSTEM, observable_error=0.5, **options).report
    assert report.plan.time_steps < strict.plan.time_steps
    assert codes_of(report) == []
    for scalar in report.summary.scalars:
        truth = report.plan.observable_channels[scalar.name].start
        error = scalar.error * np.hypot(1, scalar.relative_bias)
        assert abs(scalar.value - truth) < 3 * error < 3 * 0.5 * truth


def test_the_coulomb_energy_is_converged_to_the_target_and_its_error_covers_the_rest(toy):
    toy.observable_excess = 20.0
    charged = replace(SYSTEM, bath=replace(SYSTEM.bath, charges=(1.0,)))
    with patch.object(Effort, "allowed_bias", return_value=0.0):
        strict = run_point(charged, target_error=4.0).report
    report = run_point(charged, target_error=4.0).report
    assert report.plan.time_steps < strict.plan.time_steps
    assert codes_of(report) == codes_of(strict) == []
    (found,) = report.summary.scalars
    error = found.error * np.hypot(1, found.relative_bias)
    assert 4 * found.error < abs(found.value - 1) < 3 * error < 3 * 4.0


@pytest.mark.parametrize(("time_steps", "codes"), [(100, ["short-path"]), (500, [])])
def test_a_path_too_short_for_the_observables_alone_is_warned_of(toy, time_steps, codes):
    toy.observable_excess = 2.0
    run = run_point(SYSTEM, target_error=0.02, observables=True, time_steps=time_steps)
    assert codes_of(run.report) == codes


@pytest.mark.parametrize("scale", [1.0, 0.0])
def test_a_point_goes_on_until_its_scalars_are_precise_or_shown_to_be_zero(toy, scale):
    toy.observable_scale = scale
    wanted = 0.001 if scale else 0.01
    run = run_point(SYSTEM, target_error=0.5, observables=True, observable_error=wanted)
    summary = run.report.summary
    values, errors = np.array([(each.value, each.error) for each in summary.scalars]).T
    assert run.report.summary.warnings == ()
    assert 0.5 * wanted < np.max(errors / (np.abs(values) if scale else 2.0)) < 1.3 * wanted


def test_a_healthy_sign_pays_for_any_length(toy):
    toy.levels = (Level(decay=((20.0, 0.3), (10.0, 30.0)), gap=0.3, knows_start=False),)
    toy.operations, toy.longest_time_steps, toy.first_time_steps = 1e9, 50_000, 3
    report = run_point(SYSTEM, target_error=0.05).report
    assert codes_of(report) == []
    assert abs(pull_of(report.summary)) < 4
    assert report.summary.error <= 0.05
