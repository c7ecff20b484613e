"""Where everything lies in the file, as blocks that any rank can hand to the writer."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.planning.state import PlanningState
from ilmc_hpc.sampling.plan import ChainState
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage.encoding import planning_to_json, record_to_json
from ilmc_hpc.storage.published import Published, published_points
from ilmc_hpc.storage.schema import Contents, JobRecord, SeriesRecord
from ilmc_hpc.variational.tasks import Arrays

FORMAT_NAME = "ilmc_hpc"
FORMAT_VERSION = 3

Piece = tuple[str, slice | None, NDArray[Any]]  # a dataset's name, which rows, and their data
PACKED = "packed"  # a point's dataset of bytes, which holds its small arrays
ROW_DATASETS = ("bins", "states", "checksums")  # each has one row a chain
CHAIN_TABLE = np.dtype(
    [("warm_up_sweeps", "<i8"), ("sweeps", "<i8"), ("bin_sweeps", "<i8"), ("goal", "<i8")]
)
RESULT_TABLE = np.dtype(
    [
        *((name, "<f8") for name in ("energy", "error", "sign", "cpu_seconds")),
        *((name, "<i8") for name in ("time_steps", "total_sweeps", "finished")),
        *((name, "<f8") for name in ("separation_energy", "separation_error")),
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
    return "/".join(filter(None, ("points", str(point), *names)))


def series_path(number: int, role: str, is_reported: bool) -> str:
    """Within the point's group. Pilots are many and small, so they are packed."""
    if is_reported:
        return ""
    return f"{PACKED}/series/{number}" if role == "pilot" else f"series/{number}"


def output_path(name: str) -> str:
    """Of a task's arrays, within the point's group."""
    return f"{PACKED}/tasks/{name}"


def job_blocks(record: JobRecord, input_text: str) -> list[Block]:
    results = np.array([_result_row(point) for point in published_points(record)], RESULT_TABLE)
    return [
        _whole("job", np.array(record_to_json(record))),
        _whole("input", np.array(input_text.encode())),
        _whole("results", results),
    ]


def planning_block(point: int, state: PlanningState) -> Block:
    return _whole(point_path(point, "planning"), np.array(planning_to_json(state)))


def contents_block(point: int, contents: Contents) -> Block:
    return _whole(point_path(point, "contents"), np.array(record_to_json(contents)))


def no_chains_block(point: int) -> Block:
    return _whole(point_path(point, "chains"), np.zeros(0, CHAIN_TABLE))


def chain_table_block(
    path: str, series: SeriesRecord, sweeps_made: NDArray[np.int64], goals: NDArray[np.int64]
) -> Block:
    """`sweeps_made` and `goals` include the warm-up; the table keeps it apart."""
    warm_up = series.plan.warm_up_sweeps
    table = np.ones(len(goals), CHAIN_TABLE)
    table["warm_up_sweeps"] = np.minimum(sweeps_made, warm_up)
    table["sweeps"] = sweeps_made - table["warm_up_sweeps"]
    table["goal"] = goals - warm_up
    while (too_short := table["bin_sweeps"] * series.bin_capacity < table["sweeps"]).any():
        table["bin_sweeps"][too_short] *= 2
    return _whole(f"{path}/chains", table)


def array_blocks(path: str, arrays: Callable[[], Arrays]) -> list[Block]:
    """The blocks fetch the arrays again when they are written, so they hold no memory."""
    return [
        Block(_whole(f"{path}/{name}", array).dataset, partial(_array_of, arrays, name))
        for name, array in arrays().items()
    ]


def chain_blocks(path: str, chains: Mapping[int, Chain], count: int, capacity: int) -> list[Block]:
    """The rows of some of the `count` chains of a series."""
    if not chains:
        return []

    def bins(chain: Chain) -> NDArray[Any]:
        return chain.bins.coarsened(capacity).padded(capacity)

    makers: tuple[Callable[[Chain], NDArray[Any]], ...] = (
        bins,
        lambda chain: chain.state,
        lambda chain: np.array([checksum(bins(chain)), checksum(chain.state)], "u4"),
    )
    blocks = []
    for name, make_row in zip(ROW_DATASETS, makers, strict=True):
        row = make_row(next(iter(chains.values())))
        dataset = Dataset(f"{path}/{name}", (count, *row.shape), row.dtype)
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


def _array_of(arrays: Callable[[], Arrays], name: str) -> NDArray[Any]:
    return arrays()[name]


def _stacked(make_row: Callable[[Chain], NDArray[Any]], chains: Sequence[Chain]) -> NDArray[Any]:
    return np.stack([make_row(chain) for chain in chains])


def _whole(name: str, array: NDArray[Any]) -> Block:
    return Block(Dataset(name, array.shape, array.dtype, checksum(array)), lambda: array)


def _result_row(published: Published) -> tuple[float, ...]:
    point = published.record
    summary = point.summary
    estimates = (summary.energy, summary.error, summary.sign) if summary else (None,) * 3
    return (
        *(math.nan if value is None else value for value in estimates),
        point.cpu_seconds,
        point.plan.time_steps[0] if point.plan else 0,
        summary.total_sweeps if summary else 0,
        point.finished,
        *(published.separation or (math.nan, math.nan)),
    )
