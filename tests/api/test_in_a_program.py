"""What `run` does to the program around it: its signals, its paths and its MPI."""

import os
import signal

import pytest
from support.commands import start
from support.toy import ToySampler, toy_job

import ilmc_hpc as ilmc

ENDLESS = {"chains": 2, "sweeps_per_chain": 10**9}
# The last rank gets SIGTERM in its first sweeps.
TERMINATED = f"""
import signal, sys, ilmc_hpc as ilmc
from mpi4py.MPI import COMM_WORLD as world
from support.toy import ToyMethod, ToySampler, toy_job
from ilmc_hpc.cli import main
from ilmc_hpc.sampling import method as methods

methods.method_for, advance = lambda system: ToyMethod(), ToySampler.advance
if world.rank == world.size - 1:
    ToySampler.advance = lambda *given: signal.raise_signal(signal.SIGTERM) or advance(*given)
job = toy_job(**{ENDLESS})
"""
LOOP = "for name in 'first.h5', 'second.h5': ilmc.run(job, name, progress=True)"
POOL = f"""
import multiprocessing, os, time, ilmc_hpc as ilmc
from support.toy import ToyMethod, toy_job
from ilmc_hpc.sampling import method as methods

def work(name):
    methods.method_for = lambda system: ToyMethod()
    ilmc.run(toy_job(**{ENDLESS}), name)

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.map_async(work, ["first.h5", "second.h5"])
        while not os.path.exists("first.h5"):
            time.sleep(0.05)
"""


@pytest.mark.both_environments
@pytest.mark.parametrize("ranks", [0, 2])
def test_sigterm_ends_a_loop_over_runs_once_the_file_is_written(tmp_path, ranks):
    result = start(tmp_path, ranks=ranks, program=("-c", TERMINATED + LOOP))
    assert result.returncode != 0 if ranks else result.returncode == -signal.SIGTERM
    assert "Everything is saved in first.h5" in result.stderr
    assert os.listdir(tmp_path) == ["first.h5"]
    assert ilmc.load_results(tmp_path / "first.h5")[0].energy is not None


def test_a_process_pool_can_end_its_workers(tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    assert start(tmp_path, program=("pool.py",)).returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["first.h5", "pool.py"]


def test_a_program_with_its_own_handler_of_sigterm_gets_the_results(toy, output, monkeypatch):
    def advance(*given, original=ToySampler.advance):
        signal.raise_signal(signal.SIGTERM)
        return original(*given)

    monkeypatch.setattr(ToySampler, "advance", advance)
    seen = []
    before = signal.signal(signal.SIGTERM, lambda *_: seen.append(ilmc.load_results(output)))
    try:
        results = ilmc.run(toy_job(**ENDLESS), output)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (results.signalled, results.finished, seen) == (True, False, [results])


def test_the_command_line_prints_its_results_and_exits_0_after_sigterm(tmp_path):
    result = start(tmp_path, program=("-c", TERMINATED + "sys.exit(main())"))
    assert (result.returncode, "Stopped on a signal" in result.stderr) == (0, True)
    assert "Energy" in result.stdout


def test_the_home_folder_is_understood(toy, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    results = ilmc.run(toy_job(target_error=0.1), "~/out.h5")
    assert results.path == tmp_path / "out.h5"


@pytest.mark.both_environments
@pytest.mark.parametrize(
    ("before", "level"),
    [("", "SERIALIZED"), ("import mpi4py; mpi4py.rc.thread_level = 'multiple'", "MULTIPLE")],
)
def test_mpi_is_not_asked_for_concurrent_threads(tmp_path, before, level):
    script = (
        f"{before}\nimport ilmc_hpc\nilmc_hpc.on_root(int)\nfrom mpi4py import MPI\n"
        f"assert MPI.Query_thread() == MPI.THREAD_{level}"
    )
    result = start(tmp_path, ranks=1, program=("-c", script))
    assert result.returncode == 0, result.stderr
