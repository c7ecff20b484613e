import math

import numpy as np
import pytest
from support.synthetic import (
    ENERGY,
    INVERSE_TIME_STEP,
    binned,
    correlated_noise,
    random_signs,
    rare_excursions,
    rows_from,
)

from ilmc_hpc.statistics.energy import ensemble_energy, estimate_energy
from ilmc_hpc.statistics.ensemble import Ensemble


def estimate(rows):
    return ensemble_energy(Ensemble.from_bins(binned(rows)), INVERSE_TIME_STEP)


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("lengths", "tau", "sign"),
    [([20000], 4, 1.0), ([8000, 5000, 11000], 8, 1.0), ([5000] * 4, 3, 0.6), ([3000] * 2, 0.5, 1)],
)
def test_errors_match_pyerrors_on_the_same_bins(rng, lengths, tau, sign):
    pyerrors = pytest.importorskip("pyerrors")
    chains = [
        rows_from(correlated_noise(rng, 1, length, tau), random_signs(rng, (1, length), sign))[0]
        for length in lengths
    ]
    names = [f"point|r{index}" for index in range(len(chains))]
    signs, factors = (pyerrors.Obs([chain[:, i] for chain in chains], names) for i in (0, 1))
    theirs = -INVERSE_TIME_STEP * np.log(factors / signs)
    theirs.gamma_method()
    ours = estimate_energy(chains, INVERSE_TIME_STEP)
    assert ours.energy == pytest.approx(theirs.value, abs=1e-10)
    # pyerrors centres each chain on its own mean, which differs at order window / length.
    assert ours.error == pytest.approx(theirs.dvalue, rel=0.02)
    assert ours.autocorrelation == pytest.approx(theirs.e_tauint["point"], rel=0.04)
    assert ours.error_of_error == pytest.approx(theirs.ddvalue, rel=0.3)


@pytest.mark.parametrize(
    ("shapes", "tau", "sign"),
    [
        ([(2, 2000)], 6, 1.0),
        ([(4, 1000)], 2, 0.3),
        ([(64, 16)], 5, 1.0),
        ([(130, 2)], 5, 1.0),
        ([(2, 1500), (10, 70)], 3, 1.0),
    ],
)
def test_scatter_over_seeds_matches_the_errors_and_alarms_are_rare(rng, shapes, tau, sign):
    def chains():
        for shape in shapes:
            yield from rows_from(correlated_noise(rng, *shape, tau), random_signs(rng, shape, sign))

    results = [estimate(chains()) for _ in range(300)]
    pulls = np.array([(each.energy - ENERGY) / each.error for each in results])
    assert abs(pulls.mean()) < 4 / math.sqrt(300)
    assert np.std(pulls) == pytest.approx(1, abs=4 / math.sqrt(600))
    assert sum(bool(each.warnings) for each in results) <= 4
    expected_variance = np.mean([each.error_of_error**2 for each in results])
    assert 0.5 < np.std([each.error for each in results]) / math.sqrt(expected_variance) < 1.5


def test_the_autocorrelation_time_is_in_sweeps(rng):
    means = rows_from(correlated_noise(rng, 4, 20000, 6))
    result = estimate_energy(means, INVERSE_TIME_STEP, bin_sweeps=4)
    assert result.autocorrelation == pytest.approx(24, rel=0.15)


def test_chains_count_by_their_sweeps():
    low, high = (rows_from(np.zeros(8), energy=energy) for energy in (-0.01, 0.01))
    result = estimate_energy([low, high], INVERSE_TIME_STEP, bin_sweeps=[4, 1])
    assert result.energy == pytest.approx(-0.006, abs=1e-6)


def test_49152_chains_give_the_error_of_their_scatter(rng):
    rows = rows_from(correlated_noise(rng, 49152, 8, 50))
    result = estimate_energy(rows, INVERSE_TIME_STEP)
    scatter = np.std(rows[..., 1].mean(axis=1)) / rows[..., 1].mean() * INVERSE_TIME_STEP
    assert result.error == pytest.approx(scatter / math.sqrt(49151), rel=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("noise", [0.0, 1e-13, 1e-9])
@pytest.mark.parametrize("sign", [1.0, 0.05])
def test_zero_variance_is_a_clean_result(rng, noise, sign):
    rounding = noise * (correlated_noise(rng, 3, 301, 1000) + np.arange(3)[:, None])
    result = estimate(rows_from(rounding, random_signs(rng, rounding.shape, sign)))
    assert result.settled
    assert not result.warnings
    assert result.error < 1e-6
    assert abs(result.energy - ENERGY) < 4 * result.error


@pytest.mark.parametrize("sweeps", [0, 1, 3])
def test_a_handful_of_sweeps_gives_no_number(rng, sweeps):
    result = estimate(rows_from(rng.normal(size=(1, sweeps))))
    assert (result.energy, result.error, result.settled) == (None, None, False)
    assert codes(result) == {"too-few-samples"}


def test_a_few_equal_sweeps_do_not_prove_zero_variance():
    assert not estimate(rows_from(np.zeros((2, 3)))).settled


def test_correlated_sweeps_are_too_few_samples(rng):
    result = estimate(rows_from(correlated_noise(rng, 2, 300, 50)))
    assert "too-few-samples" in codes(result)
    assert not result.settled


@pytest.mark.parametrize(("sign", "has_energy"), [(0.0, False), (0.01, False), (0.07, True)])
def test_a_small_sign_warns_and_a_vanishing_one_gives_no_energy(rng, sign, has_energy):
    noise = rng.normal(size=(4, 5000))
    result = estimate(rows_from(noise, random_signs(rng, noise.shape, sign)))
    assert codes(result) == {"small-sign"}
    assert (result.energy is not None) == has_energy
    assert result.sign == pytest.approx(sign, abs=0.03)


@pytest.mark.parametrize("chains", [2, 8, 300])
def test_chains_in_different_states_disagree_and_widen_the_error(rng, chains):
    offsets = np.resize([0.5, -0.5], chains)[:, None]
    result = estimate(rows_from(rng.normal(size=(chains, 500)) + offsets))
    assert "chains-disagree" in codes(result)
    assert result.error > 0.45 / math.sqrt(chains - 1)


def test_frozen_chains_are_not_zero_variance():
    result = estimate(rows_from(np.repeat([[0.5], [-0.5]], 100, axis=1)))
    assert "chains-disagree" in codes(result)
    assert result.error >= 0.499
    assert not result.settled


def test_a_start_shared_by_all_chains_is_noticed(rng):
    relaxation = np.exp(-np.arange(32) / 4)
    assert codes(estimate(rows_from(rng.normal(size=(200, 32)) + relaxation))) == {
        "not-equilibrated"
    }


def test_one_huge_measurement_is_a_heavy_tail(rng):
    noise = rng.normal(size=(4, 1000))
    noise[2, 700] = 200
    result = estimate(rows_from(noise))
    assert codes(result) == {"heavy-tails"}
    assert result.error_of_error > 0.3 * result.error


def test_a_run_does_not_stop_before_it_has_seen_enough_rare_events(rng):
    def pull_when_settled():
        rows, sweeps = rows_from(rare_excursions(rng, (4, 2000))), 16
        while not (result := estimate(rows[:, :sweeps])).settled:
            assert result.warnings
            sweeps *= 2
        return (result.energy - ENERGY) / result.error

    # Stopping at the first look, with its 64 independent samples, would give pulls of about 8.
    pulls = np.array([pull_when_settled() for _ in range(100)])
    assert abs(pulls.mean()) < 4 / math.sqrt(100)
    assert np.std(pulls) == pytest.approx(1, abs=4 / math.sqrt(200))


def test_tails_of_infinite_variance_do_not_keep_a_run_going_for_ever(rng):
    assert estimate(rows_from(0.01 * rng.standard_t(1.5, size=(4, 1024)))).settled


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_broken_measurement_gives_no_number(rng, value):
    rows = rows_from(rng.normal(size=(2, 100)))
    rows[1, 5, 1] = value
    result = estimate(rows)
    assert (result.energy, codes(result)) == (None, {"not-finite"})


def test_a_negative_step_factor_gives_no_number(rng):
    result = estimate(rows_from(rng.normal(size=(2, 100))) * [1, -1])
    assert (result.energy, codes(result)) == (None, {"no-positive-factor"})


@pytest.mark.filterwarnings("error")
def test_no_small_ragged_or_degenerate_input_gives_nan(rng):
    for _ in range(1500):
        values = rng.choice([-1.0, 0.0, 1.0, 1.0, 1.0, 1.05, 1.05], size=rng.integers(1, 4))
        lengths = rng.choice([0, 1, 2, 3, 5, 40, 300], size=rng.integers(1, 6))
        result = estimate([rng.choice(values, size=(length, 2)) for length in lengths])
        numbers = [result.energy, result.error, result.sign]
        numbers += [result.autocorrelation, result.error_of_error]
        assert all(each is None or math.isfinite(each) for each in numbers)
        assert result.settled or result.warnings


def test_a_dozen_short_chains_show_a_weak_slow_tail():
    """The tail carries half of the variance of the mean, and Wolff's window misses it."""
    pulls, errors = [], []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        fast, slow = (correlated_noise(rng, 12, 33, tau) for tau in (0.5, 12))
        estimate = estimate_energy(rows_from(fast + 0.2 * slow), INVERSE_TIME_STEP)
        pulls.append((estimate.energy - ENERGY) / estimate.error)
        errors.append(estimate.error)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.13)
    assert np.mean(errors) < 0.08
