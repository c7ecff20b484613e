"""Sectors that are degenerate, close, or bounded only by the sign, on the toy method."""

import numpy as np
import pytest
from support.planning import run_point
from support.toy import Level, toy_system, true_energy
from support.toy_points import codes_of, pull_of

SYSTEM = toy_system()
FALL, TINY_FALL = ((0.2, 15.0),), ((1e-4, 15.0),)


@pytest.mark.parametrize("scatter", [1e-4, 0.1])
def test_of_degenerate_sectors_the_slowest_is_reported_with_every_seed(toy, scatter):
    fall = ((scatter / 5, 15.0),)
    toy.levels, toy.scatter = tuple(Level(0.0, fall, momentum=p) for p in (2, 1, 0)), scatter
    for seed in range(8):
        report = run_point(SYSTEM, target_error=0.02, seed=seed).report
        assert (report.plan.sector.momentum[0], codes_of(report)) == (0, [])
        assert abs(pull_of(report.summary)) < 4


@pytest.mark.parametrize("height", [0.01, 0.04, 0.1])
def test_a_slower_sector_that_is_a_little_higher_does_not_spoil_the_energy(toy, height):
    toy.levels, toy.operations = (
        (Level(0.0, FALL, momentum=1), Level(height, FALL, momentum=0)),
        1e5,
    )
    summaries = [run_point(SYSTEM, target_error=0.02, seed=n).report.summary for n in range(6)]
    assert max(abs(pull_of(summary)) for summary in summaries) < 4
    assert abs(np.mean([summary.energy for summary in summaries]) - true_energy(0)) < 0.025


def test_a_production_gives_way_to_a_lower_bound_when_the_pilots_are_spent(toy):
    """The noise of the slower sector leaves it tied with the other until the budget ends."""
    toy.levels = Level(0.0, FALL, momentum=1), Level(0.06, FALL, momentum=0, noise=1.5)
    for seed in range(6):
        report = run_point(SYSTEM, target_error=0.02, seed=seed).report
        summary, (rival,) = report.summary, report.plan.rivals
        assert summary.energy - rival.energy < 0.02 + np.hypot(summary.error, rival.error)
        assert abs(pull_of(summary)) < 4


def observed(toy, height, scatter, seed):
    shifted = Level(height, TINY_FALL, momentum=0, observable_shift=5.0)
    toy.levels, toy.scatter = (Level(0.0, TINY_FALL, momentum=1), shifted), scatter
    return run_point(SYSTEM, target_error=scatter / 5, seed=seed, observables=True).report


@pytest.mark.parametrize("seed", range(4))
def test_observables_come_from_the_lower_of_two_sectors_within_the_error(toy, seed):
    report = observed(toy, 0.1, 1.0, seed)
    assert (report.plan.sector.momentum[0], codes_of(report)) == (1, [])


def test_observables_of_degenerate_sectors_are_those_of_the_slowest(toy):
    report = observed(toy, 0.0, 0.01, seed=1)
    assert (report.plan.sector.momentum[0], codes_of(report)) == (0, [])


def test_observables_that_may_be_those_of_the_higher_sector_are_warned_of(toy):
    """The noise is far above any chance closeness. A few seeds rule the other one out by luck."""
    toy.operations = 1e8
    codes = [codes_of(observed(toy, 0.0, 10.0, seed)) for seed in range(6)]
    assert codes.count(["close-state"]) >= 4


@pytest.mark.parametrize(("sign_steps", "codes"), [(np.inf, []), (1e4, []), (200, ["close-state"])])
def test_the_decay_of_the_sign_bounds_sectors_that_were_not_searched(toy, sign_steps, codes):
    toy.levels = (Level(0.0, FALL, sign_steps),)
    toy.setup_findings = {"bounds_other_sectors": True}
    report = run_point(SYSTEM, target_error=0.02).report
    assert codes_of(report) == codes
    assert 3 * report.summary.error > 0.9 * SYSTEM.lattice.inverse_time_step / sign_steps
