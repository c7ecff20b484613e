"""Which rank hands which part of the job to the next checkpoint."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ilmc_hpc.parallel.account import Account
from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.scheduling import NOBODY, SeriesKey, TaskKey
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.storage import layout, packing
from ilmc_hpc.storage.layout import Block, Places
from ilmc_hpc.storage.packing import Packed
from ilmc_hpc.storage.reading import Checkpoint


class _Rows(NamedTuple):
    """Some of the chains of a series."""

    key: SeriesKey
    path: str
    chains: list[int]
    count_in_all: int
    capacity: int


@dataclass
class Share:
    """What one rank writes. What is copied comes from the last checkpoint."""

    outputs: dict[TaskKey, str] = field(default_factory=dict)  # with their paths
    rows: list[_Rows] = field(default_factory=list)
    copied_outputs: dict[TaskKey, str] = field(default_factory=dict)
    copied_rows: list[_Rows] = field(default_factory=list)

    def blocks(self, worker: Worker, last: Checkpoint | None) -> Iterator[Block]:
        for key, path in self.outputs.items():
            yield from layout.array_blocks(path, partial(worker.outputs.__getitem__, key))
        for series_key, path, chains, count, capacity in self.rows:
            held = {chain: worker.chains[series_key][chain] for chain in chains}
            yield from layout.chain_blocks(path, held, count, capacity)
        if last is None:
            return
        for key, path in self.copied_outputs.items():
            yield from last.output_blocks(*key, path)
        for series_key, path, chains, count, capacity in self.copied_rows:
            yield from last.chain_blocks(*series_key, chains, path, count, capacity)


def shares(ledger: Ledger, writers: int) -> list[Share]:
    """What each rank writes. The first `writers` ranks also copy from the last checkpoint."""
    result = [Share() for _ in range(ledger.ranks)]
    for point, account in enumerate(ledger.accounts):
        if not account.is_changed:
            continue
        copier = result[point % writers]
        places = account.places(point)
        for name, kept in account.outputs.items():
            outputs = (
                copier.copied_outputs if kept.keeper == NOBODY else result[kept.keeper].outputs
            )
            outputs[TaskKey(point, name)] = places.of_output(name)
        for index, (series, chains) in enumerate(zip(account.series, account.chains, strict=True)):
            by_owner, path = defaultdict(list), places.of_series(index)
            for chain in np.flatnonzero(chains.made).tolist():
                by_owner[int(chains.owners[chain])].append(chain)
            for owner, own in by_owner.items():
                rows = _Rows((point, index), path, own, len(chains.made), series.bin_capacity)
                (copier.copied_rows if owner == NOBODY else result[owner].rows).append(rows)
    return result


def unchanged_points(ledger: Ledger) -> dict[int, int]:
    """Each unchanged point's place in the last checkpoint, from which HDF5 copies it whole."""
    return {
        point: account.stored_point
        for point, account in enumerate(ledger.accounts)
        if account.stored_point is not None and not account.is_changed
    }


def ledger_blocks(ledger: Ledger) -> Iterator[Block]:
    """The planners' states and the chain tables, which only rank 0 has."""
    for point, account in enumerate(ledger.accounts):
        if account.is_changed:
            yield from _account_blocks(account, account.places(point))
        elif account.stored_point is None:
            yield layout.no_chains_block(point)


def contents_blocks(ledger: Ledger, packed: dict[str, Packed]) -> Iterator[Block]:
    entries = defaultdict[str, dict[str, list[object]]](dict)
    for name, each in packed.items():
        entries[packing.container_of(name)][name] = each.entry
    for point, account in enumerate(ledger.accounts):
        if account.is_changed:
            own = entries[layout.point_path(point, layout.PACKED)]
            yield layout.contents_block(account.places(point), own)


def _account_blocks(account: Account, places: Places) -> Iterator[Block]:
    yield layout.planning_block(places.point, account.planning)
    if places.reported is None:
        yield layout.no_chains_block(places.point)
    for index, (series, chains) in enumerate(zip(account.series, account.chains, strict=True)):
        yield layout.chain_table_block(places.of_series(index), series, chains.made, chains.goals)
