"""The scheduler on a simulated clock, where 512 ranks cost nothing."""

import numpy as np
import pytest

from ilmc_hpc.parallel.scheduling import NOBODY, PREPARATION, Demand, Task, plan_shift


def simulate(costs, speeds):
    """The efficiency, and the moves a chain, for points given as lists of their chains' seconds."""
    left = {Task(p, c, 0): cost for p, chains in enumerate(costs) for c, cost in enumerate(chains)}
    work, chains, owners, clock, moves = sum(left.values()), len(left), {}, 0.0, 0
    while left:
        demands = [Demand(task, cost, 0, owners.get(task, NOBODY)) for task, cost in left.items()]
        shift, busiest = plan_shift(demands, len(speeds), 0.25, 10.0), 0.0
        queued = [task for queue in shift.queues for task in queue]
        assert len(set(queued)) == len(queued)
        for rank, queue in enumerate(shift.queues):
            used = 0.0
            for task in queue:
                moves += owners.get(task, rank) != rank
                owners[task] = rank
                seconds = min(left[task] / speeds[rank], shift.seconds - used)
                left[task] -= seconds * speeds[rank]
                used += seconds
            busiest = max(busiest, used)
        left = {task: cost for task, cost in left.items() if cost > 1e-9}
        clock += busiest
    return work / (clock * sum(speeds)), moves / chains


@pytest.mark.parametrize(
    ("costs", "ranks"),
    [
        ([[60.0] * 3], 2),
        ([[150.0] * 8] * 100, 512),
        ([[30.0] * 1024, [5.0] * 40, [200.0] * 4, [25.0] * 3000], 512),
        ([[0.1 * 1.1**point] * 4 for point in range(50)], 3),
    ],
    ids=["three chains on two ranks", "fixed chains", "mixed points", "a long scan"],
)
def test_ranks_move_to_the_work_that_is_left(costs, ranks):
    assert simulate(costs, [1.0] * ranks)[0] > 0.97


def test_a_slow_node_holds_back_no_other():
    speeds = np.where(np.arange(512) < 48, 0.7, 1.0)
    assert simulate([[150.0] * 1024], speeds)[0] > 0.97


def test_chains_stay_where_they_are_when_the_load_is_even():
    assert simulate([[100.0] * 64], [1.0] * 64) == (pytest.approx(1), 0)


def test_a_preparation_stays_on_its_rank_while_the_others_sample():
    begun = Demand(Task(0, PREPARATION, 0), 20.0, 0.5, 1)
    chains = [Demand(Task(1, chain, 100), 3.0, 0, 1) for chain in range(4)]
    queues = plan_shift([*chains, begun], 3, 0.25, 10.0).queues
    assert queues[1] == [begun.task]
    assert [len(queue) for queue in queues] == [2, 1, 2]


def test_a_rank_is_given_only_the_points_that_fill_its_shift():
    demands = [Demand(Task(p, c, 100), 5.0, 0, NOBODY) for p in range(100) for c in range(4)]
    queues = plan_shift(demands, 2, 0.25, 2.0).queues
    assert {task.point for queue in queues for task in queue} == {0}
