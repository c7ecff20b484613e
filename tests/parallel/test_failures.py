"""Real processes under a real launcher, which are signalled, killed, or starved of disk."""

import json
import os
import random
import signal
import time

import pytest
from support.fingerprints import fingerprint
from support.launch import launch, started
from support.toy import toy_job

from ilmc_hpc.parallel import run_job, world
from ilmc_hpc.storage import read_output

pytestmark = pytest.mark.usefixtures("toy")
SCAN = [0.0, 0.1]
FIXED = {"chains": 5, "sweeps_per_chain": 2000}
ENDLESS = {"chains": 2, "sweeps_per_chain": 10**9, "checkpoint_interval": "0.05 s"}
SLOW = {"sweep_delay": 1e-3, "step_delay": 0.03}


def stored_sweeps(output):
    points = read_output(output).points if output.exists() else ()
    return sum(point.summary.total_sweeps for point in points if point.summary)


def drafts(output):
    return set(output.parent.glob(".*.draft"))


def assert_resumes_to_the_same_bits(output):
    job = toy_job(SCAN, **FIXED)
    assert run_job(job, output).finished
    run_job(job, output.with_name("undisturbed.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("undisturbed.h5"))


def freeze_in_a_write(job, output, old_drafts, chance):
    """Stops the ranks while a draft exists, however slowly this process is scheduled."""
    while True:
        job.wait_until(lambda: drafts(output) - old_drafts)
        time.sleep(chance.uniform(0, 0.02))
        job.signal_ranks(signal.SIGSTOP)
        time.sleep(0.05)  # for a rename that is under way
        if drafts(output) - old_drafts:
            return
        job.signal_ranks(signal.SIGCONT)


def kill_repeatedly(output, kills):
    """Every other kill comes during a write. Half hit all ranks, and half only one."""
    chance, sweeps = random.Random(kills), 0
    run, toy = FIXED | {"checkpoint_interval": "0.05 s"}, SLOW | {"sweep_delay": kills * 5e-4}
    for kill in range(kills):
        ranks, old_drafts = (2, 3, 0)[kill % 3], drafts(output)
        with started(output, ranks, slow_writes=0.002, couplings=SCAN, run=run, toy=toy) as job:
            pids = job.pids()
            job.wait_until(lambda: drafts(output) - old_drafts)  # noqa: B023
            time.sleep(chance.uniform(0, 0.6))
            if kill % 2:
                freeze_in_a_write(job, output, old_drafts, chance)
            sweeps = max(sweeps, stored_sweeps(output))
            if kill % 4 < 2:
                os.kill(chance.choice(pids), signal.SIGKILL)
                job.signal_ranks(signal.SIGCONT)
            else:
                job.signal_ranks(signal.SIGKILL)
            assert job.finish().returncode != 0
        if kill % 4 == 3:
            assert drafts(output) - old_drafts
        assert stored_sweeps(output) >= sweeps
    assert_resumes_to_the_same_bits(output)


@pytest.mark.both_environments
def test_kills_at_random_moments_change_no_bit(output):
    kill_repeatedly(output, 4)


@pytest.mark.long
@pytest.mark.both_environments
def test_many_kills_change_no_bit(output):
    kill_repeatedly(output, 30)


@pytest.mark.parametrize(
    "starved_rank",
    [
        pytest.param(0, marks=pytest.mark.both_environments),
        pytest.param(1, marks=pytest.mark.mpio),
    ],
)
def test_a_full_disk_ends_the_job_and_keeps_the_last_checkpoint(output, starved_rank):
    for path in (output, output.with_name("undisturbed.h5")):
        run_job(toy_job(SCAN, chains=1, sweeps_per_chain=100), path)
    limits = {starved_rank: output.stat().st_size // 2}
    result = launch(output, 2, couplings=SCAN, run=FIXED, file_limits=limits)
    assert result.returncode == 1
    assert result.stderr.count(f"Cannot write {output}") == 1
    assert stored_sweeps(output) == 200
    assert not drafts(output)
    assert_resumes_to_the_same_bits(output)


@pytest.mark.both_environments
def test_one_failing_rank_ends_the_job_with_its_message(output):
    result = launch(output, 3, run={"sweeps_per_chain": 10**9}, failing_rank=1)
    assert result.returncode == 1
    assert "Rank 1 of 3 failed" in result.stderr
    assert result.stderr.count("ZeroDivisionError: the determinant vanished") == 1
    assert not read_output(output).finished


@pytest.mark.both_environments
def test_sigusr1_to_the_launcher_stops_the_job_with_every_sweep_stored(output):
    with started(output, 2, run=ENDLESS, toy=SLOW) as job:
        job.wait_until(lambda: stored_sweeps(output), 0.05)  # which reads a running job's file
        job.process.send_signal(signal.SIGUSR1)
        result = job.finish()
    assert result.returncode == 0, result.stderr
    outcome = json.loads(result.stdout[result.stdout.index("{") :])
    assert outcome["reason"] == "signal"
    assert stored_sweeps(output) == outcome["progress"]["points"][0]["sweeps"]


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 2), (signal.SIGINT, 0)])
def test_a_signal_to_one_rank_stops_them_all(output, number, ranks):
    with started(output, ranks, run=ENDLESS, toy=SLOW) as job:
        job.wait_until(lambda: stored_sweeps(output), 0.05)
        os.kill(job.pids()[-1], number)
        result = job.finish()
    assert result.returncode == 0, result.stderr
    assert stored_sweeps(output) == json.loads(result.stdout)["progress"]["points"][0]["sweeps"]


@pytest.mark.both_environments
def test_a_signal_to_one_rank_does_not_wait_for_the_end_of_the_interval(output):
    """The interval has no end. Rank 0 must pass the signal on, whether it works or waits."""
    run = {"chains": 2, "sweeps_per_chain": 10**9, "time_steps": 50}
    result = launch(output, 3, run=run, signalled_rank=2)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["reason"] == "signal"


def test_a_rank_that_cannot_read_its_piece_does_not_hang_the_checkpoint(output):
    """The colon makes rank 0 write for all."""
    result = launch(output.with_name("a:b.h5"), 2, run=FIXED, unreadable_rank=1)
    assert result.returncode == 1
    assert "Input/output error" in result.stderr


def test_the_later_of_two_jobs_on_one_file_gives_way(output):
    run = FIXED | {"checkpoint_interval": "0.05 s"}
    options = {"couplings": SCAN, "run": run, "toy": {"sweep_delay": 0.002}}
    with started(output, 0, **options) as first:
        first.wait_until(lambda: stored_sweeps(output), 0.05)
        with started(output, 0, **options) as second:
            while first.process.poll() is None and second.process.poll() is None:
                assert stored_sweeps(output)
                time.sleep(0.02)
            # The first gives way only if it stalled while the second got further.
            loser, winner = (first, second) if second.process.poll() is None else (second, first)
            result = loser.finish()
            assert result.returncode == 1
            assert "Another job is writing" in result.stderr
            winner.signal_ranks(signal.SIGUSR1)
            assert winner.finish().returncode == 0
    assert_resumes_to_the_same_bits(output)


def test_programs_that_a_wrong_launcher_started_refuse_to_run(output):
    result = launch(output, 0, environment={"SLURM_STEP_NUM_TASKS": "4"})
    assert result.returncode == 1
    assert "started 4 processes (SLURM_STEP_NUM_TASKS)" in result.stderr
    assert not output.exists()


@pytest.mark.parametrize(
    ("size", "environment", "is_wrong"),
    [
        (1, {"PMI_SIZE": "4"}, True),
        (1, {"OMPI_COMM_WORLD_SIZE": "2"}, True),
        (4, {"PMI_SIZE": "4"}, False),
        (1, {"SLURM_NTASKS": "48"}, False),
        (1, {"PMI_SIZE": "1", "SLURM_STEP_NUM_TASKS": "2"}, False),
        (96, {"SLURM_STEP_NUM_TASKS": "2"}, False),
    ],
)
def test_which_launches_are_wrong(size, environment, is_wrong):
    assert bool(world.launcher_mismatch(size, environment)) == is_wrong
