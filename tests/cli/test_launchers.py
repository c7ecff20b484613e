"""Which process speaks, under the variables that each launcher sets."""

import os
import subprocess
import sys

import pytest
from support.commands import start
from support.launch import PATIENCE, clean_environment, launcher

from ilmc_hpc.parallel.world import launcher_mismatch

SRUN = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
SHELL = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "1"}


@pytest.mark.parametrize(
    ("variables", "speaks"),
    [
        (SRUN, True),
        (SRUN | {"PMI_RANK": "1"}, True),
        (SRUN | {"PMIX_RANK": "1"}, True),
        (SRUN | {"PMI_RANK": "1", "MPI_LOCALRANKID": "0"}, False),  # mpirun within a SLURM job
        (SRUN | {"PMI_RANK": "0", "MPI_LOCALRANKID": "0"}, True),
        (SRUN | {"OMPI_COMM_WORLD_RANK": "1"}, False),
        ({"PMI_RANK": "3"}, False),
        ({"PALS_RANKID": "3"}, False),
        ({"PALS_RANKID": "0"}, True),
    ],
)
def test_a_task_of_srun_answers_for_itself(ilmc, monkeypatch, variables, speaks):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    for words in (["status", "missing.h5"], ["status", "--nonsense"]):
        result = ilmc(*words)
        assert (result.returncode, words[1] in result.stderr) == (2 * speaks, speaks)


@pytest.mark.parametrize(
    ("step", "is_the_task", "speaks"),
    [("ilmc", True, False), ("bash", True, True), ("", True, True), ("ilmc", False, True)],
)
def test_only_the_first_task_works_if_srun_started_the_program(
    ilmc, monkeypatch, tmp_path, step, is_the_task, speaks
):
    (squeue := tmp_path / "squeue").write_text(f"#!/bin/sh\necho {step}\n")
    squeue.chmod(0o755)
    task = {"PATH": str(tmp_path), "SLURM_TASK_PID": str(os.getpid() if is_the_task else 1)}
    for name, value in (SRUN | task).items():
        monkeypatch.setenv(name, value)
    assert ilmc("status", "missing.h5").returncode == 2 * speaks
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert ilmc("status", "missing.h5").returncode == 2


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        (SRUN, "its own srun"),
        (SHELL, None),
        (SHELL | {"SLURM_TASK_PID": "ours"}, "srun --mpi=list"),
        (SHELL | {"PMI_SIZE": "2"}, "own mpirun"),
        ({"PALS_LOCAL_SIZE": "12"}, "own mpirun"),
    ],
)
def test_only_a_command_in_a_shell_may_be_alone(variables, remedy):
    pid = str(os.getpid())
    problem = launcher_mismatch(1, {k: v.replace("ours", pid) for k, v in variables.items()})
    assert remedy in problem if remedy else problem is None


def test_a_task_that_cannot_reach_the_others_says_so(tmp_path):
    result = start(tmp_path, "run", **SRUN)
    assert (result.returncode, "its own srun" in result.stderr) == (1, True)


@pytest.mark.both_environments
def test_ranks_with_different_commands_are_refused(tmp_path):
    program = [sys.executable, "-m", "ilmc_hpc", "run", "-o"]
    result = subprocess.run(
        [*launcher(1), *program, "a.h5", ":", "-n", "1", *program, "b.h5"],
        cwd=tmp_path,
        env=clean_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (result.returncode, result.stderr.count("rank 1 as `ilmc run -o b.h5`")) == (2, 1)
    assert not os.listdir(tmp_path)


def test_accelerate_is_held_to_one_thread_before_numpy_loads(tmp_path):
    program = (
        "import atexit, os, sys; from ilmc_hpc.cli import main; "
        "atexit.register(lambda: print(os.environ['VECLIB_MAXIMUM_THREADS'], 'numpy' in sys.modules"
        ")); main()"
    )
    result = start(tmp_path, "--version", program=("-c", program), VECLIB_MAXIMUM_THREADS="8")
    assert result.stdout.splitlines()[-1] == "1 False"
