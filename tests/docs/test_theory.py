"""Equations of docs/theory, written out as they stand there, give what the code gives."""

from math import comb

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import quadrature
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


def test_the_moments_of_the_field_and_the_bound_on_three_bodies():
    alpha, c2, c4 = 1 / 3, -0.2, -0.01
    bound = np.sqrt(alpha * abs(c2) * (2 * c2**2 - c4 / alpha))

    def system(c3):
        bath = {"mutual_coupling": c2, "three_body_coupling": c3, "four_body_coupling": c4}
        settings = {"bath": bath | {"particles": [1, 1, 1, 1]}, "impurities.count": 0}
        return ilmc.make_job(settings).points[0].tune_for_sampling()

    with pytest.raises(ilmc.InputError, match="positive weights"):
        system(1.01 * bound)
    nodes, weights = quadrature(system(0.99 * bound))
    kappas = {2: -alpha * c2, 3: -alpha * 0.99 * bound, 4: -alpha * c4}
    g, m = np.sqrt(kappas[2]), [1.0]
    for k in range(1, 5):
        m.append(sum(comb(k - 1, j - 1) * kappas[j] / g**j * m[k - j] for j in kappas if j <= k))
    assert len(nodes) == 4 // 2 + 1
    assert [weights @ nodes**k for k in range(5)] == pytest.approx(m, abs=1e-12)
