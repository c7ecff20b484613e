"""The data that moves between ranks at a meeting: bins, chains and the outputs of tasks."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from mpi4py import MPI
from mpi4py.util import pkl5

from ilmc_hpc.parallel.messages import Briefing, Order, Review
from ilmc_hpc.parallel.scheduling import SeriesKey
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.parallel.world import Comm, Result, wait_for_all
from ilmc_hpc.planning.planner import summarize_series
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage.reading import Checkpoint

_CHAIN_TAG, _OUTPUT_TAG, _BINS_TAG = 2, 3, 7
_REVIEWS_AT_ONCE = 8  # on one rank, which holds all their bins

_Parcel = dict[SeriesKey, dict[int, Bins]]  # by series and chain


def reduce_bins(
    comm: Comm, worker: Worker, reviews: Sequence[Review], checkpoint: Checkpoint
) -> dict[SeriesKey, tuple[Summary, float]]:
    """On rank 0, each series' summary and the CPU seconds it took. Ranks share out the series."""
    summaries, at_once = {}, _REVIEWS_AT_ONCE * comm.size
    for first in range(0, len(reviews), at_once):
        batch = reviews[first : first + at_once]
        received = _bins_for_reviewers(comm, worker, batch)
        for review in batch[comm.rank :: comm.size]:
            start, bins = time.process_time(), dict[int, Bins]()
            for parcel in received:
                bins |= parcel.get(review.key, {})
            summaries[review.key] = _summary(review, bins, checkpoint), time.process_time() - start
        wait_for_all(comm)
    return {key: each for part in comm.gather(summaries) or () for key, each in part.items()}


def _bins_for_reviewers(comm: Comm, worker: Worker, reviews: Sequence[Review]) -> list[_Parcel]:
    """The bins that this rank is to review. Only a rank that holds some of them sends to it."""
    parcels: defaultdict[int, _Parcel] = defaultdict(dict)
    for index, (key, _, _, holders) in enumerate(reviews):
        if comm.rank in holders:
            held = worker.chains[key].items()
            parcels[index % comm.size][key] = {number: chain.bins for number, chain in held}
    own = parcels.pop(comm.rank, {})
    sends = [comm.isend(parcel, rank, _BINS_TAG) for rank, parcel in parcels.items()]
    senders = {rank for review in reviews[comm.rank :: comm.size] for rank in review.holders}
    receives = [comm.mprobe(rank, _BINS_TAG).irecv() for rank in senders - {comm.rank}]
    return [own, *MPI.Request.waitall([*receives, *sends])[: len(receives)]]


def _summary(review: Review, bins: dict[int, Bins], checkpoint: Checkpoint) -> Summary:
    (point, series), brief, stored_chains, _ = review
    if stored_chains:
        bins |= checkpoint.bins(point, stored_chains, series)
    # The same, whichever ranks held them, and whether or not a checkpoint has merged them.
    ordered = [bins[chain].coarsened(brief.series.bin_capacity) for chain in sorted(bins)]
    return summarize_series(brief.series, brief.system, ordered)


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
    return {key: each for part in comm.gather(results) or () for key, each in part.items()}


def equip(
    comm: Comm, worker: Worker, briefing: Briefing, order: Order, checkpoint: Checkpoint | None
) -> None:
    """Brings the worker every output and chain that its order needs, and frees the rest."""
    known = worker.briefs | briefing.series
    worker.briefs = {key: known[key] for key in order.chains}
    _move_chains(comm, worker, order)
    for (point, series), chains in order.stored_chains.items():
        assert checkpoint is not None
        worker.chains[point, series] |= checkpoint.chains(point, chains, series)
    large = pkl5.Intracomm(comm)  # which copies no array, and has no limit of 2 GB
    for key, sender, receiver in order.transfers:
        if sender == comm.rank:
            large.send(worker.outputs[key], receiver, _OUTPUT_TAG)
        else:
            worker.outputs.add(key, large.recv(source=sender, tag=_OUTPUT_TAG), is_own=False)
    worker.outputs.keep_only(order.inputs, order.dropped)


def _move_chains(comm: Comm, worker: Worker, order: Order) -> None:
    requests = []
    for rank, sent in order.sends.items():
        parcel = [(work, worker.chains[work.key].pop(work.chain)) for work in sent]
        requests.append(comm.isend(parcel, rank, _CHAIN_TAG))
    for rank in order.senders:
        for work, chain in comm.recv(source=rank, tag=_CHAIN_TAG):
            worker.chains[work.key][work.chain] = chain
    MPI.Request.waitall(requests)
