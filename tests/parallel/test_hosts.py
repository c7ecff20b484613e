"""Real jobs on four hosts, which are network namespaces of this machine with TCP between them."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.fingerprints import fingerprint, sweeps_made
from support.launch import completed, started
from support.toy import toy_job

from benchmarks.hosts import obstacle, running_hosts, traffic
from ilmc_hpc import make_job
from ilmc_hpc.parallel import run_job
from ilmc_hpc.parallel.world import sleep_until
from ilmc_hpc.storage import read_output

pytestmark = [pytest.mark.long, pytest.mark.both_environments]

HOSTS = 4
BOTH_METHODS = {
    "lattice.size": 3,
    "bath.mutual_coupling": -0.2,
    "state": {"momentum": [0, 0, 0], "exchange": 1},
    "run": {"seed": 3, "chains": 6, "sweeps_per_chain": 100, "checkpoint_interval": "1 s"},
    "scan": {"bath.particles": [2, [1, 1]]},
}


@pytest.fixture(scope="module", params=[0, 1], ids=["no delay", "1 ms"])
def on_hosts(request):
    if reason := obstacle():
        pytest.skip(reason)
    with running_hosts(HOSTS, request.param) as prefix:
        yield prefix


@pytest.fixture(scope="module")
def bits_of_one_rank(tmp_path_factory):
    output = tmp_path_factory.mktemp("alone") / "out.h5"
    return fingerprint(run_job(make_job(BOTH_METHODS), output).output)


def host_name(pid):
    command = ["nsenter", f"--target={pid}", "--uts", "hostname"]
    return subprocess.check_output(command, text=True).strip()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_four_hosts_give_the_bits_of_one_rank(on_hosts, bits_of_one_rank, output):
    with started(output, HOSTS, prefix=on_hosts, real=BOTH_METHODS) as job:
        pids = job.pids()
        assert [host_name(pid) for pid in pids] == ["host1", "host2", "host3", "host4"]
        at_start = {pid: traffic(pid)[0] for pid in pids}
        job.wait_until(lambda: all(traffic(pid)[0] > at_start[pid] + 10**4 for pid in pids))
        result = job.finish()
    assert result.returncode == 0, result.stderr
    assert [point.plan.method for point in read_output(output).points] == ["worldlines", "fields"]
    assert fingerprint(output) == bits_of_one_rank


@pytest.mark.parametrize("killed_rank", [0, 2])
def test_a_killed_rank_ends_the_job_and_loses_one_interval_at_most(
    on_hosts, toy, output, killed_rank
):
    """The toy's sweeps sleep, so a slow machine can only make fewer of them in an interval."""
    sweep_seconds, interval, step_seconds = 0.005, 2.0, 0.05
    sweeps_an_interval = HOSTS * (interval + step_seconds) / sweep_seconds
    effort, log = {"chains": 8, "sweeps_per_chain": 3000, "time_steps": 50}, output.with_name("log")
    log.touch()

    def stored():
        return sum(sweeps_made(output)) if output.exists() else 0

    def unsaved():
        return sum(map(int, log.read_text().split())) - stored()

    options = {"run": effort | {"checkpoint_interval": f"{interval} s"}, "sweep_log": str(log)}
    slow = {"sweep_delay": sweep_seconds}
    with started(output, HOSTS, prefix=on_hosts, toy=slow, **options) as job:
        pids = job.pids()
        job.wait_until(lambda: stored() > sweeps_an_interval, 0.1)
        job.wait_until(lambda: unsaved() > sweeps_an_interval / 2, 0.1)
        os.kill(pids[killed_rank], signal.SIGKILL)
        assert job.finish().returncode != 0
    assert sleep_until(lambda: not any(map(is_running, pids)), timeout=60)
    assert not read_output(output).finished
    assert unsaved() <= sweeps_an_interval

    assert completed(output, HOSTS, prefix=on_hosts, run=effort)["reason"] == "finished"
    run_job(toy_job(**effort), output.with_name("alone.h5"))
    assert fingerprint(output) == fingerprint(output.with_name("alone.h5"))
