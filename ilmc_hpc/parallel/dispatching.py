"""Turns a shift into an order for each rank, with the chains and arrays that must move for it."""

from collections import defaultdict
from collections.abc import Iterable

from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.messages import Assignment, Briefing, Order, Transfer
from ilmc_hpc.parallel.scheduling import NOBODY, SeriesKey, Shift, Sweeps, TaskKey

_SPARE_BYTES_PER_SECOND = 2e7  # of a task, sent in case it is taken over: 2% of its time at 1 GB/s

_Orders = defaultdict[int, Order]  # by rank, of those that have anything to do


class Dispatcher:
    """A rank keeps what its last order needed, and its own outputs until they are stored."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._samplers: dict[SeriesKey, set[int]] = {}
        self._capacities: dict[SeriesKey, int] = {}  # of bins, as those ranks were told
        self._readers: dict[TaskKey, set[int]] = {}

    @property
    def series_in_use(self) -> set[SeriesKey]:
        accounts = self._ledger.accounts
        return {key for key in self._samplers if not accounts[key[0]].record.finished}

    def assign(self, shift: Shift) -> tuple[Briefing, list[Order]]:
        accounts = self._ledger.accounts
        briefing, orders = Briefing(shift.seconds), _Orders(Order)
        samplers: defaultdict[SeriesKey, set[int]] = defaultdict(set)
        for rank, queue in enumerate(shift.queues):
            for work, seconds, _, _ in queue:
                order = orders[rank]
                if isinstance(work, TaskKey):
                    task = accounts[work.point].tasks.get(work.name)
                    order.tasks.append(Assignment(work, task, seconds))
                    order.inputs.update(_needs(order.tasks[-1]))
                    briefing.has_tasks = True
                else:
                    order.chains.setdefault(work.key, []).append(work)
                    samplers[work.key].add(rank)
                    self._hand_over(work, rank, orders)
        self._brief(samplers, briefing, orders)
        if briefing.has_tasks:
            self._pair_up(orders, len(shift.queues))
        self._supply(orders)
        while self._ledger.dropped:
            rank, key = self._ledger.dropped.pop()
            orders[rank].dropped.append(key)
        idle = Order()
        return briefing, [orders.get(rank, idle) for rank in range(len(shift.queues))]

    def _brief(
        self, samplers: dict[SeriesKey, set[int]], briefing: Briefing, orders: _Orders
    ) -> None:
        """Broadcasts a series again when it gets another rank, or fewer bins a chain."""
        capacities = {}
        for key, ranks in samplers.items():
            account = self._ledger.accounts[key[0]]
            series = account.series[key[1]]
            source, capacities[key] = TaskKey(key[0], series.source), series.bin_capacity
            for rank in ranks:
                orders[rank].inputs.add(source)
            if capacities[key] != self._capacities.get(key) or ranks - self._samplers[key]:
                briefing.series[key] = account.brief(key[1])
        self._samplers, self._capacities = dict(samplers), capacities

    def _hand_over(self, work: Sweeps, rank: int, orders: _Orders) -> None:
        chains = self._ledger.accounts[work.point].chains[work.series]
        if not chains.made[work.chain]:
            return
        owner = int(chains.owners[work.chain])
        if owner == NOBODY:
            orders[rank].stored_chains.setdefault(work.key, []).append(work.chain)
        elif owner != rank:
            orders[owner].sends.setdefault(rank, []).append(work)
            orders[rank].senders.add(owner)
        chains.owners[work.chain] = rank

    def _pair_up(self, orders: _Orders, ranks: int) -> None:
        """Task times are rough estimates, so ranks 2k and 2k + 1 may take each other's tasks."""
        helpers = {rank ^ 1 for rank, order in orders.items() if len(order.tasks) > 1} - {ranks}
        for rank in sorted(helpers):
            order, partner = orders[rank], rank ^ 1
            for each in reversed(orders[partner].tasks[1:]):
                missing = [key for key in _needs(each) if key not in order.inputs]
                size = sum(self._size(key) for key in missing if rank not in self._holders(key))
                if size <= _SPARE_BYTES_PER_SECOND * each.seconds:
                    order.spare_tasks.append(each)
                    order.inputs.update(missing)
                    order.partner, orders[partner].partner = partner, rank

    def _supply(self, orders: _Orders) -> None:
        """Every rank that has an output passes it on, so n ranks get it in log2(n) steps."""
        readers: defaultdict[TaskKey, set[int]] = defaultdict(set)
        for rank, order in orders.items():
            for key in order.inputs:
                readers[key].add(rank)
        for key, ranks in readers.items():
            senders = sorted(self._holders(key))
            waiting = sorted(ranks.difference(senders), reverse=True)
            senders = senders or [waiting.pop()]  # this rank reads it from the checkpoint
            while waiting:
                for sender in senders[: len(waiting)]:
                    transfer = Transfer(key, sender, waiting.pop())
                    orders[sender].transfers.append(transfer)
                    orders[transfer.receiver].transfers.append(transfer)
                    senders.append(transfer.receiver)
        self._readers = dict(readers)

    def _holders(self, key: TaskKey) -> set[int]:
        keeper = self._ledger.accounts[key.point].outputs[key.name].keeper
        return self._readers.get(key, set()) | ({keeper} - {NOBODY})

    def _size(self, key: TaskKey) -> int:
        return self._ledger.accounts[key.point].outputs[key.name].size


def _needs(assignment: Assignment) -> Iterable[TaskKey]:
    key, task, _ = assignment
    return [TaskKey(key.point, name) for name in (task.needs if task else ())]
