"""Which rank does what in the next work interval. This depends on clocks; no result does."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

NOBODY = -1
TUNING = "/tuning"  # the name of the task that tunes a point; no method's task has a "/"

_SPARE_WORK = 1.5  # a queue outlasts its interval by this factor, in case the estimates are high
_STAY_MARGIN = 0.1  # a task waits this share of its own time for the rank that has its input

SeriesKey = tuple[int, int]  # the point, and the number of the series within it


class TaskKey(NamedTuple):
    """A task, and its output."""

    point: int
    name: str


class Sweeps(NamedTuple):
    """A chain that is to be brought to its goal."""

    point: int
    series: int
    chain: int
    goal: int

    @property
    def key(self) -> SeriesKey:
        return self.point, self.series


class WorkItem(NamedTuple):
    work: TaskKey | Sweeps
    seconds: float  # an estimate
    priority: float  # the lowest number goes first
    owner: int  # the rank that holds the chain, or the task's largest input, or NOBODY


class WorkInterval(NamedTuple):
    queues: list[list[WorkItem]]  # for each rank
    seconds: float


def plan_interval(
    items: Sequence[WorkItem], ranks: int, shortest: float, longest: float
) -> WorkInterval:
    """Every rank gets a queue that fills an interval of `shortest` to `longest` seconds.

    The interval ends earlier once every rank has emptied its queue.
    """
    fair_share = sum(item.seconds for item in items) / ranks
    seconds = _length(items, ranks, fair_share, shortest, longest)

    def sort_key(item: WorkItem) -> tuple[float, ...]:
        work = item.work
        if isinstance(work, TaskKey):
            return (item.priority, work.point, -1, -item.seconds)
        if item.seconds >= fair_share - 2 * seconds and item.seconds > seconds:
            return (-1, -item.seconds)  # any delay of it would delay the whole job
        return (item.priority, work.point, work.series, -item.seconds)

    horizon = _SPARE_WORK * seconds
    tasks: list[WorkItem] = []
    chains: list[WorkItem] = []
    total = 0.0
    for item in sorted(items, key=sort_key):
        if total >= ranks * horizon:
            break
        clipped = WorkItem(item.work, min(item.seconds, horizon), item.priority, item.owner)
        (tasks if isinstance(item.work, TaskKey) else chains).append(clipped)
        total += clipped.seconds

    queues = _Queues(ranks)
    queues.place_tasks(tasks)
    queues.place_chains(chains, total / ranks)
    return WorkInterval(queues.queues, seconds)


def _length(
    items: Sequence[WorkItem], ranks: int, fair_share: float, shortest: float, longest: float
) -> float:
    tasks = [item.seconds for item in items if isinstance(item.work, TaskKey)]
    is_one_point = len({item.work.point for item in items}) == 1
    # A task cannot be cut short, so each synchronisation leaves ranks waiting for part of one.
    if ranks == 1 or len(tasks) == len(items):
        return longest
    if is_one_point and len(items) <= ranks:
        return longest  # nothing could move, and nothing new can come before all is done
    # Towards the end of the work the intervals halve, so that each corrects the last estimates.
    # Chains go on while a task runs late, so half of its estimate is enough.
    return min(max(fair_share / 2, shortest, max(tasks, default=0.0) / 2), longest)


class _Queues:
    """A rank takes its tasks first, since chains can be stopped when the interval ends."""

    def __init__(self, ranks: int) -> None:
        self.queues: list[list[WorkItem]] = [[] for _ in range(ranks)]
        self._loads = [0.0] * ranks
        self._heap = [(0.0, rank) for rank in range(ranks)]  # its loads may be out of date

    def place_tasks(self, tasks: Sequence[WorkItem]) -> None:
        """In the order given, which is longest first within a point, to the least loaded rank."""
        for item in tasks:
            rank, owner = self._least_loaded(), item.owner
            latest = self._loads[rank] + _STAY_MARGIN * item.seconds
            self._add(item, owner if owner != NOBODY and self._loads[owner] <= latest else rank)

    def place_chains(self, chains: Sequence[WorkItem], mean_load: float) -> None:
        """A chain stays where it is while that rank has room; the rest go to the least loaded."""
        places = [NOBODY] * len(chains)
        for index, (_, seconds, _, owner) in enumerate(chains):
            load = self._loads[owner]
            if owner != NOBODY and (not load or load + seconds / 2 < mean_load):
                places[index] = owner
                self._loads[owner] += seconds
        unplaced = [index for index, place in enumerate(places) if place == NOBODY]
        for index in sorted(unplaced, key=lambda index: -chains[index].seconds):
            places[index] = self._least_loaded()
            self._loads[places[index]] += chains[index].seconds
        for item, rank in zip(chains, places, strict=True):
            self.queues[rank].append(item)

    def _add(self, item: WorkItem, rank: int) -> None:
        self.queues[rank].append(item)
        self._loads[rank] += item.seconds

    def _least_loaded(self) -> int:
        while True:
            load, rank = self._heap[0]
            if load == self._loads[rank]:
                return rank
            heapq.heapreplace(self._heap, (self._loads[rank], rank))
