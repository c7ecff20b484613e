"""Run on all ranks at once: mpirun -n 3 python -m mpi4py -m pytest -x --with-mpi -m mpi."""

import os
import time
import tomllib
from collections import Counter
from functools import wraps

import pytest
from mpi4py import MPI
from support.fingerprints import fingerprint
from support.toy import Level, ToyMethod, run_with_signal, toy_job

from ilmc_hpc.display.scaling import save_scaling
from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import exchange, run_job, world
from ilmc_hpc.parallel.output_cache import OutputCache
from ilmc_hpc.parallel.scaling import measure_scaling
from ilmc_hpc.parallel.world import on_root
from ilmc_hpc.storage import OutputError, has_parallel_hdf5, read_output

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.usefixtures("toy")]
WORLD = MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


def alone(job, path):
    """The fingerprint of the job on one rank."""
    return world.on_root(WORLD, lambda: fingerprint(run_job(job, path, MPI.COMM_SELF).output))


@pytest.mark.parametrize(
    ("couplings", "effort"),
    [
        ([0.0], {"chains": 1, "sweeps_per_chain": 300}),
        ([0.0, 0.1], {"chains": 7, "sweeps_per_chain": 300}),
        ([0.0, 0.1, 0.2, 0.3, 0.4], {"chains": 2, "target_error": 0.05}),
        ([0.0], {"chains": 512, "sweeps_per_chain": 40}),
    ],
    ids=["idle ranks", "uneven ranks", "more points than ranks", "512 chains"],
)
def test_the_ranks_change_no_bit(toy, folder, couplings, effort):
    toy.levels = (Level(decay=((0.5, 10.0),)), Level(0.2))
    job = toy_job(couplings, **effort)
    assert run_job(job, folder / "together.h5").finished
    assert fingerprint(folder / "together.h5") == alone(job, folder / "alone.h5")
    stored = read_output(folder / "together.h5")
    assert len(stored.points[0].bins) == effort["chains"]
    assert stored.runs[-1].hdf5_driver == ("mpio" if has_parallel_hdf5() else "serial")


@pytest.mark.mpio
def test_every_rank_writes_its_own_chains(folder, monkeypatch):
    monkeypatch.setattr("ilmc_hpc.parallel.checkpointing.write_alone", None)
    outcome = run_job(toy_job(sweeps_per_chain=100), folder / "out.h5")
    assert outcome.progress.parallel_hdf5
    (point,) = read_output(outcome.output).points
    assert [bins.sweeps for bins in point.bins] == [100] * WORLD.size


@pytest.mark.mpio
def test_a_write_that_is_lost_in_silence_keeps_the_last_checkpoint(folder, monkeypatch):
    run_job(toy_job(sweeps_per_chain=100), folder / "out.h5")
    before = fingerprint(folder / "out.h5")
    if WORLD.rank == 1:
        monkeypatch.setattr("ilmc_hpc.storage.writing._put", lambda file, piece: None)
    with pytest.raises(OutputError, match="reads back differently"):
        run_job(toy_job(sweeps_per_chain=200), folder / "out.h5")
    assert fingerprint(folder / "out.h5") == before


def test_a_name_that_mpi_io_would_misread_works(folder):
    assert run_job(toy_job(sweeps_per_chain=100), folder / "12:00 é.h5").finished
    assert read_output(folder / "12:00 é.h5").finished


def events(toy):
    """What was done, for which point, and by which process."""
    return [line.split() for line in toy.log.read_text().splitlines()]


def test_every_rank_tunes_runs_tasks_and_samples(toy, folder, monkeypatch):
    job, tuned = toy_job([index / 10 for index in range(WORLD.size)], sweeps_per_chain=100), []
    tune = type(job.points[0]).tune
    monkeypatch.setattr(type(job.points[0]), "tune", lambda point: tuned.append(1) or tune(point))
    toy.log, toy.plan_bytes = folder / "log", 2**20
    run_job(job, folder / "out.h5")
    assert len(tuned) == 1
    for kind in ("search", "sampler"):
        assert len({pid for event, _, pid in events(toy) if kind in event}) == WORLD.size


def test_a_rank_takes_over_the_tasks_of_a_partner_that_is_held_up(toy, folder, monkeypatch):
    toy.log, toy.pilot_steps, toy.batch_tasks = folder / "log", 1, 4 * WORLD.size
    step, job = ToyMethod._search_step, toy_job(chains=2, sweeps_per_chain=10)

    @wraps(step)
    def held_up(*arguments):
        while WORLD.rank == 1 and not (
            toy.log.exists() and len({event[0] for event in events(toy)}) >= toy.batch_tasks - 1
        ):
            time.sleep(0.01)
        return step(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ToyMethod, "_search_step", held_up)
        patch.setattr("ilmc_hpc.parallel.pacing._USUAL_INTERVAL", 60.0)
        run_job(job, folder / "out.h5")
    counts = Counter(pid for event, _, pid in events(toy) if "search" in event)
    assert max(counts.values()) >= 7
    assert fingerprint(folder / "out.h5") == alone(job, folder / "alone.h5")


def test_arrays_reach_only_the_ranks_that_need_them(toy, folder, monkeypatch):
    toy.log, toy.plan_bytes, added = folder / "log", 2**20, []
    add = OutputCache.add

    def spying(outputs, key, arrays, is_own):
        added.append(key)
        add(outputs, key, arrays, is_own)

    monkeypatch.setattr(OutputCache, "add", spying)
    run_job(toy_job([index / 100 for index in range(12)], sweeps_per_chain=50), folder / "out.h5")
    held = {key.point for key in added if key.name == "setup-0"}
    used = {
        round(100 * float(point))
        for event, point, pid in events(toy)
        if pid == str(os.getpid()) and event in ("setup-0", "sampler")
    }
    assert held == used


def test_a_reduction_sends_only_the_bins_that_another_rank_holds(folder, monkeypatch):
    """One chain has one holder, whatever the number of ranks."""
    reduce_bins, sent, reduced = exchange.reduce_bins, [], []

    class Counting(MPI.Intracomm):
        alltoall = None

        def isend(self, message, rank, tag):
            sent.append(message)
            return super().isend(message, rank, tag)

    def counted(comm, worker, reductions, checkpoint):
        reduced.extend(reductions)
        return reduce_bins(Counting(comm), worker, reductions, checkpoint)

    monkeypatch.setattr(exchange, "reduce_bins", counted)
    job = toy_job([index / 10 for index in range(5)], chains=1, sweeps_per_chain=100)
    assert run_job(job, folder / "out.h5").finished
    messages = WORLD.allreduce(sent)
    assert 0 < len(messages) <= sum(len(reduction.holders) for reduction in reduced)
    assert all(message and all(message.values()) for message in messages)


def test_chains_that_move_between_ranks_and_runs_change_no_bit(toy, folder):
    effort = {"chains": 5, "sweeps_per_chain": 150}
    expected = alone(toy_job([0.0, 0.1], **effort), folder / "alone.h5")
    toy.sweep_delay, toy.step_delay = 3e-4 * (1 + WORLD.rank), 0.01
    job = toy_job([0.0, 0.1], checkpoint_interval="0.005 s", **effort)
    for ranks in (WORLD.size, 1, 2, WORLD.size):
        group = WORLD.Split(0 if WORLD.rank < ranks else MPI.UNDEFINED)
        if group:
            outcome = run_with_signal(
                job, folder / "out.h5", lambda now: now.checkpoints > 2, group
            )
            assert outcome.reason == "signal"
            group.Free()
        world.wait_for_all(WORLD)
    assert run_job(toy_job([0.0, 0.1], **effort), folder / "out.h5").finished
    assert fingerprint(folder / "out.h5") == expected


def test_a_resume_on_more_ranks_adds_chains(toy, folder):
    toy.operations = 1e7
    alone(toy_job(target_error=0.05), folder / "out.h5")
    run_job(toy_job(target_error=0.015), folder / "out.h5")
    (point,) = read_output(folder / "out.h5").points
    assert len(point.bins) >= 2 * WORLD.size
    assert len(point.bins) % WORLD.size == 0
    assert point.summary.error <= 0.015


def test_bad_input_found_on_one_rank_is_raised_on_all(toy, folder):
    with pytest.raises(InputError, match="hard-core"):
        run_job(toy_job([0.0, 0.1, 50.0]), folder / "out.h5")
    assert not (folder / "out.h5").exists()
    WORLD.Barrier()
    toy.refused_coupling = 0.1
    with pytest.raises(InputError, match="no state has it"):
        run_job(toy_job([0.0, 0.1]), folder / "out.h5")


def test_the_scaling_test_measures_every_series(toy, folder):
    toy.sweep_delay = 1e-4
    scaling = measure_scaling(toy_job(target_error=0.1), folder / "scaling", seconds=0.05)
    weak, strong = scaling.series("weak"), scaling.series("strong")
    assert [run.ranks for run in weak][:2] == [1, 2]
    assert weak[-1].ranks == strong[-1].ranks == scaling.series("separate")[0].ranks == WORLD.size
    assert weak[-1].sweeps == WORLD.size * weak[0].sweeps == scaling.series("separate")[0].sweeps
    assert strong[-1].sweeps == pytest.approx(strong[0].sweeps, abs=2 * WORLD.size)
    assert all(sum(run.shares) == pytest.approx(1) for run in scaling.measurements)
    assert [run.ranks for run in scaling.series("job")] == [run.ranks for run in weak]
    assert scaling.efficiency(scaling.series("job")[0]) == 1
    on_root(WORLD, lambda: save_scaling(scaling, folder / "scaling"))
    files = {path.name: path for path in (folder / "scaling").iterdir()}
    assert files.keys() == {"scaling.txt", "scaling.csv", "scaling.png"}
    assert "The whole job is" in files["scaling.txt"].read_text()
    assert "separate programs" in files["scaling.txt"].read_text()
    assert len(files["scaling.csv"].read_text().splitlines()) == 1 + len(scaling.measurements)


@pytest.mark.parametrize("is_direct", [False, True], ids=["difference", "direct"])
def test_the_ranks_change_no_bit_of_a_separation_energy(toy, folder, is_direct):
    toy.is_direct = is_direct
    nucleus = {
        "bath.particles": [1, 1],
        "bath.mutual_coupling": -0.3,
        "run.separation_energy": True,
    }
    plain = toy_job([0.0, 0.1], chains=3, sweeps_per_chain=200)
    job = make_job(tomllib.loads(plain.text), nucleus)
    assert run_job(job, folder / "together.h5").finished
    found = fingerprint(folder / "together.h5")
    assert len(found) == (2 if is_direct else 3)
    assert found == alone(job, folder / "alone.h5")
