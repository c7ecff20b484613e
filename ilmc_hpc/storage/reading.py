"""Reading one checkpoint, and refusing a file that is foreign or damaged."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.sampling.plan import Arrays
from ilmc_hpc.statistics.bins import Bins
from ilmc_hpc.storage import layout
from ilmc_hpc.storage.layout import ArrayKind, Block, Chain, Dataset, checksum, point_path
from ilmc_hpc.storage.records import JobRecord, from_json

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# HDF5 seeks before each small read. Python's own choice, the block size, is up to 16 MB on GPFS.
_BUFFER_BYTES = 4096
_REMEDY = "It was left as it is. Name another output file, or move this one away."


class Checkpoint:
    """The file as it was when opened, even if it is replaced meanwhile. It takes no lock."""

    def __init__(self, path: Path, shown_as: Path | None = None) -> None:
        self.name = shown_as or path
        try:
            self._source = path.open("rb", buffering=_BUFFER_BYTES)
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror}.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if "_file" in vars(self):
            self._file.close()
        self._source.close()

    def is_at(self, path: Path) -> bool:
        return os.path.samestat(os.fstat(self._source.fileno()), path.stat())

    def record(self) -> JobRecord:
        with self._damage_refused():
            return from_json(self._whole("job").item())

    def input_text(self) -> str:
        with self._damage_refused():
            return str(self._whole("input").item().decode())

    def chain_table(self, point: int) -> NDArray[np.void]:
        with self._damage_refused():
            return self._whole(point_path(point, "chains"))

    def arrays(self, point: int, kind: ArrayKind) -> Arrays:
        with self._damage_refused():
            group = point_path(point, kind)
            return {name: self._whole(f"{group}/{name}") for name in self._file.get(group, ())}

    def bins(self, point: int, chains: Collection[int]) -> dict[int, Bins]:
        """Of chains that have started."""
        sweeps = self.chain_table(point)["sweeps"]
        return {
            chain: Bins.from_padded(row, int(sweeps[chain]))
            for chain, row in self._rows(point, "bins", chains)
        }

    def chains(self, point: int, chains: Collection[int]) -> dict[int, Chain]:
        table, bins = self.chain_table(point), self.bins(point, chains)
        made = table["warm_up_sweeps"] + table["sweeps"]
        return {
            chain: Chain(state, bins[chain], int(made[chain]))
            for chain, state in self._rows(point, "states", chains)
        }

    def started_chains(self, point: int) -> list[int]:
        table = self.chain_table(point)
        return list(map(int, np.flatnonzero(table["warm_up_sweeps"] + table["sweeps"])))

    def verify(self, points: Iterable[int]) -> None:
        """Reads all that a resume of these points could need."""
        for point in points:
            self.arrays(point, "plan")
            self.arrays(point, "notes")
            started = self.started_chains(point)
            for name in ("bins", "states"):
                for _ in self._rows(point, name, started):
                    pass

    def array_blocks(self, point: int, kind: ArrayKind, new_point: int) -> list[Block]:
        """For copying to the next checkpoint, where the point may have another place."""
        return [
            Block(
                Dataset(
                    point_path(new_point, kind, name), data.shape, data.dtype, data.attrs["crc32"]
                ),
                partial(_read, data, ()),
            )
            for name, data in self._file.get(point_path(point, kind), {}).items()
        ]

    def chain_blocks(
        self, point: int, chains: Collection[int], new_point: int, count: int
    ) -> list[Block]:
        """The same for some chains, of which the point now has `count`."""
        blocks = []
        for name in layout.ROW_DATASETS if chains else ():
            data = self._file[point_path(point, name)]
            dataset = Dataset(point_path(new_point, name), (count, *data.shape[1:]), data.dtype)
            ranges = layout.row_ranges(chains, dataset.size // count)
            blocks += [Block(dataset, partial(_read, data, rows), rows) for rows in ranges]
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

    def _whole(self, name: str) -> NDArray[Any]:
        data = self._file[name]
        array = _read(data, ...)
        if checksum(array) != data.attrs["crc32"]:
            raise ValueError(f"the checksum of /{name} is wrong")
        return array

    def _rows(
        self, point: int, name: str, chains: Collection[int]
    ) -> Iterator[tuple[int, NDArray[Any]]]:
        if not chains:
            return
        with self._damage_refused():
            data = self._file[point_path(point, name)]
            checksums = self._file[point_path(point, "checksums")]
            column = layout.ROW_DATASETS.index(name)
            for rows in layout.row_ranges(chains, data.nbytes // len(data)):
                stored = zip(data[rows], checksums[rows, column], strict=True)
                for chain, (row, expected) in enumerate(stored, rows.start):
                    if checksum(row) != expected:
                        raise ValueError(f"the checksum of row {chain} in {data.name} is wrong")
                    yield chain, row

    @contextmanager
    def _damage_refused(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.name} is damaged: {cause}. {_REMEDY}") from None


def _read(data: h5py.Dataset, selection: object) -> NDArray[Any]:
    return np.asarray(data[selection], dtype=data.dtype)
