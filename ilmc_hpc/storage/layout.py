"""Where everything lies in the file, as blocks that any rank can hand to the writer."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.sampling.plan import Arrays, ChainState
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage.records import JobRecord, PointRecord, to_json

FORMAT_NAME = "ilmc_hpc"
FORMAT_VERSION = 1

ArrayKind = Literal["plan", "notes"]
ROW_DATASETS = ("bins", "states", "checksums")  # each has one row a chain
CHAIN_TABLE = np.dtype(
    [("warm_up_sweeps", "<i8"), ("sweeps", "<i8"), ("bin_sweeps", "<i8"), ("goal", "<i8")]
)
RESULT_TABLE = np.dtype(
    [
        *((name, "<f8") for name in ("energy", "error", "sign", "cpu_seconds")),
        *((name, "<i8") for name in ("time_steps", "total_sweeps", "finished")),
    ]
)
_BLOCK_BYTES = 2**23  # of chains' rows, so that writing needs little memory


@dataclass(frozen=True)
class Chain:
    """A chain that has started. Its state and its bins are only ever stored together."""

    state: ChainState
    bins: Bins
    sweeps_made: int  # warm-up included


@dataclass(frozen=True)
class Dataset:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    checksum: int | None = None  # None where each row has its own

    @property
    def size(self) -> int:
        """In bytes."""
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class Block:
    """A whole dataset, or some of its rows. The data is made only when it is written."""

    dataset: Dataset
    load: Callable[[], NDArray[Any]]
    rows: slice | None = None


def checksum(array: NDArray[Any]) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


def point_path(point: int, *names: str) -> str:
    return "/".join(("points", str(point), *names))


def job_blocks(record: JobRecord, input_text: str) -> list[Block]:
    results = np.array([_result_row(point) for point in record.points], RESULT_TABLE)
    return [
        _whole("job", np.array(to_json(record))),
        _whole("input", np.array(input_text.encode())),
        _whole("results", results),
    ]


def chain_table_block(
    point: int, record: PointRecord, sweeps_made: NDArray[np.int64], goals: NDArray[np.int64]
) -> Block:
    """`sweeps_made` and `goals` include the warm-up; the table keeps it apart."""
    warm_up = record.plan.warm_up_sweeps if record.plan else 0
    table = np.ones(len(goals), CHAIN_TABLE)
    table["warm_up_sweeps"] = np.minimum(sweeps_made, warm_up)
    table["sweeps"] = sweeps_made - table["warm_up_sweeps"]
    table["goal"] = np.maximum(goals - warm_up, 0)
    while (too_short := table["bin_sweeps"] * record.bin_capacity < table["sweeps"]).any():
        table["bin_sweeps"][too_short] *= 2
    return _whole(point_path(point, "chains"), table)


def array_blocks(point: int, kind: ArrayKind, arrays: Arrays) -> list[Block]:
    return [_whole(point_path(point, kind, name), np.asarray(arrays[name])) for name in arrays]


def chain_blocks(point: int, chains: Mapping[int, Chain], count: int, capacity: int) -> list[Block]:
    """The rows of some of a point's `count` chains."""
    if not chains:
        return []
    makers: tuple[Callable[[Chain], NDArray[Any]], ...] = (
        lambda chain: chain.bins.padded(capacity),
        lambda chain: chain.state,
        lambda chain: np.array(
            [checksum(chain.bins.padded(capacity)), checksum(chain.state)], "u4"
        ),
    )
    blocks = []
    for name, make_row in zip(ROW_DATASETS, makers, strict=True):
        row = make_row(next(iter(chains.values())))
        dataset = Dataset(point_path(point, name), (count, *row.shape), row.dtype)
        for rows in row_ranges(chains, row.nbytes):
            members = [chains[index] for index in range(rows.start, rows.stop)]
            blocks.append(Block(dataset, partial(_stacked, make_row, members), rows))
    return blocks


def row_ranges(indices: Iterable[int], row_bytes: int) -> Iterator[slice]:
    """The indices as runs of neighbours, each small enough for one block."""
    longest = max(_BLOCK_BYTES // max(row_bytes, 1), 1)
    start = stop = 0
    for index in sorted(indices):
        if index != stop or stop - start == longest:
            if stop > start:
                yield slice(start, stop)
            start = index
        stop = index + 1
    if stop > start:
        yield slice(start, stop)


def _stacked(make_row: Callable[[Chain], NDArray[Any]], chains: Sequence[Chain]) -> NDArray[Any]:
    return np.stack([make_row(chain) for chain in chains])


def _whole(name: str, array: NDArray[Any]) -> Block:
    return Block(Dataset(name, array.shape, array.dtype, checksum(array)), lambda: array)


def _result_row(point: PointRecord) -> tuple[float, ...]:
    summary = point.summary
    estimates = (summary.energy, summary.error, summary.sign) if summary else (None,) * 3
    return (
        *(math.nan if value is None else value for value in estimates),
        point.cpu_seconds,
        point.plan.time_steps[0] if point.plan else 0,
        summary.total_sweeps if summary else 0,
        point.finished,
    )
