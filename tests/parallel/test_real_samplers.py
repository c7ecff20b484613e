"""The promise of identical bits, kept by the driver and the real samplers together."""

import signal

import pytest
from support.launch import completed, started
from support.fingerprints import fingerprint

from ilmc_hpc import make_job, solve_exactly
from ilmc_hpc.parallel import run_job
from ilmc_hpc.storage import read_output
from ilmc_hpc.storage.reading import Checkpoint

SMALL = {"lattice.size": 4, "state": {"momentum": [0, 0, 0], "exchange": 1}, "run.seed": 3}


@pytest.mark.parametrize(
    "bath",
    [{"particles": 2}, {"particles": [1, 1], "mutual_coupling": -0.2}],
    ids=["worldlines", "fields"],
)
def test_a_kill_and_other_ranks_change_no_bit(output, bath):
    effort = {"run.chains": 3, "run.sweeps_per_chain": 300, "run.time_steps": 40}
    settings = SMALL | effort | {"bath": bath}

    def has_notes_or_plan():
        with Checkpoint(output) as file:
            return file.arrays(0, "notes") or file.arrays(0, "plan")

    for ranks, is_due in ((0, has_notes_or_plan), (2, lambda: read_output(output).points[0].bins)):
        with started(output, ranks, real=settings | {"run.checkpoint_interval": "0.1 s"}) as job:
            job.wait_until(output.exists)
            job.wait_until(is_due, pause=0.1)
            job.signal_ranks(signal.SIGKILL)
    assert completed(output, 3, real=settings)["reason"] == "finished"
    run_job(make_job(settings), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))


@pytest.mark.long
@pytest.mark.both_environments
def test_512_chains_on_32_ranks_give_the_exact_energy(output):
    settings = SMALL | {"run.chains": 512, "run.sweeps_per_chain": 16}
    assert completed(output, 32, real=settings)["progress"]["ranks"] == 32
    (point,) = read_output(output).points
    assert [bins.sweeps for bins in point.bins] == [16] * 512
    assert len({bins.sums.tobytes() for bins in point.bins}) == 512
    miss = abs(point.summary.energy - solve_exactly(make_job(settings))[0].energy)
    assert miss < min(4 * point.summary.error, 0.05)
    run_job(make_job(settings), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))
