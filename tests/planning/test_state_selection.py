"""The choice among candidates, on the toy method."""

from dataclasses import replace

import numpy as np
import pytest
from support.planning import run_point, start_point
from support.toy import Level, toy_system
from support.toy_points import codes_of, pull_of, random_points

SYSTEM = toy_system()
SMALL, LARGE = ((0.2, 15.0),), ((0.6, 12.0), (0.2, 50.0))


def momenta(rivals):
    return [each.sector.momentum[0] for each in rivals]


@pytest.mark.parametrize("knows_start", [True, False])
def test_the_state_that_starts_higher_and_falls_further_is_found(toy, knows_start):
    levels = Level(0.2, SMALL), Level(0.0, LARGE)
    toy.levels = tuple(replace(each, knows_start=knows_start) for each in levels)
    report = run_point(SYSTEM, target_error=0.02).report
    assert report.plan.sector.momentum[0] == 1
    assert momenta(report.plan.rivals) == [0]
    assert codes_of(report) == []
    assert abs(pull_of(report.summary)) < 4
    assert report.summary.error <= 0.02


def test_a_state_far_above_is_named_but_never_set_up(toy):
    toy.levels = (Level(0.0, SMALL), Level(4.0, SMALL))
    run = run_point(SYSTEM, target_error=0.02)
    assert "setup-1" not in run.state.findings
    assert momenta(run.report.plan.rivals) == [1]
    # A tighter target may need it, and with it the outputs that its setup starts from.
    assert run.planner.kept() == {"setup-0", "search-1-0", "search-1-1", "search-1-2"}


def test_the_energy_comes_from_a_series_that_selected_nothing(toy):
    toy.levels = (Level(0.0, SMALL), Level(0.05, SMALL))
    run = run_point(SYSTEM, target_error=0.01)
    roles = [each.role for each in run.state.series]
    assert roles.count("production") == 1
    assert roles.index("production") == run.report.series


def test_degenerate_states_are_both_named_at_a_bounded_cost(toy):
    toy.levels = (Level(0.0, SMALL),)
    alone = run_point(SYSTEM, target_error=0.005)
    toy.levels = (Level(0.0, SMALL),) * 2
    run = run_point(SYSTEM, target_error=0.005)
    report = run.report
    assert codes_of(report) == []
    assert {report.plan.sector.momentum[0], *momenta(report.plan.rivals)} == {0, 1}
    assert abs(pull_of(report.summary)) < 4
    assert report.summary.error <= 0.005
    assert run.operations < 6 * alone.operations


def test_nearly_exact_states_are_told_apart_far_below_the_target(toy):
    toy.levels, toy.scatter = (Level(4e-4, ((1e-4, 20.0),)), Level(0.0, ((8e-4, 20.0),))), 1e-5
    report = run_point(SYSTEM, target_error=0.02).report
    assert (report.plan.sector.momentum[0], codes_of(report)) == (1, [])
    assert report.summary.error < 1e-5
    assert abs(pull_of(report.summary)) < 4


def test_a_tighter_target_reopens_the_selection(toy):
    toy.levels = (Level(0.02, SMALL), Level(0.0, ((0.25, 15.0),), noise=3.0))
    run = run_point(SYSTEM, target_error=0.3)
    assert run.report.plan.sector.momentum[0] == 0
    report = run.resume(target_error=0.003).report
    assert (report.plan.sector.momentum[0], codes_of(report)) == (1, [])
    assert abs(pull_of(report.summary)) < 4
    assert report.summary.error <= 0.003


@pytest.mark.parametrize(("height", "codes"), [(0.0, ["close-state"]), (1.5, [])])
def test_a_state_that_the_sign_hides_is_warned_of_only_if_it_may_be_lower(toy, height, codes):
    toy.levels = (Level(0.0, SMALL), Level(height, LARGE, sign_steps=8))
    run = run_point(SYSTEM, target_error=0.02)
    assert codes_of(run.report) == codes
    assert (run.report.summary.error > 0.02) == bool(codes)
    assert run.report.summary.projected.error <= 0.02
    assert run.operations < 1e11


def test_a_state_with_a_small_sign_is_ruled_out_by_a_shorter_path(toy):
    """Its first pilot leaves open whether it still falls, and a longer one would have no sign."""
    toy.levels = (Level(0.0, SMALL), Level(0.3, ((0.5, 200.0),), sign_steps=36, gap=3.0))
    toy.scatter = 0.02
    for seed in range(1, 9):
        assert codes_of(run_point(SYSTEM, target_error=0.02, seed=seed).report) == []


def test_a_single_candidate_needs_few_rounds(toy):
    toy.levels, toy.pilot_steps = (Level(0.0, SMALL),), 0
    assert run_point(SYSTEM, target_error=0.1).rounds <= 5


@pytest.mark.parametrize("seeds", [30, pytest.param(400, marks=pytest.mark.long)])
def test_random_points_have_honest_errors_and_seldom_warn(seeds):
    summaries = [report.summary for _, report in random_points(range(seeds), 0.02)]
    pulls = np.array([pull_of(each) for each in summaries if not each.warnings])
    assert max(summary.error for summary in summaries if not summary.warnings) <= 0.02
    assert len(pulls) >= 0.9 * seeds
    assert np.abs(pulls).max() < 4
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=max(0.15, 2.5 / np.sqrt(2 * seeds)))


def test_a_far_target_spends_most_on_what_a_stopped_job_reports(toy):
    toy.levels, toy.operations = (Level(0.0, SMALL), Level(0.05, LARGE, noise=3.0)), 1e7
    run = start_point(SYSTEM, target_error=1e-3, time_steps=60)
    while run.operations < 1e11:
        run.advance()
    reported = run.state.series[run.report.series]
    assert reported.role == "production"
    assert reported.operations > 0.75 * run.operations
    assert "preliminary" in codes_of(run.report)


def test_a_production_that_went_ahead_of_the_selection_gives_way_cheaply(toy):
    toy.levels, toy.operations = (Level(0.1, SMALL), Level(0.0, LARGE, noise=2.0)), 3e7
    run = run_point(SYSTEM, target_error=0.01, time_steps=250)
    report = run.report
    assert (report.plan.sector.momentum[0], codes_of(report)) == (1, [])
    assert abs(pull_of(report.summary)) < 4
    assert report.summary.error <= 0.01
    lost = sum(each.operations for each in run.state.series if each.role == "superseded")
    assert 0 < lost < 0.06 * run.operations
