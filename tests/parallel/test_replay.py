"""The benchmark that estimates many ranks drives rank 0's real code, and must keep up with it."""

import pytest
from support.toy import toy_job

from benchmarks.recording import record
from benchmarks.replaying import CROSSING_SECONDS, CROSSINGS_A_STAGE, Replay


@pytest.mark.parametrize("growth", [None, 100.0])
def test_a_recorded_job_is_replayed_to_its_end_with_the_measured_latency(toy, growth):
    points = record(toy_job([0.0, 0.1], target_error=0.05)).points
    replay = Replay(points, 512, growth, delay=1).run()
    assert replay.job_state.finished
    latency = 9 * CROSSINGS_A_STAGE["synchronisations"] * CROSSING_SECONDS[1]
    assert replay.seconds["synchronisations"] > (replay.synchronisations - 1) * latency > 0
