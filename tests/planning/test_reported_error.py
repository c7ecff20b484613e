"""The error that is reported does not depend on the target, and decides the length of a run."""

from dataclasses import replace

import numpy as np
import pytest
from support.planning import run_point
from support.toy import Level, ToySampler, toy_system, true_energy
from support.toy_points import codes_of, pull_of

from ilmc_hpc.planning import Planner

SYSTEM = toy_system()
FALL = ((0.2, 15.0),)


def test_a_production_that_is_quieter_than_its_pilots_goes_on(toy, monkeypatch):
    advance = ToySampler.advance

    def quieter(self, state, sweeps):
        state, rows = advance(self, state, sweeps)
        if self.plan.time_steps == 200:
            mean = np.exp(-true_energy(0) / SYSTEM.lattice.inverse_time_step)
            rows[:, 0, 1] = mean + (rows[:, 0, 1] - mean) / 10
        return state, rows

    monkeypatch.setattr(ToySampler, "advance", quieter)
    toy.memory = 0.0
    run = run_point(SYSTEM, target_error=0.012, time_steps=200)
    own = run.state.series[run.report.series].summary
    assert own.error < run.report.summary.error / 1.4
    assert run.report.summary.error <= 0.012


@pytest.mark.parametrize(
    "levels",
    [
        (Level(0.0, ((1.0, 10.0),), sign_steps=30),),
        (Level(0.0, FALL), Level(0.0, ((0.6, 12.0),), sign_steps=8)),
    ],
    ids=["not converged", "close state"],
)
def test_the_same_samples_have_the_same_error_at_any_target(toy, levels):
    toy.levels = levels
    run = run_point(SYSTEM, target_error=0.02)
    assert codes_of(run.report)
    summaries = [
        Planner(run.request, replace(run.effort, target_error=target), 1, run.state)
        .report()
        .summary
        for target in (1e-3, 0.02, 10.0)
    ]
    assert len({summary.error for summary in summaries}) == 1
    assert abs(pull_of(summaries[0])) < 3


def test_a_target_below_the_rounding_error_is_out_of_reach(toy):
    toy.scatter = 1e-6
    assert "target-out-of-reach" in codes_of(run_point(SYSTEM, target_error=1e-7).report)


@pytest.mark.parametrize(("induced", "codes"), [(0.015, []), (0.05, ["induced-force"])])
def test_the_doubt_about_induced_forces_enters_the_error(toy, induced, codes):
    toy.setup_findings = {"induced_energy": induced}
    report = run_point(SYSTEM, target_error=0.02).report
    assert codes_of(report) == codes
    assert induced < report.summary.error <= (0.06 if codes else 0.02)


def test_the_energy_beside_a_separation_energy_has_an_error_for_its_own_fall(toy):
    """B has settled long before the bath alone, which is left several statistical errors high."""
    toy.levels, toy.core_excess = (Level(0.0, ((0.02, 15.0),)),), 3.0
    toy.setup_findings = {"core_margin": 30}
    pulls, statistical_pulls = [], []
    for seed in range(8):
        run = run_point(SYSTEM, target_error=0.05, seed=seed, separation_energy=True)
        total = run.report.summary.total_energy
        sampled = run.state.series[run.report.series].summary.total_energy
        pulls.append((total.energy - true_energy(0)) / total.error)
        statistical_pulls.append((total.energy - true_energy(0)) / sampled.error)
    assert np.mean(statistical_pulls) > 3
    assert max(np.abs(pulls)) < 3
