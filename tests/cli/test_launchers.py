"""Which processes work and speak, under each kind of launcher."""

import os
import subprocess
import sys

import pytest
from support.commands import start
from support.launch import PATIENCE, clean_environment, launcher

from ilmc_hpc.parallel.world import launcher_mismatch

SRUN = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
INIT = [sys.executable, "-m", "ilmc_hpc", "init"]
RANK = "$PMI_RANK$OMPI_COMM_WORLD_RANK"
SHELL = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "1"}


def under_launcher(folder, *command):
    return subprocess.run(
        command,
        cwd=folder,
        env=clean_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


@pytest.mark.parametrize(
    "variables",
    [
        SRUN,
        SRUN | {"PMIX_RANK": "1", "SLURM_TASK_PID": str(os.getpid())},
        SRUN | {"PMI_RANK": "1", "MPI_LOCALRANKID": "1"},  # ParaStation's srun
        SRUN | {"PMIX_RANK": "1", "OMPI_COMM_WORLD_RANK": "1"},  # the same, with PMIx
        {"PMI_RANK": "3"},
        {"PALS_RANKID": "3"},
    ],
)
def test_no_variable_makes_a_command_skip_its_work(ilmc, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    for words in (["status", "missing.h5"], ["status", "--nonsense"], ["run", "--nonsense"]):
        result = ilmc(*words)
        assert (result.returncode, words[1] in result.stderr) == (2, True)
    assert (ilmc("init").returncode, os.listdir()) == (0, ["ilmc.toml"])


def test_every_task_may_write_the_same_input(ilmc):
    assert [ilmc("init").returncode, ilmc("init").returncode] == [0, 0]
    assert ilmc("init", "polaron").returncode == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.both_environments
def test_a_command_that_mpirun_gives_to_every_rank_is_done_once(tmp_path):
    result = start(tmp_path, "init", ranks=3)
    assert (result.returncode, result.stdout.count("Wrote")) == (0, 1)


@pytest.mark.both_environments
@pytest.mark.parametrize(
    "farm",
    [
        [*launcher(2), "sh", "-c", f'exec "$0" -m ilmc_hpc init -o {RANK}.toml', sys.executable],
        [*launcher(2), "sh", "-c", f'mkdir {RANK}; cd {RANK}; exec "$@"', "sh", *INIT],
        [*launcher(1), *INIT, "-o", "a.toml", ":", "-n", "1", *INIT, "-o", "b.toml"],
    ],
    ids=["own arguments", "own folders", "own commands"],
)
def test_every_rank_of_a_farm_under_mpirun_works(tmp_path, farm):
    result = under_launcher(tmp_path, *farm)
    assert (result.returncode, len(list(tmp_path.rglob("*.toml")))) == (0, 2), result.stderr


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
    command = [*launcher(1), *program, "a.h5", ":", "-n", "1", *program, "b.h5"]
    result = under_launcher(tmp_path, *command)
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
