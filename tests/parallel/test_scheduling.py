"""The scheduler on a simulated clock, where 512 ranks cost nothing."""

import numpy as np
import pytest

from ilmc_hpc.parallel.scheduling import NOBODY, Sweeps, TaskKey, WorkItem, plan_interval


def simulate(costs, speeds):
    """The efficiency, and the moves a chain, for points given as lists of their chains' seconds."""
    left = {
        Sweeps(p, 0, c, 0): cost for p, chains in enumerate(costs) for c, cost in enumerate(chains)
    }
    work, chains, owners, clock, moves = sum(left.values()), len(left), {}, 0.0, 0
    while left:
        items = [WorkItem(task, cost, 0, owners.get(task, NOBODY)) for task, cost in left.items()]
        interval, busiest = plan_interval(items, len(speeds), 0.25, 10.0), 0.0
        queued = [item.work for queue in interval.queues for item in queue]
        assert len(set(queued)) == len(queued)
        for rank, queue in enumerate(interval.queues):
            used = 0.0
            for task, *_ in queue:
                moves += owners.get(task, rank) != rank
                owners[task] = rank
                seconds = min(left[task] / speeds[rank], interval.seconds - used)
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


def tasks(seconds, owner=NOBODY):
    return [WorkItem(TaskKey(0, str(n)), length, 0.5, owner) for n, length in enumerate(seconds)]


def loads(interval):
    return sorted(sum(item.seconds for item in queue) for queue in interval.queues)


def test_unequal_tasks_balance_wherever_their_inputs_are():
    interval = plan_interval(tasks([1.0, 1.0, 4.0, 2.0, 3.0, 1.0], owner=1), 2, 0.05, 20.0)
    assert (loads(interval), interval.seconds) == ([6.0, 6.0], 20.0)


def test_a_task_stays_with_its_input_if_that_costs_nothing():
    items = [item._replace(owner=2 - n) for n, item in enumerate(tasks([1.0] * 3))]
    queues = plan_interval(items, 3, 0.05, 20.0).queues
    assert [[item.owner for item in queue] for queue in queues] == [[0], [1], [2]]


def test_chains_fill_the_time_that_tasks_leave_and_come_after_them():
    chains = [WorkItem(Sweeps(1, 0, chain, 100), 1.0, 0, NOBODY) for chain in range(5)]
    interval = plan_interval([*chains, *tasks([3.0, 1.0])], 3, 0.05, 10.0)
    assert max(loads(interval)) - min(loads(interval)) <= 1.0
    assert not any(
        isinstance(item.work, TaskKey) for queue in interval.queues for item in queue[1:]
    )


def test_a_rank_is_given_only_the_points_that_fill_its_interval():
    items = [WorkItem(Sweeps(p, 0, c, 100), 5.0, 0, NOBODY) for p in range(100) for c in range(4)]
    queues = plan_interval(items, 2, 0.25, 2.0).queues
    assert {item.work.point for queue in queues for item in queue} == {0}
