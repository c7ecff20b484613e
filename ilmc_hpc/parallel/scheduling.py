"""Which rank does what until the ranks next meet. This depends on clocks; no result does."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

NOBODY = -1
PREPARATION = -1  # in place of a chain's number

_SPARE_WORK = 1.5  # a queue outlasts its shift by this factor, in case the estimates are high


class Task(NamedTuple):
    point: int
    chain: int
    goal: int  # in sweeps


class Demand(NamedTuple):
    task: Task
    seconds: float  # an estimate
    tier: float  # lower tiers go first
    owner: int  # the rank that holds the chain, or has begun the preparation, or NOBODY


class Shift(NamedTuple):
    queues: list[list[Task]]  # for each rank
    seconds: float


def plan_shift(demands: Sequence[Demand], ranks: int, shortest: float, longest: float) -> Shift:
    """Every rank gets a queue that fills a shift of between `shortest` and `longest` seconds."""
    fair_share = sum(demand.seconds for demand in demands) / ranks
    # Halving the shifts towards the end lets the next one make up for bad estimates.
    seconds = min(max(fair_share / 2, shortest), longest)
    if len(demands) <= ranks and len({demand.task.point for demand in demands}) == 1:
        seconds = longest  # nothing could move, and nothing new can come before all is done

    def priority(demand: Demand) -> tuple[float, ...]:
        if _is_pinned(demand):
            return (-2,)
        is_chain = demand.task.chain != PREPARATION
        if is_chain and demand.seconds >= fair_share - 2 * seconds:
            return (-1, -demand.seconds)  # any delay of it would delay the whole job
        return (demand.tier, demand.task.point, -demand.seconds)

    horizon = _SPARE_WORK * seconds
    chosen, total = [], 0.0
    for demand in sorted(demands, key=priority):
        if total >= ranks * horizon and not _is_pinned(demand):
            break
        chosen.append(demand._replace(seconds=min(demand.seconds, horizon)))
        total += chosen[-1].seconds

    queues: list[list[Demand]] = [[] for _ in range(ranks)]
    for demand, rank in zip(chosen, _placement(chosen, ranks, total / ranks), strict=True):
        queues[rank].append(demand)
    return Shift([_by_point(queue) for queue in queues], seconds)


def _is_pinned(demand: Demand) -> bool:
    return demand.task.chain == PREPARATION and demand.owner != NOBODY


def _placement(demands: Sequence[Demand], ranks: int, mean_load: float) -> list[int]:
    """Work stays where it is while that rank has room; the rest goes to the least loaded."""
    loads, places = [0.0] * ranks, [NOBODY] * len(demands)
    for index, (_, seconds, _, owner) in enumerate(demands):
        if owner != NOBODY and (not loads[owner] or loads[owner] + seconds / 2 < mean_load):
            places[index] = owner
            loads[owner] += seconds
    heap = [(load, rank) for rank, load in enumerate(loads)]
    heapq.heapify(heap)
    homeless = [index for index, place in enumerate(places) if place == NOBODY]
    for index in sorted(homeless, key=lambda index: -demands[index].seconds):
        load, places[index] = heap[0]
        heapq.heapreplace(heap, (load + demands[index].seconds, places[index]))
    return places


def _by_point(queue: Sequence[Demand]) -> list[Task]:
    """A rank has one workspace, so it takes its chains of one point one after another."""
    groups: dict[int, list[Task]] = {}
    for demand in queue:
        groups.setdefault(demand.task.point, []).append(demand.task)
    return [task for group in groups.values() for task in group]
