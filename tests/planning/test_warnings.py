"""Each warning about the samples reaches a point's result, and stays away just short of its cause.

Those about L_t, other states and the target are tested beside those choices.
"""

import numpy as np
import pytest
from support.planning import run_point
from support.toy import ToySampler, toy_system
from support.toy_points import codes_of

SYSTEM = toy_system()
RATE = SYSTEM.lattice.inverse_time_step
TIME_STEPS = 200


def codes_at(chains, sweeps):
    run = run_point(SYSTEM, chains=chains, sweeps_per_chain=sweeps, time_steps=TIME_STEPS)
    return set(codes_of(run.report))


def scale_step_factors(monkeypatch, factor):
    """In the production, by a function of the number of the sweep after the warm-up."""
    advance = ToySampler.advance

    def scaled(self, state, sweeps):
        first = int(state.view(np.uint64)[2]) - self.plan.warm_up_sweeps
        state, rows = advance(self, state, sweeps)
        if self.plan.time_steps == TIME_STEPS:
            rows[:, 0, 1] *= factor(first + np.arange(sweeps))
        return state, rows

    monkeypatch.setattr(ToySampler, "advance", scaled)


@pytest.mark.parametrize(("sweeps", "is_warned"), [(40, True), (200, False)])
def test_too_few_samples(toy, sweeps, is_warned):
    assert ("too-few-samples" in codes_at(2, sweeps)) == is_warned


@pytest.mark.parametrize(("sign", "is_warned"), [(0.08, True), (0.12, False)])
def test_small_sign(toy, sign, is_warned):
    toy.sign = sign
    assert ("small-sign" in codes_at(4, 10_000)) == is_warned


@pytest.mark.parametrize(("frozen_share", "is_warned"), [(0.03, True), (0.001, False)])
def test_chains_disagree(toy, frozen_share, is_warned):
    toy.slow_share, toy.slow_memory = frozen_share, 1.0
    assert ("chains-disagree" in codes_at(24, 1000)) == is_warned


@pytest.mark.parametrize(("shift", "is_warned"), [(0.3, True), (0.02, False)])
def test_not_equilibrated(toy, monkeypatch, shift, is_warned):
    scale_step_factors(monkeypatch, lambda sweep: 1 + shift / RATE * (sweep < 250))
    assert ("not-equilibrated" in codes_at(12, 1000)) == is_warned


@pytest.mark.parametrize(("outlier", "is_warned"), [(300.0, True), (60.0, False)])
def test_heavy_tails(toy, monkeypatch, outlier, is_warned):
    scale_step_factors(monkeypatch, lambda sweep: 1 + outlier / RATE * (sweep == 3000))
    assert ("heavy-tails" in codes_at(1, 5000)) == is_warned


@pytest.mark.parametrize(
    ("code", "factor", "is_warned"),
    [
        ("no-positive-factor", -0.01, True),
        ("no-positive-factor", 0.01, False),
        ("not-finite", 1e60, True),
        ("not-finite", 1e12, False),
    ],
)
def test_step_factors_without_an_energy(toy, monkeypatch, code, factor, is_warned):
    scale_step_factors(monkeypatch, lambda sweep: factor)
    assert (code in codes_at(2, 500)) == is_warned
