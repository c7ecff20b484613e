"""Which rank does what until the ranks next meet. This depends on clocks; no result does."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

NOBODY = -1
TUNING = "/tuning"  # the name of the task that tunes a point; no method's task has a "/"

_SPARE_WORK = 1.5  # a queue outlasts its shift by this factor, in case the estimates are high
_STAY_MARGIN = 0.1  # of a task's time, by which it may start later in order to stay with its input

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


class Demand(NamedTuple):
    work: TaskKey | Sweeps
    seconds: float  # an estimate
    tier: float  # lower tiers go first
    owner: int  # the rank that holds the chain, or the task's largest input, or NOBODY


class Shift(NamedTuple):
    queues: list[list[Demand]]  # for each rank
    seconds: float


def plan_shift(demands: Sequence[Demand], ranks: int, shortest: float, longest: float) -> Shift:
    """Every rank gets a queue that fills a shift of between `shortest` and `longest` seconds.

    A shift ends earlier once every rank has emptied its queue.
    """
    fair_share = sum(demand.seconds for demand in demands) / ranks
    seconds = _length(demands, ranks, fair_share, shortest, longest)

    def priority(demand: Demand) -> tuple[float, ...]:
        work = demand.work
        if isinstance(work, TaskKey):
            return (demand.tier, work.point, -1, -demand.seconds)
        if demand.seconds >= fair_share - 2 * seconds and demand.seconds > seconds:
            return (-1, -demand.seconds)  # any delay of it would delay the whole job
        return (demand.tier, work.point, work.series, -demand.seconds)

    horizon = _SPARE_WORK * seconds
    tasks: list[Demand] = []
    chains: list[Demand] = []
    total = 0.0
    for demand in sorted(demands, key=priority):
        if total >= ranks * horizon:
            break
        clipped = Demand(demand.work, min(demand.seconds, horizon), demand.tier, demand.owner)
        (tasks if isinstance(demand.work, TaskKey) else chains).append(clipped)
        total += clipped.seconds

    queues = _Queues(ranks)
    queues.place_tasks(tasks)
    queues.place_chains(chains, total / ranks)
    return Shift(queues.queues, seconds)


def _length(
    demands: Sequence[Demand], ranks: int, fair_share: float, shortest: float, longest: float
) -> float:
    tasks = [demand.seconds for demand in demands if isinstance(demand.work, TaskKey)]
    is_one_point = len({demand.work.point for demand in demands}) == 1
    # A task cannot be cut short, so a meeting among tasks costs every rank a part of one.
    if ranks == 1 or len(tasks) == len(demands):
        return longest
    if is_one_point and len(demands) <= ranks:
        return longest  # nothing could move, and nothing new can come before all is done
    # Halving the shifts towards the end of the work lets the next one make up for bad estimates.
    # Chains go on while a task runs late, so a shift need not allow for all of its estimate.
    return min(max(fair_share / 2, shortest, max(tasks, default=0.0) / 2), longest)


class _Queues:
    """A rank takes its tasks first, since chains can be stopped when the shift ends."""

    def __init__(self, ranks: int) -> None:
        self.queues: list[list[Demand]] = [[] for _ in range(ranks)]
        self._loads = [0.0] * ranks
        self._heap = [(0.0, rank) for rank in range(ranks)]  # its loads may be out of date

    def place_tasks(self, tasks: Sequence[Demand]) -> None:
        """In the order given, which is longest first within a point, to the least loaded rank."""
        for demand in tasks:
            rank, owner = self._least_loaded(), demand.owner
            latest = self._loads[rank] + _STAY_MARGIN * demand.seconds
            self._add(demand, owner if owner != NOBODY and self._loads[owner] <= latest else rank)

    def place_chains(self, chains: Sequence[Demand], mean_load: float) -> None:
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
        for demand, rank in zip(chains, places, strict=True):
            self.queues[rank].append(demand)

    def _add(self, demand: Demand, rank: int) -> None:
        self.queues[rank].append(demand)
        self._loads[rank] += demand.seconds

    def _least_loaded(self) -> int:
        while True:
            load, rank = self._heap[0]
            if load == self._loads[rank]:
                return rank
            heapq.heapreplace(self._heap, (self._loads[rank], rank))
