"""Which rank hands which part of the job to the next checkpoint."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.scheduling import NOBODY, SeriesKey, TaskKey
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.storage import layout
from ilmc_hpc.storage.layout import Block, point_path
from ilmc_hpc.storage.packing import Packed
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import Contents


class _Rows(NamedTuple):
    """Some of the chains of a series. Each is one row of its datasets."""

    key: SeriesKey
    path: str
    chains: list[int]
    count_in_all: int
    capacity: int


@dataclass
class Share:
    """What one rank writes: from its own memory, and copied from the last checkpoint."""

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


def changed_points(job_state: JobState) -> dict[int, Contents]:
    """What the checkpoint is to hold of each point that has changed since the last one."""
    point_states = enumerate(job_state.point_states)
    return {
        point: point_state.contents()
        for point, point_state in point_states
        if point_state.is_changed
    }


def shares(job_state: JobState, changed: Mapping[int, Contents], writers: int) -> list[Share]:
    """What each rank writes. The first `writers` ranks also copy from the last checkpoint."""
    result = [Share() for _ in range(job_state.ranks)]
    for point, contents in changed.items():
        point_state, copier = job_state.point_states[point], result[point % writers]
        for name, location in point_state.outputs.items():
            path = point_path(point, contents.outputs[name])
            if location.holder == NOBODY:
                copier.copied_outputs[TaskKey(point, location.stored_as or name)] = path
            else:
                result[location.holder].outputs[TaskKey(point, name)] = path
        for index, (series, chains) in enumerate(
            zip(contents.series, point_state.chains, strict=True)
        ):
            by_owner, path = defaultdict(list), point_path(point, series.path)
            for chain in np.flatnonzero(chains.made).tolist():
                by_owner[int(chains.owners[chain])].append(chain)
            for owner, own in by_owner.items():
                rows = _Rows((point, index), path, own, len(chains.made), series.bin_capacity)
                (copier.copied_rows if owner == NOBODY else result[owner].rows).append(rows)
    return result


def unchanged_points(job_state: JobState) -> dict[int, int]:
    """Each unchanged point's place in the last checkpoint, from which HDF5 copies it whole."""
    return {
        point: point_state.stored_point
        for point, point_state in enumerate(job_state.point_states)
        if point_state.stored_point is not None and not point_state.is_changed
    }


def root_blocks(job_state: JobState, changed: Mapping[int, Contents]) -> Iterator[Block]:
    """The planners' states and the chain tables, which only rank 0 has."""
    for point, point_state in enumerate(job_state.point_states):
        if contents := changed.get(point):
            yield layout.planning_block(point, point_state.planning)
            if contents.reported is None:
                yield layout.no_chains_block(point)
            for series, chains in zip(contents.series, point_state.chains, strict=True):
                path = point_path(point, series.path)
                yield layout.chain_table_block(path, series, chains.made, chains.goals)
        elif point_state.stored_point is None:
            yield layout.no_chains_block(point)


def contents_blocks(changed: Mapping[int, Contents], packed: dict[str, Packed]) -> Iterator[Block]:
    entries = defaultdict[int, dict[str, list[object]]](dict)
    for name, array in packed.items():
        _, point, path = name.split("/", 2)
        entries[int(point)][path] = array.entry
    for number, contents in changed.items():
        yield layout.contents_block(number, replace(contents, packed=entries[number]))
