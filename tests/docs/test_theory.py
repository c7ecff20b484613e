"""Equations of docs/theory, written out as they stand there, give what the code gives."""

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.statistics.autocorrelation import variance_between_chains, variance_of_mean


def test_the_condition_for_a_dimer():
    settings = {"lattice.dimensions": 1, "impurities.bath_coupling": {"dimer_energy": -2.2}}
    coupling = ilmc.make_job(settings).points[0].tune().impurities[0].bath_coupling
    alpha, p = 1 / 3, np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    free_step = 1 - 2 * alpha / (2 * 9.3892) * (1 - np.cos(p))
    assert -1 / coupling == pytest.approx(alpha * np.mean(1 / (np.exp(2.2 / 300) - free_step**2)))


def test_the_variance_within_a_window_and_between_chains():
    noise = np.random.default_rng(1).normal(size=(3, 203))
    shifts = noise[:, 3:] + noise[:, 2:-1] + noise[:, 1:-2] + noise[:, :-3]
    shifts -= shifts.mean()
    counts = np.full(shifts.shape, 4.0)
    lags = np.abs(np.subtract.outer(range(200), range(200)))

    def variance(window):
        lost = np.einsum("ci,ij,cj", counts, lags <= window, counts) / counts.sum() ** 2
        return np.einsum("ci,ij,cj", shifts, lags <= window, shifts) / (1 - lost)

    found = variance_of_mean(shifts, counts)
    assert any(found.value == pytest.approx(variance(window)) for window in range(3, 20))
    assert found.tau == pytest.approx(found.value / (2 * variance(0)))
    between = 3 / 2 * np.square(shifts.sum(axis=1)).sum()
    assert variance(200) == pytest.approx(between)
    assert variance_between_chains(shifts, counts).value == pytest.approx(between)
