from dataclasses import replace

import numpy as np
import pytest
from support.toy import ToyMethod, ToySampler, toy_job, true_energy

from ilmc_hpc.parallel import rounds, run_job
from ilmc_hpc.parallel.seeds import chain_stream, point_seed
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary, summarize
from ilmc_hpc.storage import read_output
from ilmc_hpc.storage.records import Effort

POINT = toy_job().points[0]
NO_CHAINS = np.zeros(0, np.int64)


def plan_of(method):
    steps = method.prepare(POINT.request(POINT.tune(), 1), {})
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def sample_to_target(method, plan, target, seed):
    """The rounds of one point, without ranks or files. Also returns how many there were."""
    sampler, effort = method.make_sampler(POINT.tune(), plan), Effort(target, None, 4, 1)
    states = [sampler.start(chain_stream(seed, chain)) for chain in range(4)]
    bins, made, summary, count = [Bins.empty((1, 2))] * 4, np.zeros(4, np.int64), None, 0
    while following := rounds.next_round(plan, effort, 1, made, summary):
        for chain, goal in enumerate(following.goals):
            states[chain], rows = sampler.advance(states[chain], int(goal - made[chain]))
            bins[chain] = bins[chain].extended(rows[max(method.warm_up - made[chain], 0) :, :1])
        made, summary, count = following.goals, summarize(bins, 300.0, (100,)), count + 1
    return summary, count


@pytest.mark.parametrize(
    ("pilot_bias", "seeds"),
    [(0.5, 200), (2.0, 200), pytest.param(1.0, 2000, marks=pytest.mark.long)],
)
def test_stopping_on_the_error_leaves_it_honest(pilot_bias, seeds):
    method, target = ToyMethod(pilot_bias=pilot_bias), 0.03
    plan = plan_of(method)
    summaries, counts = zip(
        *(sample_to_target(method, plan, target, seed) for seed in range(seeds)), strict=True
    )
    energies, errors, sweeps = np.array([(s.energy, s.error, s.total_sweeps) for s in summaries]).T
    pulls = (energies - true_energy(0)) / errors
    # Much sharper than the pulls: the true error of so many sweeps is known.
    over_true_error = np.mean(errors / np.sqrt(method.variance_per_sweep / sweeps))
    over_least_sweeps = sweeps.mean() * target**2 / method.variance_per_sweep
    print(f"{pulls.std()=:.3f} {over_true_error=:.3f} {over_least_sweeps=:.2f}")
    assert errors.max() <= target
    assert abs(pulls.mean()) < 4 / np.sqrt(seeds)
    assert abs(energies.mean() - true_energy(0)) < 0.01
    assert abs(pulls.std() - 1) < 4 / np.sqrt(2 * seeds)
    assert over_true_error == pytest.approx(1, abs=0.04)
    assert over_least_sweeps < 1.4
    assert np.mean(counts) < 4  # rounds, each of which ends with some ranks idle


def first_round(method, target, ranks, points=1):
    plan = plan_of(method)
    return rounds.next_round(plan, Effort(target, None, None, ranks), points, NO_CHAINS, None)


def test_512_ranks_waste_no_warm_up_on_a_cheap_point():
    method = ToyMethod(warm_up=100)
    cheap = first_round(method, 0.01, 512)
    assert 4 < len(cheap.goals) < 512
    assert len(cheap.goals) * method.warm_up <= 0.05 * cheap.expected_sweeps


@pytest.mark.parametrize("points", [1, 1000])
def test_a_costly_point_can_use_every_rank(points):
    assert len(first_round(ToyMethod(), 1e-4, 512, points).goals) == 1024


def test_cheap_points_of_a_long_scan_get_few_chains():
    assert len(first_round(ToyMethod(), 0.01, 512, points=1000).goals) == 4


def test_a_loose_target_still_gets_enough_samples_for_its_error():
    method = ToyMethod(memory=0.9)
    summary, _ = sample_to_target(method, plan_of(method), 100.0, seed=1)
    assert summary.settled
    assert summary.total_sweeps >= 400 * method.autocorrelation


@pytest.mark.parametrize("variance", [0.0, np.inf, np.nan])
def test_a_useless_pilot_does_no_harm(variance):
    method = ToyMethod()
    plan = replace(plan_of(method), variance_per_sweep=variance, autocorrelation_sweeps=variance)
    summary, _ = sample_to_target(method, plan, 0.05, seed=1)
    assert 0.03 < summary.error <= 0.05


def test_reach_depends_on_the_ranks():
    plan = plan_of(ToyMethod())
    summary = Summary(-5.0, 1.0, 1.0, 2.0, 0.05, settled=True, total_sweeps=10_000)
    assert "core-hours" in rounds.reach_warning(plan, Effort(1e-3, None, None, 2), summary).message
    assert rounds.reach_warning(plan, Effort(1e-3, None, None, 512), summary) is None


def test_a_hopeless_sign_ends_with_a_warning(toy, output):
    toy.sign, toy.operations = 0.0, 1e9
    assert run_job(toy_job(), output).finished
    summary = read_output(output).points[0].summary
    assert summary.energy is None
    assert {"small-sign", "target-out-of-reach"} <= {warning.code for warning in summary.warnings}


def test_a_point_that_was_given_up_finishes_under_a_looser_target(toy, output):
    toy.operations = 1e9
    run_job(toy_job(target_error=1e-6), output)
    given_up = read_output(output).points[0].summary
    assert [warning.code for warning in given_up.warnings] == ["target-out-of-reach"]
    run_job(toy_job(target_error=given_up.error / 2), output)
    summary = read_output(output).points[0].summary
    assert summary.error <= given_up.error / 2
    assert not summary.warnings


def test_an_exact_trial_state_finishes_at_any_target(toy, output):
    toy.scatter = 0.0
    assert run_job(toy_job(target_error=1e-12), output).finished
    summary = read_output(output).points[0].summary
    assert summary.energy == pytest.approx(true_energy(0), abs=1e-9)
    assert summary.total_sweeps < 1000


def test_measurements_that_are_not_numbers_end_the_point(toy, output, monkeypatch):
    def advance(self, state, sweeps):
        return state, np.full((sweeps, 2, 2), np.nan)

    monkeypatch.setattr(ToySampler, "advance", advance)
    assert run_job(toy_job(), output).finished
    assert [each.code for each in read_output(output).points[0].summary.warnings] == ["not-finite"]


def test_neighbouring_seeds_points_and_chains_share_no_stream():
    identities = [point.identity for point in toy_job([0.0, 0.1, 0.2]).points]
    seeds = [point_seed(seed, identity) for seed in range(4) for identity in identities]
    streams = [chain_stream(seed, chain) for seed in seeds for chain in range(16)]
    streams += [pilot for seed in seeds for pilot in np.random.SeedSequence(seed).spawn(16)]
    draws = np.concatenate([np.random.PCG64(stream).random_raw(100) for stream in streams])
    assert len(np.unique(draws)) == len(draws)
