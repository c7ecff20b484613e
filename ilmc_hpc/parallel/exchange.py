"""The data that moves between ranks at a meeting: bins, plans and chains."""

import time
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ilmc_hpc.parallel.messages import Briefing, Order, Review
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.parallel.world import Comm, wait_for_all
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary, summarize
from ilmc_hpc.storage.reading import Checkpoint


def reduce_bins(
    comm: Comm, worker: Worker, reviews: Sequence[Review], checkpoint: Checkpoint
) -> dict[int, tuple[Summary, float]]:
    """On rank 0, each point's summary and the CPU seconds it took. Ranks share out the points."""
    summaries = {}
    for first in range(0, len(reviews), comm.size):
        mine = None
        for analyst, review in enumerate(reviews[first : first + comm.size]):
            held = worker.chains.get(review.point, {})
            parts = comm.gather({index: chain.bins for index, chain in held.items()}, root=analyst)
            if parts is not None:
                mine = review, {index: bins for part in parts for index, bins in part.items()}
        if mine:
            start = time.process_time()
            summary = _summary(*mine, checkpoint)
            summaries[mine[0].point] = (summary, time.process_time() - start)
    if not reviews:
        return {}
    wait_for_all(comm)
    return {point: each for part in comm.gather(summaries) or () for point, each in part.items()}


def _summary(review: Review, bins: dict[int, Bins], checkpoint: Checkpoint) -> Summary:
    if review.stored_chains:
        bins |= checkpoint.bins(review.point, review.stored_chains)
    plan = review.record.plan
    assert plan is not None
    return summarize(
        [bins[chain] for chain in sorted(bins)],  # a fixed order, whichever ranks held them
        review.record.system.lattice.inverse_time_step,
        plan.time_steps,
        plan.pilot_ladder,
        plan.warnings,
    )


def equip(
    comm: Comm, worker: Worker, briefing: Briefing, order: Order, checkpoint: Checkpoint
) -> None:
    """Brings the worker every plan and chain that its order needs."""
    worker.expect(order.tasks)
    for point in {task.point for task in order.tasks} & briefing.records.keys():
        worker.records[point] = briefing.records[point]
    _move_chains(comm, worker, order)
    for point, chains in order.stored_chains.items():
        worker.chains[point] |= checkpoint.chains(point, chains)
    for point, source in briefing.plan_sources.items():
        if source == comm.rank and point not in worker.plan_arrays:
            worker.plan_arrays[point] = checkpoint.arrays(point, "plan")
    for point, source in briefing.plan_sources.items():
        takes_part = source == comm.rank or point in order.new_plans
        group = comm.Split(0 if takes_part else MPI.UNDEFINED, key=int(source != comm.rank))
        if takes_part:
            _share_plan(group, worker, point)
            group.Free()


def _move_chains(comm: Comm, worker: Worker, order: Order) -> None:
    requests = [
        comm.isend([(task, worker.chains[task.point].pop(task.chain)) for task in tasks], rank)
        for rank, tasks in order.sends.items()
    ]
    for rank in order.senders:
        for task, chain in comm.recv(source=rank):
            worker.chains[task.point][task.chain] = chain
    MPI.Request.waitall(requests)


def _share_plan(group: MPI.Comm, worker: Worker, point: int) -> None:
    """From the group's rank 0. The arrays travel as they are, since pickling would copy them."""
    arrays = worker.plan_arrays[point] if group.rank == 0 else {}
    forms = group.bcast({name: (array.shape, array.dtype) for name, array in arrays.items()})
    if group.rank:
        arrays = worker.plan_arrays[point] = {name: np.empty(*form) for name, form in forms.items()}
    for array in arrays.values():
        group.Bcast(array.reshape(-1).view(np.uint8))
