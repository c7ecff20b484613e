"""The scripts' own logic, with stand-ins for SLURM and the program that note their arguments."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

JOBSCRIPTS = Path(__file__).parents[2] / "jobscripts"
AWKWARD = [
    "my scan é; $HOME *.toml",
    "out put.h5",
    "--set",
    'impurities.mutual_coupling="hard-core"',
]
ALLOCATION = {
    "SLURM_JOB_ID": "41",
    "SLURM_JOB_NAME": "my scan",
    "SLURM_JOB_PARTITION": "devel",
    "SLURM_JOB_NUM_NODES": "2",
    "SLURM_NTASKS": "96",
    "SLURM_JOB_ACCOUNT": "project",
}
STARTED = ["--kill-on-bad-exit=1", "python", "-m", "ilmc_hpc"]  # by srun
STAND_IN = """#!/bin/bash
name=${0##*/}
printf '%s\\0' "$@" > "$name.arguments"
case $name in
    squeue) echo "${STATE:-RUNNING} 1:30:00"; exit "${SQUEUE_STATUS:-0}" ;;
    sbatch) echo "$ILMC_MAX_JOBS" > jobs_left ;;
    srun) exit "${RUN_STATUS:-0}" ;;
    python) exit "${STATUS:-0}" ;;
esac
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script, and gives its exit status and the last arguments of each stand-in."""
    venv = tmp_path / "a venv"
    (venv / "bin").mkdir(parents=True)
    for name in ("module", "srun", "sbatch", "squeue", "python", "python3"):
        (venv / "bin" / name).write_text(STAND_IN)
        (venv / "bin" / name).chmod(0o755)

    def run_script(script, *arguments, **variables):
        environment = ALLOCATION | {"PATH": f"{venv}/bin:/usr/bin:/bin", "ILMC_VENV": str(venv)}
        environment |= {"ILMC_JOBSCRIPTS": str(JOBSCRIPTS)} | variables
        command = ["bash", JOBSCRIPTS / script, *arguments]
        status = subprocess.run(command, cwd=tmp_path, env=environment, timeout=60).returncode
        files = tmp_path.glob("*.arguments")
        return status, {file.stem: file.read_text().split("\0")[:-1] for file in files}

    return run_script


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_shellcheck_finds_nothing():
    command = ["shellcheck", "--format=json", *JOBSCRIPTS.glob("*.sh")]
    assert json.loads(subprocess.run(command, capture_output=True).stdout) == []


@pytest.mark.parametrize(
    ("script", "command"),
    [
        ("generic.sh", []),
        ("juwels-run.sh", ["run"]),
        ("juwels-scaling.sh", ["scaling"]),
        ("juwels-paper.sh", ["paper"]),
        ("juwels-hypernuclei.sh", ["hypernuclei", "--cluster"]),
    ],
)
def test_arguments_and_the_exit_status_pass_through_unchanged(run, script, command):
    status, calls = run(script, *AWKWARD, RUN_STATUS="2")
    assert (status, calls["srun"]) == (2, [*STARTED, *command, *AWKWARD])


def test_a_command_without_mpi_runs_once(run):
    status, calls = run("generic.sh", "status", "out.h5", STATUS="3")
    assert (status, calls) == (3, {"python": ["-m", "ilmc_hpc", "status", "out.h5"]})


def test_the_installation_replaces_a_packaging_that_setuptools_cannot_use(run, tmp_path):
    (tmp_path / "a venv/bin/python").write_text('#!/bin/sh\necho "$@" >> calls\n')
    status, _ = run("juwels-install.sh")
    tools, build, doctor = (tmp_path / "calls").read_text().splitlines()
    assert status == 0
    assert ("packaging>=24.2" in tools, "--no-build-isolation" in build) == (True, True)
    assert doctor == "-m ilmc_hpc doctor"


def test_an_unfinished_chain_submits_the_same_job_again(run, tmp_path):
    status, calls = run("juwels-chain.sh", *AWKWARD, STATUS="3")
    assert status == 0
    assert calls["srun"] == [*STARTED, "run", AWKWARD[0], "-o", *AWKWARD[1:]]
    assert calls["python"][2:] == ["status", AWKWARD[1]]
    assert calls["sbatch"] == [
        "--dependency=afterany:41",
        "--job-name=my scan",
        "--partition=devel",
        "--nodes=2",
        "--ntasks=96",
        "--time=1:30:00",
        "--account=project",
        str(JOBSCRIPTS / "juwels-chain.sh"),
        *AWKWARD,
    ]
    assert (tmp_path / "jobs_left").read_text() == "19\n"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"STATUS": "0"}, 0),
        ({"STATUS": "2"}, 2),
        ({"STATUS": "3", "RUN_STATUS": "1"}, 1),
        ({"STATUS": "3", "STATE": "COMPLETING"}, 3),  # a scancel that spared the script
        ({"STATUS": "3", "STATE": "CANCELLED"}, 3),
        ({"STATUS": "3", "SQUEUE_STATUS": "1"}, 3),
        ({"STATUS": "3", "ILMC_MAX_JOBS": "1"}, 3),
        ({"STATUS": "3", "ILMC_MAX_JOBS": "many"}, 2),
        ({"STATUS": "3", "ILMC_JOBSCRIPTS": ""}, 1),
    ],
)
def test_a_chain_ends_when_it_is_finished_fails_or_has_used_its_jobs(run, variables, expected):
    status, calls = run("juwels-chain.sh", *AWKWARD, **variables)
    assert (status, "sbatch" in calls) == (expected, False)
