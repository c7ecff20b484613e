"""The highest of several levels, from noisy matrices whose true values are known."""

from dataclasses import replace

import numpy as np
import pytest

from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.levels import as_channels, highest_level
from ilmc_hpc.statistics.observables import estimate_means
from ilmc_hpc.statistics.summary import summarize

RATE, ENERGIES, SIGNS = 300.0, np.array([0.0, 5.0, 9.0]), np.array([1.0, 0.6, 0.4])
FACTORS = np.exp(-ENERGIES / RATE)
OBSERVABLE = np.array([[1, 2j, 3], [-2j, 0, 4 + 1j], [3, 4 - 1j, 2]])


def chains_of(seed, mixing, noise_of_step, signs=SIGNS, sweeps=200):
    """The trial states are the rows of `mixing`, and the step factors have noise of their own."""
    random, chains = np.random.default_rng(seed), []

    def noise():
        return random.normal(size=(sweeps, 3, 3, 2)).view(complex)[..., 0]

    for _ in range(4):
        overlaps = np.diag(signs) + 0.3 * noise()
        stepped = FACTORS[:, None] * overlaps + noise_of_step * noise()
        observed = np.sqrt(np.outer(signs, signs)) * OBSERVABLE + 0.05 * noise()
        exact = np.broadcast_to(np.diag(signs), observed.shape)
        matrices = mixing @ np.array([[overlaps, stepped], [exact, observed]]) @ mixing.conj().T
        chains.append(Bins.empty((36, 2)).extended(as_channels(matrices.transpose(2, 0, 3, 4, 1))))
    return highest_level(chains, 3)


def mixed(amount):
    return np.eye(3) + amount * np.array([[0, 1, 1j], [-1, 0, 1], [1j, -1, 0]])


def test_trial_states_that_span_the_levels_give_the_exact_energy_whatever_the_noise():
    found = summarize(chains_of(1, mixed(0.4), 0.0), RATE, 10)
    assert found.energy == pytest.approx(ENERGIES[-1], abs=1e-9)


def test_the_errors_of_the_energy_and_of_an_observable_are_their_scatter():
    """Nearly all of the observable's noise comes from that of the eigenvector."""
    pulls = []
    for seed in range(150):
        chains = chains_of(seed, mixed(0.2), 2e-3)
        energy = summarize(chains, RATE, 10)
        mean = estimate_means([replace(bins, sums=bins.sums[:, 1:]) for bins in chains])
        pulls.append([(energy.energy - 9) / energy.error, (mean.values[0] - 2) / mean.errors[0]])
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.3
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.2)


def test_a_level_without_a_sign_gives_no_energy_rather_than_that_of_a_lower_one():
    for seed in range(20):
        found = summarize(chains_of(seed, mixed(0.1), 0.02, SIGNS * [1, 1, 1e-3]), RATE, 10)
        assert (found.energy, found.codes) == (None, ("small-sign",))


def test_a_lower_level_without_a_sign_does_not_take_the_place_of_the_highest():
    found = summarize(chains_of(1, mixed(0.1), 0.0, SIGNS * [1e-3, 1, 1]), RATE, 10)
    assert found.energy == pytest.approx(ENERGIES[-1], abs=1e-9)
