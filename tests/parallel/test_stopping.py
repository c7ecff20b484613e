"""Deadlines, on a clock that the toy's sweeps advance, so that no test depends on speed."""

import gc
import os
import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.fingerprints import fingerprint
from support.toy import toy_job

from ilmc_hpc.parallel import run_job
from ilmc_hpc.parallel.stopping import STOP_SIGNALS, StopFlag, signals_caught, slurm_seconds_left
from ilmc_hpc.storage import read_output, writing

ENDLESS = {"chains": 2, "sweeps_per_chain": 10**9}


@pytest.fixture
def clock(monkeypatch, toy):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    for name in ("SLURM_JOB_ID", "SLURM_JOB_END_TIME"):
        monkeypatch.delenv(name, raising=False)
    toy.sweep_delay, toy.step_delay = 0.5, 1.0
    return time.monotonic


def test_the_time_limit_is_kept_and_loses_no_sweep(clock, output):
    outcome = run_job(toy_job(max_time="100 s", **ENDLESS), output)
    assert outcome.reason == "time-limit"
    assert 95 < clock() < 100
    (point,) = read_output(output).points
    assert not point.finished
    assert (
        point.summary.total_sweeps == outcome.sweeps - 2 * 30 == outcome.progress.points[0].sweeps
    )


def test_each_run_has_its_own_time_from_its_own_start(clock, toy, output, tmp_path):
    job = toy_job(max_time="60 s", chains=2, sweeps_per_chain=100)
    time.sleep(20)
    assert run_job(job, output, started=0.0).reason == "time-limit"
    assert 55 < clock() < 60
    assert [run_job(job, output).reason for _ in range(2)] == ["time-limit", "finished"]
    toy.sweep_delay = 0
    run_job(job, tmp_path / "at once.h5")
    assert fingerprint(output) == fingerprint(tmp_path / "at once.h5")


def test_a_preparation_longer_than_the_limit_gets_done_over_several_runs(clock, toy, output):
    toy.pilot_steps, toy.sweep_delay = 20, 0
    job, reasons = toy_job(max_time="10 s"), []
    for _ in range(3):
        start = clock()
        reasons.append(run_job(job, output).reason)
        assert clock() - start < 10
    assert reasons == ["time-limit", "time-limit", "finished"]


def test_a_time_limit_finds_every_point_begun(clock, toy, output):
    toy.sweep_delay = 0.02
    run_job(toy_job([0.0, 0.1, 0.2], max_time="30 s", target_error=1e-9), output)
    for point in read_output(output).points:
        assert point.summary.energy is not None
        assert "target-out-of-reach" in [warning.code for warning in point.summary.warnings]
        assert not point.finished


def test_the_time_limit_allows_for_a_file_that_has_grown(clock, toy, output, monkeypatch):
    put, toy.sweep_delay, toy.step_delay = writing._put, 0.1, 0.0
    monkeypatch.setattr(writing, "_put", lambda *piece: (time.sleep(0.05), put(*piece)))
    job = toy_job([index / 100 for index in range(30)], max_time="200 s", **ENDLESS)
    outcome = run_job(job, output)
    assert (outcome.reason, outcome.progress.checkpoints) == ("time-limit", 2)
    assert 150 < clock() < 200


def test_checkpoints_come_at_their_interval_and_can_be_read_meanwhile(clock, output):
    ages = []

    def look(progress):
        summary = read_output(output).points[0].summary
        ages.append((progress.points[0].sweeps - (summary.total_sweeps if summary else 0)) * 0.5)

    job = toy_job(max_time="200 s", checkpoint_interval="30 s", **ENDLESS)
    outcome = run_job(job, output, progress=look)
    assert 15 < max(ages) <= 30
    assert outcome.progress.checkpoints == 8  # the first, the last, and six between


def test_memory_and_file_stay_bounded_for_24_hours(clock, toy, output, monkeypatch):
    toy.sweep_delay, usage = 150.0, {}

    def look(progress):
        hour = int(progress.elapsed_seconds // 3600)
        if hour in (13, 23) and hour not in usage:
            gc.collect()
            memory = tracemalloc.get_traced_memory()[0]
            usage[hour] = np.array([memory, output.stat().st_size, len(os.listdir("/dev/fd"))])

    # Analysing after every sweep, as a free review would invite, only slows the test.
    monkeypatch.setattr("ilmc_hpc.parallel.pacing.Pace.affords_review", False)
    job = toy_job(max_time="24 h", checkpoint_interval="2 h", chains=1, sweeps_per_chain=10**9)
    tracemalloc.start()
    try:
        assert run_job(job, output, progress=look).sweeps > 550
    finally:
        tracemalloc.stop()
    memory, file_size, descriptors = usage[23] - usage[13]
    assert memory < 24_000  # a leak of 100 bytes a meeting would exceed this
    assert file_size < 1000
    assert descriptors == 0


def test_the_time_remaining_is_what_the_sweeps_take(clock, output):
    outcome = run_job(toy_job(max_time="100 s", chains=2, sweeps_per_chain=1000), output)
    assert outcome.progress.remaining_seconds == pytest.approx(0.5 * (2060 - outcome.sweeps))


def test_the_run_ends_before_slurm_ends_it(clock, output, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1e9 + clock())
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(10**9 + 200))
    assert run_job(toy_job(max_time="1 h", **ENDLESS), output).reason == "time-limit"
    assert 170 < clock() <= 180


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("77 4:05", 245),
        ("77 2:00:01", 7201),
        ("78 0:10\n77 1-00:00:00", 86400),
        ("77 UNLIMITED", None),
        ("77 INVALID", None),
        ("", None),
    ],
)
def test_an_older_slurm_is_asked_for_the_time_left(tmp_path, answer, seconds):
    squeue = tmp_path / "squeue"
    squeue.write_text(f"#!/bin/sh\necho '{answer}'\n")
    squeue.chmod(0o755)
    environment = {"PATH": str(tmp_path), "SLURM_JOB_ID": "77", "SLURM_JOB_END_TIME": "12"}
    assert slurm_seconds_left(environment) == seconds


def test_without_slurm_there_is_no_end(tmp_path):
    assert slurm_seconds_left({}) is None
    assert slurm_seconds_left({"PATH": str(tmp_path), "SLURM_JOB_ID": "77"}) is None


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_raises_the_flag_and_the_old_handler_returns(number):
    before = signal.getsignal(number)
    with signals_caught() as flag:
        assert not flag.is_raised
        signal.raise_signal(number)
        assert flag.is_raised
    assert signal.getsignal(number) == before


def test_a_signal_that_was_blocked_during_start_up_stops_the_run(toy, output):
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        signal.raise_signal(signal.SIGUSR1)
        assert run_job(toy_job(**ENDLESS), output).reason == "signal"
    finally:
        assert signal.SIGUSR1 in signal.pthread_sigmask(signal.SIG_SETMASK, before)


def test_only_a_later_second_interrupt_is_not_put_off(clock):
    flag = StopFlag()
    flag.receive(signal.SIGINT, None)
    flag.receive(signal.SIGINT, None)
    time.sleep(5)
    flag.receive(signal.SIGTERM, None)
    with pytest.raises(KeyboardInterrupt):
        flag.receive(signal.SIGINT, None)


def test_a_job_runs_outside_the_main_thread(toy, output):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run_job, toy_job(target_error=0.1), output).result().finished
