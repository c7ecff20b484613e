"""The data that moves between ranks at a synchronisation: bins, chains and the outputs of tasks."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

from ilmc_hpc.parallel.messages import Assignment, CommonAssignment, Reduction
from ilmc_hpc.parallel.scheduling import SeriesKey
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.parallel.world import Comm, Result, wait_for_all
from ilmc_hpc.planning import summarize_series
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.reading import Checkpoint

_CHAIN_TAG, _OUTPUT_TAG, _BINS_TAG = 2, 3, 7
_REDUCTIONS_AT_ONCE = 8  # on one rank, which holds all their bins

Key = TypeVar("Key")
_BinsBySeries = dict[SeriesKey, dict[int, Bins]]  # by series and chain


def reduce_bins(
    comm: Comm, worker: Worker, reductions: Sequence[Reduction], checkpoint: Checkpoint
) -> dict[SeriesKey, tuple[Summary, float]]:
    """On rank 0, each series' summary and the CPU seconds it took. Ranks share out the series."""
    summaries, at_once = {}, _REDUCTIONS_AT_ONCE * comm.size
    for first in range(0, len(reductions), at_once):
        batch = reductions[first : first + at_once]
        received = _gather_bins(comm, worker, batch)
        for reduction in batch[comm.rank :: comm.size]:
            start, bins = time.process_time(), dict[int, Bins]()
            for message in received:
                bins |= message.get(reduction.key, {})
            summaries[reduction.key] = (
                _summary(reduction, bins, checkpoint),
                time.process_time() - start,
            )
        wait_for_all(comm)
    return _merged_on_root(comm, summaries)


def _gather_bins(
    comm: Comm, worker: Worker, reductions: Sequence[Reduction]
) -> list[_BinsBySeries]:
    """The bins that this rank is to reduce. Only a rank that holds some of them sends to it."""
    messages: defaultdict[int, _BinsBySeries] = defaultdict(dict)
    for index, (key, _, _, holders) in enumerate(reductions):
        if comm.rank in holders:
            held = worker.chains[key].items()
            messages[index % comm.size][key] = {number: chain.bins for number, chain in held}
    own = messages.pop(comm.rank, {})
    sends = [comm.isend(message, rank, _BINS_TAG) for rank, message in messages.items()]
    senders = {
        rank for reduction in reductions[comm.rank :: comm.size] for rank in reduction.holders
    }
    receives = [comm.mprobe(rank, _BINS_TAG).irecv() for rank in senders - {comm.rank}]
    return [own, *MPI.Request.waitall([*receives, *sends])[: len(receives)]]


def _summary(reduction: Reduction, bins: dict[int, Bins], checkpoint: Checkpoint) -> Summary:
    (point, series), definition, stored_chains, _ = reduction
    if stored_chains:
        bins |= checkpoint.bins(point, stored_chains, series)
    # Sorted and coarsened, so that the summary depends neither on the ranks nor on checkpoints.
    ordered = [bins[chain].coarsened(definition.series.bin_capacity) for chain in sorted(bins)]
    return summarize_series(definition.series, definition.system, ordered)


def share_calls(
    comm: Comm, calls: Mapping[int, Callable[[], Result]]
) -> dict[int, tuple[Result, float]]:
    """Spreads rank 0's calls over the ranks. It gets each result and the CPU seconds it took."""
    items, results = list(calls.items()), {}
    shares = [items[rank :: comm.size] for rank in range(comm.size)] if comm.rank == 0 else None
    for key, call in comm.scatter(shares):
        start = time.process_time()
        results[key] = call(), time.process_time() - start
    wait_for_all(comm)
    return _merged_on_root(comm, results)


def _merged_on_root(comm: Comm, own: dict[Key, Result]) -> dict[Key, Result]:
    return {key: value for part in comm.gather(own) or () for key, value in part.items()}


def deliver_inputs(
    comm: Comm,
    worker: Worker,
    common: CommonAssignment,
    assignment: Assignment,
    checkpoint: Checkpoint | None,
) -> None:
    """Brings the worker every output and chain that its assignment needs, and frees the rest."""
    known = worker.definitions | common.series
    worker.definitions = {key: known[key] for key in assignment.chains}
    _move_chains(comm, worker, assignment)
    for (point, series), chains in assignment.stored_chains.items():
        assert checkpoint is not None
        worker.chains[point, series] |= checkpoint.chains(point, chains, series)
    large = pkl5.Intracomm(comm)  # which copies no array, and has no limit of 2 GB
    for key, sender, receiver in assignment.transfers:
        if sender == comm.rank:
            large.send(worker.outputs[key], receiver, _OUTPUT_TAG)
        else:
            worker.outputs.add(key, large.recv(source=sender, tag=_OUTPUT_TAG), is_own=False)
    worker.outputs.keep_only(assignment.inputs, assignment.dropped)


def _move_chains(comm: Comm, worker: Worker, assignment: Assignment) -> None:
    requests = []
    for rank, sent in assignment.sends.items():
        message = [(work, worker.chains[work.key].pop(work.chain)) for work in sent]
        requests.append(comm.isend(message, rank, _CHAIN_TAG))
    for rank in assignment.senders:
        for work, chain in comm.recv(source=rank, tag=_CHAIN_TAG):
            worker.chains[work.key][work.chain] = chain
    MPI.Request.waitall(requests)
