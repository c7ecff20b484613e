"""Which rank hands which part of the job to the next checkpoint."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ilmc_hpc.parallel.ledger import Ledger
from ilmc_hpc.parallel.scheduling import NOBODY, SeriesKey, TaskKey
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.storage import layout
from ilmc_hpc.storage.layout import Block, point_path
from ilmc_hpc.storage.packing import Packed
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import Contents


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


def changed_points(ledger: Ledger) -> dict[int, Contents]:
    """What the checkpoint is to hold of each point that has changed since the last one."""
    accounts = enumerate(ledger.accounts)
    return {point: account.contents() for point, account in accounts if account.is_changed}


def shares(ledger: Ledger, changed: Mapping[int, Contents], writers: int) -> list[Share]:
    """What each rank writes. The first `writers` ranks also copy from the last checkpoint."""
    result = [Share() for _ in range(ledger.ranks)]
    for point, contents in changed.items():
        account, copier = ledger.accounts[point], result[point % writers]
        for name, kept in account.outputs.items():
            path = point_path(point, contents.outputs[name])
            if kept.keeper == NOBODY:
                copier.copied_outputs[TaskKey(point, kept.stored_as or name)] = path
            else:
                result[kept.keeper].outputs[TaskKey(point, name)] = path
        for index, (series, chains) in enumerate(zip(contents.series, account.chains, strict=True)):
            by_owner, path = defaultdict(list), point_path(point, series.path)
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


def ledger_blocks(ledger: Ledger, changed: Mapping[int, Contents]) -> Iterator[Block]:
    """The planners' states and the chain tables, which only rank 0 has."""
    for point, account in enumerate(ledger.accounts):
        if contents := changed.get(point):
            yield layout.planning_block(point, account.planning)
            if contents.reported is None:
                yield layout.no_chains_block(point)
            for series, chains in zip(contents.series, account.chains, strict=True):
                path = point_path(point, series.path)
                yield layout.chain_table_block(path, series, chains.made, chains.goals)
        elif account.stored_point is None:
            yield layout.no_chains_block(point)


def contents_blocks(changed: Mapping[int, Contents], packed: dict[str, Packed]) -> Iterator[Block]:
    entries = defaultdict[int, dict[str, list[object]]](dict)
    for name, array in packed.items():
        _, point, path = name.split("/", 2)
        entries[int(point)][path] = array.entry
    for number, contents in changed.items():
        yield layout.contents_block(number, replace(contents, packed=entries[number]))
