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
from ilmc_hpc.sampling.plan import Arrays
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage import layout
from ilmc_hpc.storage.layout import Block, Chain, Dataset, Places, checksum, point_path
from ilmc_hpc.storage.migration import migrated
from ilmc_hpc.storage.packing import Packed, container_of, is_packed
from ilmc_hpc.storage.records import JobRecord, PlanningRecord, job_from_json, planning_from_json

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


class _Contents(NamedTuple):
    places: Places
    packed: dict[str, list[Any]]


class Checkpoint:
    """The file as it was when opened. It takes no lock, and `read_latest` outlasts a new one."""

    def __init__(self, path: Path, shown_as: Path | None = None) -> None:
        self.name = shown_as or path
        self._last_contents: _Contents | None = None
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
            stored = job_from_json(self._whole("job").item())
            return migrated(stored, int(self._file.attrs["format_version"]))

    def input_text(self) -> str:
        with self._damage_refused():
            return str(self._whole("input").item().decode())

    def planning(self, point: int) -> PlanningRecord | None:
        """None for a point that has not begun, or that is still as format 1 had it."""
        with self._damage_refused():
            name = point_path(point, "planning")
            return planning_from_json(self._whole(name).item()) if self._has(name) else None

    def is_half_prepared(self, point: int) -> bool:
        """Whether the point is of format 1, and its run was stopped while preparing it."""
        with self._damage_refused():
            return self._has(point_path(point, "notes"))

    def places(self, point: int) -> Places:
        return self._contents(point).places

    def chain_table(self, point: int, series: int | None = None) -> NDArray[np.void]:
        """Here and below, the series is the reported one unless it is given."""
        with self._damage_refused():
            return self._whole(f"{self._series_path(point, series)}/chains")

    def output(self, point: int, name: str) -> Arrays:
        with self._damage_refused():
            paths = self._members(point, self.places(point).of_output(name))
            return {path.rpartition("/")[2]: self._whole(path) for path in paths}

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
        return _started(self.chain_table(point, series))

    def verify(self, points: Iterable[int]) -> None:
        """Reads all that a resume of these points could need."""
        for point in points:
            with self._damage_refused():
                self.chain_table(point)
                packed = (point_path(point, name) for name in self._contents(point).packed)
                for name in (*self._datasets(point_path(point)), *packed):
                    if self._stored(name).form.checksum is None:
                        continue
                    array = self._whole(name)
                    if array.dtype == layout.CHAIN_TABLE:
                        for rows in ("bins", "states"):
                            for _ in self._rows(name.rpartition("/")[0], rows, _started(array)):
                                pass

    def copy_points(self, places: Mapping[int, int], file: h5py.File) -> None:
        """Copies whole points to `file`. `places` maps their numbers there to those here."""
        points = file.require_group("points")
        for point, place in places.items():
            h5py.h5o.copy(self._file.id, point_path(place).encode(), points.id, str(point).encode())

    def output_blocks(self, point: int, name: str, path: str) -> list[Block]:
        """For copying one output to the next checkpoint."""
        blocks = []
        for member in self._members(point, self.places(point).of_output(name)):
            form, read = self._stored(member)
            form = replace(form, name=f"{path}/{member.rpartition('/')[2]}")
            blocks.append(Block(form, partial(read, None)))
        return blocks

    def chain_blocks(
        self, point: int, series: int, chains: Collection[int], path: str, count: int, capacity: int
    ) -> list[Block]:
        """For copying some chains into a series of `count` chains, with `capacity` bins each."""
        blocks, source = [], self._series_path(point, series)
        if chains and self._stored(f"{source}/bins").form.shape[1] != capacity:
            return layout.chain_blocks(path, self.chains(point, chains, series), count, capacity)
        for name in layout.ROW_DATASETS if chains else ():
            old, read = self._stored(f"{source}/{name}")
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

    def _contents(self, point: int) -> _Contents:
        if self._last_contents is None or self._last_contents.places.point != point:
            with self._damage_refused():
                name, contents = point_path(point, "contents"), _Contents(Places(point), {})
                if self._has(name):
                    text = json.loads(self._whole(name).item())
                    places = Places(point, text["reported"], tuple(text["pilots"]), True)
                    contents = _Contents(places, text[layout.PACKED])
            self._last_contents = contents
        return self._last_contents

    def _series_path(self, point: int, series: int | None) -> str:
        return point_path(point) if series is None else self.places(point).of_series(series)

    def _has(self, name: str) -> bool:
        """h5py's own `in` and `get` would take damage for absence."""
        group, _, member = name.rpartition("/")
        return member in list(self._file[group])

    def _datasets(self, path: str) -> list[str]:
        """The paths of all datasets in a group and below it."""
        names = []

        def note(name: bytes, info: Any) -> None:
            if info.type == h5py.h5o.TYPE_DATASET:
                names.append(f"{path}/{name.decode()}")

        h5py.h5o.visit(self._file[path].id, note, info=True)
        return names

    def _members(self, point: int, path: str) -> list[str]:
        if not is_packed(path):
            return [f"{path}/{name}" for name in (self._file[path] if self._has(path) else ())]
        names = (point_path(point, name) for name in self._contents(point).packed)
        return [name for name in names if name.startswith(f"{path}/")]

    def _stored(self, name: str) -> _Stored:
        if not is_packed(name):
            data = self._dataset(name)
            has_own = name.rpartition("/")[2] not in (*layout.ROW_DATASETS, layout.PACKED)
            crc = int(data.attrs["crc32"]) if has_own or "/plan/" in name else None
            form = Dataset(name, data.shape, data.dtype, crc)
            return _Stored(form, partial(_read, data))
        _, point, inner = name.split("/", 2)
        packed = Packed.from_entry(name, self._contents(int(point)).packed[inner])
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
            form, read = self._stored(f"{path}/{name}")
            checksums = self._stored(f"{path}/checksums")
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


def _started(table: NDArray[np.void]) -> list[int]:
    return list(map(int, np.flatnonzero(table["warm_up_sweeps"] + table["sweeps"])))


def _read(data: h5py.Dataset, rows: slice | None) -> NDArray[Any]:
    return np.asarray(data[... if rows is None else rows], dtype=data.dtype)
