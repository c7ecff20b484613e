"""Reading one checkpoint, and refusing a file that is foreign or damaged."""

import errno
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.planning.state import PlanningState
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage import layout, migration
from ilmc_hpc.storage.encoding import planning_from, record_from
from ilmc_hpc.storage.layout import Block, Chain, Dataset, checksum, point_path
from ilmc_hpc.storage.packing import Packed, container_of, is_packed
from ilmc_hpc.storage.schema import Contents, JobRecord
from ilmc_hpc.variational.tasks import Arrays

T = TypeVar("T")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# HDF5 seeks before each small read. Python's own choice, the block size, is up to 16 MB on GPFS.
_BUFFER_BYTES = 4096
_REMEDY = "It was left as it is. Name another output file, or move this one away."
_READ_ATTEMPTS = 5


class _ReplacedError(InputError):
    """NFS gives ESTALE for an open file that another node has replaced or deleted."""


class _Stored(NamedTuple):
    """An array in the file, packed or not."""

    form: Dataset
    read: Callable[[slice | None], NDArray[Any]]


class Checkpoint:
    """The file as it was when opened. It takes no lock, and `read_latest` outlasts a new one."""

    def __init__(self, path: Path, shown_as: Path | None = None) -> None:
        self.name = shown_as or path
        self._last_contents: tuple[int, Contents] | None = None
        try:
            self._source = path.open("rb", buffering=_BUFFER_BYTES)
        except OSError as error:
            raise _unreadable(self.name, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if "_file" in vars(self):
            self._file.close()
        self._source.close()

    @property
    def size(self) -> int:
        """In bytes."""
        return os.fstat(self._source.fileno()).st_size

    def is_at(self, path: Path) -> bool:
        return os.path.samestat(os.fstat(self._source.fileno()), path.stat())

    def record(self) -> JobRecord:
        with self._damage_refused():
            return record_from(JobRecord, self._job_json)

    def input_text(self) -> str:
        with self._damage_refused():
            return str(self._whole("input").item().decode())

    def contents(self, point: int) -> Contents:
        if self._last_contents is None or self._last_contents[0] != point:
            with self._damage_refused():
                contents = record_from(Contents, migration.current_contents(point, self))
            self._last_contents = point, contents
        return self._last_contents[1]

    def planning(self, point: int) -> PlanningState | None:
        """None if the point has none that today's planner can read."""
        with self._damage_refused():
            has_begun = "planning" in self.members(point)
            return planning_from(self.point_json(point, "planning")) if has_begun else None

    def members(self, point: int) -> list[str]:
        """The names in the point's group. h5py's `in` and `get` would take damage for absence."""
        return list(self._file[point_path(point)])

    def point_json(self, point: int, name: str) -> migration.Json:
        return dict(json.loads(self._whole(point_path(point, name)).item()))

    def point_in_job(self, point: int) -> migration.Json:
        return migration.points_in(self._job_json)[point]

    def chain_table(self, point: int, series: int | None = None) -> NDArray[np.void]:
        """Here and below, the series is the reported one unless it is given."""
        with self._damage_refused():
            return self._whole(f"{self._series_path(point, series)}/chains")

    def output(self, point: int, name: str) -> Arrays:
        with self._damage_refused():
            paths = self._output_arrays(point, name)
            return {path.rpartition("/")[2]: self._whole(path) for path in paths}

    def output_bytes(self, point: int, name: str) -> int:
        with self._damage_refused():
            return sum(self._stored(path).form.size for path in self._output_arrays(point, name))

    def reported_bins(self, point: int) -> list[Bins]:
        """Of every chain that has started."""
        return list(self.bins(point, self.started_chains(point)).values())

    def bins(
        self, point: int, chains: Collection[int], series: int | None = None
    ) -> dict[int, Bins]:
        """The bins of these chains, which must have started."""
        sweeps = self.chain_table(point, series)["sweeps"]
        return {
            chain: Bins.from_padded(row, int(sweeps[chain]))
            for chain, row in self._rows(self._series_path(point, series), "bins", chains)
        }

    def chains(
        self, point: int, chains: Collection[int], series: int | None = None
    ) -> dict[int, Chain]:
        table, bins = self.chain_table(point, series), self.bins(point, chains, series)
        made = table["warm_up_sweeps"] + table["sweeps"]
        return {
            chain: Chain(state, bins[chain], int(made[chain]))
            for chain, state in self._rows(self._series_path(point, series), "states", chains)
        }

    def started_chains(self, point: int, series: int | None = None) -> list[int]:
        table = self.chain_table(point, series)
        return list(map(int, np.flatnonzero(table["warm_up_sweeps"] + table["sweeps"])))

    def verify(self, points: Iterable[int]) -> None:
        """Reads all that a resume of these points could need."""
        for point in points:
            contents = self.contents(point)
            self.chain_table(point)
            with self._damage_refused():
                if "planning" in self.members(point):
                    self._whole(point_path(point, "planning"))
            for name in contents.outputs:
                self.output(point, name)
            for series in range(len(contents.series)):
                started = self.started_chains(point, series)
                for name in ("bins", "states"):
                    for _ in self._rows(self._series_path(point, series), name, started):
                        pass

    def copy_points(self, places: Mapping[int, int], file: h5py.File) -> None:
        """Copies whole points to `file`. `places` maps their numbers there to those here."""
        points = file.require_group("points")
        for point, place in places.items():
            h5py.h5o.copy(self._file.id, point_path(place).encode(), points.id, str(point).encode())

    def output_blocks(self, point: int, name: str, path: str) -> list[Block]:
        """For copying one output to the next checkpoint."""
        blocks = []
        for member in self._output_arrays(point, name):
            form, read = self._stored(member)
            form = replace(form, name=f"{path}/{member.rpartition('/')[2]}")
            blocks.append(Block(form, partial(read, None)))
        return blocks

    def chain_blocks(
        self, point: int, series: int, chains: Collection[int], path: str, count: int, capacity: int
    ) -> list[Block]:
        """For copying some chains into a series of `count` chains, with `capacity` bins each."""
        blocks, source = [], self._series_path(point, series)
        if chains and self._stored(f"{source}/bins", by_rows=True).form.shape[1] != capacity:
            return layout.chain_blocks(path, self.chains(point, chains, series), count, capacity)
        for name in layout.ROW_DATASETS if chains else ():
            old, read = self._stored(f"{source}/{name}", by_rows=True)
            form = Dataset(f"{path}/{name}", (count, *old.shape[1:]), old.dtype)
            ranges = layout.row_ranges(chains, form.size // count)
            blocks += [Block(form, partial(read, rows), rows) for rows in ranges]
        return blocks

    @cached_property
    def _file(self) -> h5py.File:
        # Opened on first use: most ranks of a large job never read.
        foreign = InputError(f"{self.name} is not an output file of ilmc_hpc. {_REMEDY}")
        if os.pread(self._source.fileno(), len(_HDF5_SIGNATURE), 0) != _HDF5_SIGNATURE:
            raise foreign
        file = h5py.File(self._source, "r")
        try:
            if not np.array_equal(file.attrs.get("format", b""), layout.FORMAT_NAME.encode()):
                raise foreign
            if (version := file.attrs["format_version"]) > layout.FORMAT_VERSION:
                raise InputError(
                    f"{self.name} has format {version}, and this version of ilmc_hpc reads formats "
                    f"up to {layout.FORMAT_VERSION}. It was left as it is. Upgrade the program."
                )
        except Exception:
            file.close()
            raise
        return file

    @cached_property
    def _dataset(self) -> Callable[[str], h5py.Dataset]:
        """By name. The last few stay open, since opening one costs more than a small read."""
        return lru_cache(maxsize=4)(self._file.__getitem__)

    @cached_property
    def _job_json(self) -> migration.Json:
        stored = json.loads(self._whole("job").item())
        return migration.current_job(stored, int(self._file.attrs["format_version"]), self)

    def _series_path(self, point: int, series: int | None) -> str:
        return point_path(point, "" if series is None else self.contents(point).series[series].path)

    def _output_arrays(self, point: int, name: str) -> list[str]:
        """The path of each."""
        contents = self.contents(point)
        folder = contents.outputs[name]
        path = point_path(point, folder)
        if not is_packed(path):
            return [f"{path}/{array}" for array in self._file[path]]
        inside = (array for array in contents.packed if array.startswith(f"{folder}/"))
        return [point_path(point, array) for array in inside]

    def _stored(self, name: str, by_rows: bool = False) -> _Stored:
        """An array that is stored `by_rows`, one for each chain, has no checksum as a whole."""
        if not is_packed(name):
            data = self._dataset(name)
            crc = None if by_rows else int(data.attrs["crc32"])
            return _Stored(Dataset(name, data.shape, data.dtype, crc), partial(_read, data))
        _, point, inner = name.split("/", 2)
        packed = Packed.from_entry(name, self.contents(int(point)).packed[inner])
        raw = self._dataset(container_of(name))
        return _Stored(packed.array, lambda rows: packed.unpacked(raw[packed.span(rows)], rows))

    def _whole(self, name: str) -> NDArray[Any]:
        form, read = self._stored(name)
        array = read(None)
        if checksum(array) != form.checksum:
            raise ValueError(f"the checksum of /{name} is wrong")
        return array

    def _rows(
        self, path: str, name: str, chains: Collection[int]
    ) -> Iterator[tuple[int, NDArray[Any]]]:
        if not chains:
            return
        with self._damage_refused():
            form, read = self._stored(f"{path}/{name}", by_rows=True)
            checksums = self._stored(f"{path}/checksums", by_rows=True)
            column = layout.ROW_DATASETS.index(name)
            for rows in layout.row_ranges(chains, form.size // form.shape[0]):
                stored = zip(read(rows), checksums.read(rows)[:, column], strict=True)
                for chain, (row, expected) in enumerate(stored, rows.start):
                    if checksum(row) != expected:
                        raise ValueError(f"the checksum of row {chain} in /{form.name} is wrong")
                    yield chain, row

    @contextmanager
    def _damage_refused(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
            # HDF5's own errors have no number, and EINVAL comes of a damaged address.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise _unreadable(self.name, error) from None
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.name} is damaged: {cause}. {_REMEDY}") from None


def read_latest(path: Path, read: Callable[[Checkpoint], T]) -> T:
    """What `read` takes from one checkpoint. It begins again if a running job replaces that."""
    for _ in range(_READ_ATTEMPTS - 1):
        with suppress(_ReplacedError), Checkpoint(path) as file:
            return read(file)
    with Checkpoint(path) as file:
        return read(file)


def _unreadable(name: Path, error: OSError) -> InputError:
    if error.errno == errno.ESTALE:
        return _ReplacedError(
            f"Cannot read {name}: another node replaced or deleted it meanwhile. Try again."
        )
    return InputError(f"Cannot read {name}: {error.strerror}.")


def _read(data: h5py.Dataset, rows: slice | None) -> NDArray[Any]:
    return np.asarray(data[... if rows is None else rows], dtype=data.dtype)
