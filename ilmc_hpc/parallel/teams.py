"""Work other than sampling, done by one rank or shared among them, with results on all."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import TypeVar

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from ilmc_hpc.model.machine import node_memory
from ilmc_hpc.parallel.world import Comm, abort_on_failure, connect, on_all, on_root, place_on_node

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_alone = ContextVar("is_alone", default=False)


def current(comm: Comm | None) -> Comm:
    """The caller's communicator, or else all the ranks that are running this code."""
    return MPI.COMM_SELF if comm is None and _is_alone.get() else connect(comm)


def alone_on_root(comm: Comm, function: Callable[[], Result]) -> Result:
    """Like `on_root`. Within the function, `current` gives rank 0 alone, since the others wait."""
    token = _is_alone.set(True)
    try:
        if comm.size == 1:
            return function()
        with abort_on_failure(comm):
            return on_root(comm, function)
    finally:
        _is_alone.reset(token)


def share(
    comm: Comm, function: Callable[[Item], Result], items: Sequence[Item], bytes_each: int = 0
) -> list[Result]:
    """The function of each item. Ranks take the items in turn, since neighbours cost alike.

    On each node, only as many ranks work as its memory holds at `bytes_each`.
    """
    with abort_on_failure(comm), threadpool_limits(1):
        ranks = working_ranks(comm, bytes_each) if bytes_each else range(comm.size)
        own = items[ranks.index(comm.rank) :: len(ranks)] if comm.rank in ranks else ()
        parts = comm.allgather(on_all(comm, lambda: [function(item) for item in own]))
    return [parts[ranks[index % len(ranks)]][index // len(ranks)] for index in range(len(items))]


def working_ranks(comm: Comm, bytes_each: int) -> Sequence[int]:
    """The first of every node, then the second of every node, and so on."""
    place, _ = place_on_node(comm)
    works = place < max(node_memory() // bytes_each, 1)
    everyone = sorted(comm.allgather((place, comm.rank, works)))
    return [rank for _, rank, works in everyone if works]
