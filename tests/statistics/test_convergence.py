import numpy as np
import pytest
from support.synthetic import ENERGY, fall_at, noisy_ladder

from ilmc_hpc.statistics.convergence import (
    Rung,
    check_convergence,
    remaining_fall,
    time_steps_needed,
)

ERROR = 0.02
ERRORS = {320: ERROR, 160: 0.03, 80: 0.08, 40: 0.08, 20: 0.08, 0: 0.0}
SEEDS = 150


def share_warned(terms, errors=ERRORS):
    rng = np.random.default_rng(2)
    ladders = [noisy_ladder(rng, terms, errors) for _ in range(SEEDS)]
    return np.mean([check_convergence(each[0], each[1:]) is not None for each in ladders])


def exact_ladder(terms, steps=(320, 160, 80, 40, 0)):
    return [Rung(each, ENERGY + fall_at(each, terms), 0.0) for each in steps]


@pytest.mark.parametrize("terms", [[], [(5, 15)], [(10, 8), (2, 30)], [(10, 10), (1, 45)]])
def test_a_finished_decay_rarely_warns(terms):
    assert fall_at(320, terms) < 0.05 * ERROR
    assert share_warned(terms) <= 0.02


@pytest.mark.parametrize("terms", [[(5, 60)], [(5, 80)], [(10, 10), (1, 200)], [(3, 1000)]])
def test_a_fall_beyond_the_error_is_rarely_missed(terms):
    assert fall_at(320, terms) > ERROR
    assert share_warned(terms) >= 0.98


def test_two_rungs_warn_only_if_they_differ():
    errors = {320: ERROR, 160: 0.03}
    assert share_warned([], errors) <= 0.02
    assert share_warned([(1, 150)], errors) >= 0.98


@pytest.mark.parametrize("terms", [[(5, 60)], [(10, 10), (1, 100)], [(4, 20), (2, 50), (1, 90)]])
def test_the_estimate_is_cautious_but_of_the_right_size(terms):
    assert 1 < remaining_fall(exact_ladder(terms)).size / fall_at(320, terms) < 3


def test_the_fall_is_known_inside_the_ladder_and_shrinks_beyond_it():
    ladder = exact_ladder([(5, 40)])
    sizes = [remaining_fall(ladder, steps).size for steps in (80, 319, 320, 640)]
    assert sizes[0] == pytest.approx(fall_at(80, [(5, 40)]), rel=0.05)
    assert sizes == sorted(sizes, reverse=True)


@pytest.mark.parametrize("terms", [[(5, 20)], [(5, 60)], [(10, 10), (2, 40)]])
def test_the_time_steps_chosen_from_a_pilot_reach_the_target(terms):
    rng = np.random.default_rng(3)
    pilot_errors = {0: 0.0, 20: 0.03, 40: 0.03, 80: 0.03, 160: 0.03}
    chosen = [
        time_steps_needed(noisy_ladder(rng, terms, pilot_errors), ERROR / 4) for _ in range(SEEDS)
    ]
    assert np.mean([fall_at(steps, terms) < ERROR / 2 for steps in chosen]) >= 0.84  # as promised
    assert fall_at(np.median(chosen) / 2.5, terms) > ERROR / 4  # and are not wasteful


def test_an_exact_trial_state_is_converged():
    ladder = [Rung(steps, ENERGY - 1e-12 * steps, 3e-9) for steps in (40, 20, 0)]
    assert check_convergence(ladder[0], ladder[1:]) is None
    assert time_steps_needed(ladder, 0.005) == 0


def test_an_energy_that_rises_leaves_no_fall():
    ladder = [Rung(320, ENERGY, ERROR), Rung(160, ENERGY - 1, ERROR), Rung(80, ENERGY - 2, ERROR)]
    assert remaining_fall(ladder).size == 0


def test_the_warning_gives_size_bound_and_remedy():
    ladder = exact_ladder([(5, 80)])
    warning = check_convergence(Rung(320, ladder[0].energy, ERROR), ladder[1:])
    assert warning.code == "not-converged"
    assert all(part in warning.message for part in ("MeV more", "upper bound", "run.time_steps"))


def test_one_rung_allows_no_verdict():
    assert check_convergence(Rung(320, ENERGY, ERROR), []) is None
    with pytest.raises(ValueError, match="two different"):
        remaining_fall([Rung(320, ENERGY, ERROR)])
