"""The public functions when every rank of a launcher calls them."""

import pickle
import time
from contextlib import closing

import pytest
from support.toy import toy_job, use_toy

import ilmc_hpc as ilmc
from ilmc_hpc.parallel import checkpointing, teams

pytestmark = pytest.mark.mpi(min_size=2)

DIMERS = {"bath.particles": 1, "impurities.count": 1, "scan": {"lattice.size": [3, 4, 5, 6]}}


@pytest.fixture
def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def test_halves_of_the_world_run_their_own_jobs(world, tmp_path, monkeypatch):
    use_toy(monkeypatch)
    half = world.Split(world.rank % 2)
    output = half.bcast(tmp_path) / f"half-{world.rank % 2}.h5"
    results = ilmc.run(toy_job([world.rank % 2], target_error=0.1), output, comm=half)
    assert list(results.parameter("impurities.mutual_coupling")) == [world.rank % 2]
    assert half.allgather(results.to_json()) == [results.to_json()] * half.size


def test_observables_reach_every_rank_without_their_bins(world, tmp_path, monkeypatch):
    use_toy(monkeypatch)
    job, output = toy_job(observables=True, chains=4, sweeps_per_chain=500), tmp_path / "out.h5"
    output = world.bcast(output)
    results, whole = ilmc.run(job, output, with_bins=False), ilmc.load_results(output)
    assert results[0].observables
    assert results.to_json() == whole.to_json()
    assert results[0].stored.bins == ()
    assert len(pickle.dumps(results)) < len(pickle.dumps(whole)) / 10


@pytest.mark.parametrize("node_memory", [10**12, 0])
def test_shared_exact_points_keep_their_order(world, monkeypatch, node_memory):
    monkeypatch.setattr("ilmc_hpc.parallel.teams.node_memory", lambda: node_memory)
    job = ilmc.make_job(DIMERS)
    alone = ilmc.on_root(lambda: ilmc.solve_exactly(job))
    assert list(alone.parameter("lattice.size")) == [3, 4, 5, 6]
    assert ilmc.solve_exactly(job) == alone


@pytest.mark.parametrize("ranks_on_node", [1, 2])
def test_every_node_works_as_far_as_its_own_memory_allows(world, monkeypatch, ranks_on_node):
    monkeypatch.setattr(
        teams, "place_on_node", lambda comm: (comm.rank % ranks_on_node, ranks_on_node)
    )
    monkeypatch.setattr(teams, "node_memory", lambda: 150)
    done = teams.share(world, lambda item: (item, world.rank), range(7), bytes_each=100)
    assert [item for item, _ in done] == list(range(7))
    assert {rank for _, rank in done} == set(range(0, world.size, ranks_on_node)[:7])


def test_on_root_calls_once_and_tells_all(world):
    callers = []
    assert ilmc.on_root(lambda: callers.append(world.rank) or "answer") == "answer"
    assert world.allreduce(callers) == [0]


def test_bad_input_on_one_rank_is_raised_on_all(world):
    with pytest.raises(ilmc.InputError, match=r"lattice\.size"):
        ilmc.on_root(lambda: ilmc.make_job({"lattice.size": 0}))
    with pytest.raises(ilmc.InputError, match="too large"):
        ilmc.solve_exactly(ilmc.make_job({"scan": {"bath.particles": [1, 8]}}))


def test_all_ranks_open_the_same_output_while_another_job_replaces_it(world, tmp_path, monkeypatch):
    """Rank 0 is late, and the file is replaced just before it opens it."""
    output, newer = (world.bcast(tmp_path) / name for name in ("out.h5", "newer.h5"))
    checkpoint = checkpointing.Checkpoint

    def late(*arguments):
        if newer.exists():
            time.sleep(0.3)
            newer.replace(output)
        return checkpoint(*arguments)

    if world.rank == 0:
        output.write_text("old")
        newer.write_text("newer")
        monkeypatch.setattr(checkpointing, "Checkpoint", late)
    with closing(checkpointing.OutputFile(world, output)) as opened:
        assert world.allgather(opened.last.size) == [len("newer")] * world.size
