import dataclasses
import json

import numpy as np
import pytest
from support.synthetic import ENERGY, INVERSE_TIME_STEP, binned, fall_at, rows_from

from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import summarize

TIME_STEPS = 320


def summary_of(terms, noise=1.0, sweeps=1000):
    rng = np.random.default_rng(4)
    rows = rows_from(
        noise * rng.normal(size=(4, sweeps)), energy=ENERGY + fall_at(TIME_STEPS, terms)
    )
    chains = [*binned(rows[:, :, None]), Bins.empty((1, 2))]
    return summarize(chains, INVERSE_TIME_STEP, TIME_STEPS)


def test_a_healthy_point_reports_its_energy_and_meets_its_target():
    summary = summary_of([(5, 15)])
    assert summary.error < 0.035
    assert abs(summary.energy - ENERGY) < min(4 * summary.error, 0.07)
    assert (summary.total_sweeps, summary.warnings) == (4000, ())
    assert dataclasses.astuple(summary.projected) == (TIME_STEPS, summary.energy, summary.error)
    assert summary.meets(0.03)
    assert not summary.meets(0.01)
    json.dumps(dataclasses.asdict(summary), allow_nan=False)


def test_zero_variance_finishes_clean():
    summary = summary_of([], noise=0.0, sweeps=8)
    assert summary.meets(1e-6)
    assert summary.warnings == ()


def test_a_small_error_from_few_samples_does_not_meet_the_target():
    assert not summary_of([], sweeps=5).meets(10.0)


@pytest.mark.parametrize("chains", [[], [Bins.empty((2, 2))]])
def test_no_data_is_no_number(chains):
    summary = summarize(chains, INVERSE_TIME_STEP, TIME_STEPS)
    assert (summary.energy, summary.total_sweeps) == (None, 0)
    assert [warning.code for warning in summary.warnings] == ["too-few-samples"]
