"""The scripts as they ship, under a real SLURM, on two ranks. Only `module` is a stand-in."""

import csv
import os
import sys
from pathlib import Path

import pytest
from support.slurm import obstacle, running_slurm

import ilmc_hpc as ilmc
from ilmc_hpc.storage import read_output

pytestmark = pytest.mark.long

JOBSCRIPTS = Path(__file__).parents[2] / "jobscripts"
INPUT, OUTPUT = "my scan é.toml", "my scan é.h5"
JOB = """
lattice.size = 4
bath.particles = 1
[run]
seed = 1
chains = 2
trial = "plane-wave"
time_steps = 40
checkpoint_interval = "2 s"
sweeps_per_chain = {sweeps}
"""
FEW, ENDLESS = 100, 10**9


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if reason := obstacle():
        pytest.skip(reason)
    tools = tmp_path_factory.mktemp("tools")
    (tools / "module").write_text("#!/bin/sh\n")
    (tools / "module").chmod(0o755)
    environment = {
        "PATH": os.pathsep.join([str(tools), f"{sys.prefix}/bin", os.environ["PATH"]]),
        "ILMC_JOBSCRIPTS": str(JOBSCRIPTS),
        "ILMC_VENV": sys.prefix,
        "PYTHONPATH": str(Path(ilmc.__file__).parents[1]),
    }
    with running_slurm(environment) as running:
        yield running


class Folder:
    """Where a test submits its jobs."""

    def __init__(self, slurm, path):
        self.slurm, self.path, self.output = slurm, path, path / OUTPUT

    def ask_for(self, sweeps):
        (self.path / INPUT).write_text(JOB.format(sweeps=sweeps))

    def submit(self, script, *arguments, minutes=10):
        options = [
            "--parsable",
            "--account=project",
            "--nodes=1",
            "--ntasks=2",
            f"--time={minutes}",
        ]
        command = ["sbatch", *options, JOBSCRIPTS / script, *arguments]
        return int(self.slurm.call(*command, folder=self.path))

    def log(self, job):
        return "".join(path.read_text() for path in self.path.glob(f"*-{job}.log"))

    def wait_for(self, job, state="COMPLETED"):
        self.slurm.wait_until(lambda: self.slurm.has_ended(job))
        assert self.slurm.jobs()[job] == state, self.log(job)

    def wait_until(self, job, condition):
        self.slurm.wait_until(lambda: condition() or self.slurm.has_ended(job))
        assert condition(), self.log(job)

    def prepare_endless_job(self):
        """A short run comes first, since the pilots for an endless one would outlast the test."""
        self.ask_for(FEW)
        self.wait_for(self.submit("generic.sh", "run", INPUT))
        assert self.sweeps() == [FEW, FEW]
        self.ask_for(ENDLESS)

    def sweeps(self):
        """Of each chain, at the last checkpoint."""
        chains = read_output(self.output).points[0].bins if self.output.exists() else ()
        return [chain.sweeps for chain in chains]


@pytest.fixture
def folder(slurm, tmp_path):
    yield Folder(slurm, tmp_path)
    slurm.call("scancel", "--partition=batch")
    slurm.call("scontrol", "update", "PartitionName=batch", "State=UP")


def test_a_chain_stops_before_its_limit_and_its_successor_finishes(slurm, folder):
    folder.prepare_endless_job()
    first = folder.submit("juwels-chain.sh", INPUT, OUTPUT, minutes=1)
    folder.wait_until(first, lambda: min(folder.sweeps()) > FEW)
    # The successor is held back, to be given a goal that suits this machine's speed.
    slurm.call("scontrol", "update", "PartitionName=batch", "State=DOWN")
    folder.wait_for(first)
    assert not ilmc.load_results(folder.output).finished
    goal = max(folder.sweeps()) + 500
    folder.ask_for(goal)
    slurm.call("scontrol", "update", "PartitionName=batch", "State=UP")

    second = first + 1
    assert slurm.jobs("%l %C %a")[second] == "1:00 2 project"
    folder.wait_for(second)
    assert max(slurm.jobs()) == second
    stored = read_output(folder.output)
    assert (stored.finished, [run.ranks for run in stored.runs]) == (True, [2] * 3)
    assert folder.sweeps() == [goal, goal]
    point = ilmc.load_results(folder.output)[0]
    exact = ilmc.plane_wave_energies(ilmc.read_job(folder.path / INPUT), [40])[0, 0]
    assert point.error < 0.3
    assert abs(point.energy - exact) < min(4 * point.error, 0.3)


def test_a_run_survives_a_signal_and_a_cancellation(slurm, folder):
    folder.prepare_endless_job()
    done = sum(folder.sweeps())
    for submission, options, state in (
        (["juwels-run.sh", INPUT], ["--signal=USR1"], "COMPLETED"),
        (["juwels-chain.sh", INPUT, OUTPUT], [], "CANCELLED"),
    ):
        job = folder.submit(*submission)
        folder.wait_until(job, lambda before=done: sum(folder.sweeps()) > before)
        done = sum(folder.sweeps())
        slurm.call("scancel", *options, job)
        folder.wait_for(job, state)
        assert max(slurm.jobs()) == job
        assert sum(folder.sweeps()) >= done
        done = sum(folder.sweeps())
    folder.ask_for(max(folder.sweeps()) + 100)
    folder.wait_for(folder.submit("juwels-run.sh", INPUT))
    stored = read_output(folder.output)
    assert (stored.finished, [run.ranks for run in stored.runs]) == (True, [2] * 4)


def test_a_killed_rank_ends_the_job_and_the_chain(slurm, folder):
    folder.prepare_endless_job()
    job = folder.submit("juwels-chain.sh", INPUT, OUTPUT, minutes=60)
    folder.wait_until(job, lambda: min(folder.sweeps()) > FEW)
    done = sum(folder.sweeps())
    slurm.kill_task(job, 1)
    folder.wait_for(job, "FAILED")
    assert (max(slurm.jobs()), sum(folder.sweeps()) >= done) == (job, True)


def test_bad_input_fails_once_and_ends_the_chain(slurm, folder):
    folder.ask_for(FEW)
    job = folder.submit("juwels-chain.sh", INPUT, OUTPUT, "--set", "lattice.sise=4")
    folder.wait_for(job, "FAILED")
    assert folder.log(job).count("Did you mean") == 1
    assert max(slurm.jobs()) == job


@pytest.mark.parametrize("interface", ["pmi2", "none"])
def test_each_task_of_a_farm_answers(slurm, folder, interface):
    task = "python -m ilmc_hpc status missing-$SLURM_PROCID.h5 2>&1; echo status $?"
    said = slurm.call("srun", f"--mpi={interface}", "-n2", "bash", "-c", task, folder=folder.path)
    assert [said.count(each) for each in ("missing-0", "missing-1", "status 2")] == [1, 1, 2]


def test_each_task_of_a_farm_answers_also_in_place_of_its_shell(slurm, folder):
    (folder.path / "farm").write_text("0-1 python -m ilmc_hpc init -o listed-%t.toml\n")
    slurm.call("srun", "-n2", "--multi-prog", "farm", folder=folder.path)
    task = "exec python -m ilmc_hpc init -o shell-$SLURM_PROCID.toml"
    slurm.call("srun", "-n2", "bash", "-c", task, folder=folder.path)
    assert len(list(folder.path.glob("*.toml"))) == 4


@pytest.mark.parametrize("interface", ["pmi2", "none"])
def test_a_command_that_srun_gives_to_all_tasks_succeeds(slurm, folder, interface):
    step = f"srun --mpi={interface} -n2 python -m ilmc_hpc init"
    slurm.call(*step.split(), folder=folder.path)
    assert ilmc.read_job(folder.path / "ilmc.toml") == ilmc.make_job()


@pytest.mark.parametrize("interface", ["pmi2", "none"])
def test_a_run_typed_into_an_interactive_step_has_one_rank(slurm, folder, interface):
    folder.ask_for(FEW)
    shell = f"srun --mpi={interface} -n2 --pty bash --norc"
    typed = f"python -m ilmc_hpc run '{INPUT}'; exit"
    terminal = f'echo "{typed}" | script --quiet --return --command "{shell}" /dev/null'
    slurm.call("sh", "-c", terminal, folder=folder.path)
    stored = read_output(folder.output)
    assert (stored.finished, [run.ranks for run in stored.runs]) == (True, [1])


def test_the_scaling_script_measures_weak_and_strong_scaling(folder):
    folder.ask_for(FEW)
    folder.wait_for(folder.submit("juwels-scaling.sh", INPUT, "--seconds", "0.5"))
    with (folder.path / "scaling" / "scaling.csv").open() as table:
        runs = {(row["scaling"], row["ranks"]) for row in csv.DictReader(table)}
    assert runs >= {(kind, ranks) for kind in ("weak", "strong") for ranks in "12"}


def test_the_paper_script_starts_the_study_and_stops_cleanly(slurm, folder):
    def outputs():
        return list((folder.path / "the paper").rglob("[!.]*.h5"))

    job = folder.submit("juwels-paper.sh", "--quick", "-o", "the paper")
    folder.wait_until(job, outputs)
    slurm.call("scancel", "--signal=USR1", job)
    folder.wait_for(job)
    assert read_output(outputs()[0]).runs[0].ranks == 2
