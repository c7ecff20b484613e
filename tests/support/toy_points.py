"""Random points of the toy method, for calibrating the planner against known limits."""

import math
from unittest import mock

import numpy as np
from support.planning import run_point
from support.toy import Level, ToyMethod, toy_system, true_energy

GAP = 10.0


def random_method(rng, has_competitors=True):
    """Falls of 0.01 to 1 MeV over two to five levels, and noise that grows with the fall."""

    def log_uniform(low, high, size=None):
        return low * (high / low) ** rng.random(size)

    whole = log_uniform(0.01, 1.0)

    def level(height):
        count = rng.integers(2, 6)
        sizes = whole * log_uniform(0.5, 2) * rng.dirichlet(np.ones(count))
        decay = tuple(zip(sizes.tolist(), (GAP * log_uniform(1, 10, count)).tolist(), strict=True))
        sign_steps = log_uniform(40, 400) if rng.random() < 0.5 else math.inf
        return Level(height, decay, sign_steps, GAP)

    heights = [0.0, *log_uniform(0.003, 3, rng.integers(0, 4) * has_competitors).tolist()]
    levels = sorted(map(level, heights), key=lambda each: each.excess(0, 1.0))
    return ToyMethod(
        levels=tuple(levels),
        scatter=whole * log_uniform(0.3, 3),
        memory=rng.uniform(0, 0.8),
        warm_up=16,
        operations=2e6,
        pilot_steps=0,
    )


def run_toy(method, **options):
    with mock.patch("ilmc_hpc.sampling.method.method_for", return_value=method):
        run = run_point(toy_system(), **options)
        return run, run.report


def codes_of(report):
    return [each.code for each in report.summary.warnings]


def pull_of(summary):
    return (summary.energy - true_energy(0)) / summary.error


def random_points(seeds, target_error, has_competitors=True):
    """The run and the report of each."""
    for seed in seeds:
        method = random_method(np.random.default_rng(seed), has_competitors)
        yield run_toy(method, seed=seed, target_error=target_error)
