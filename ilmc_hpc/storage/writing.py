"""Filling a new HDF5 file, on one rank or on all of them.

It uses h5py's low-level calls, since the others take several times as long for a small dataset.
"""

import errno
import io
import os
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5s, h5t

from ilmc_hpc.storage.layout import FORMAT_NAME, FORMAT_VERSION, Dataset, Piece, checksum

# HDF5 1.8 is the oldest format that checksums its own structures, and any library reads it.
_HDF5_FORMAT = ("v108", "v108")


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def hdf5_versions() -> dict[str, str]:
    return {"h5py": h5py.version.version, "hdf5": h5py.version.hdf5_version}


class Layout(NamedTuple):
    datasets: Sequence[Dataset]  # to be created, and filled with pieces
    copy: Callable[[h5py.File], None]  # adds what is taken whole from the last checkpoint


def write_alone(path: Path, layout: Layout, pieces: Iterable[Piece]) -> None:
    """Writes the file on one rank. A failed write raises OSError only after the last piece."""
    with _DeferredErrorFile(path, "r+") as target:
        with h5py.File(target, "w", libver=_HDF5_FORMAT) as file:
            _create(file, layout.datasets)
            layout.copy(file)
            opened = _opener(file)
            for piece in pieces:
                _put(opened(piece[0]), piece)
        if target.failure:
            raise target.failure


def lay_out(path: Path, layout: Layout) -> None:
    """Creates every dataset and reserves its room on the disk, for `write_together`.

    Parallel HDF5 hangs if the disk fills up while it creates datasets or extends the file.
    """
    write_alone(path, layout, ())
    with path.open("r+b") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # of file systems that cannot
                raise


def write_together(path: Path, pieces: Iterable[Piece], comm: object) -> None:
    """All ranks open a file that is laid out, and each writes its own pieces, which may be none."""
    with h5py.File(path, "r+", driver="mpio", comm=comm, libver=_HDF5_FORMAT) as file:
        try:
            opened = _opener(file)
            for piece in pieces:
                _put(opened(piece[0]), piece)
                _confirm(opened(piece[0]), piece)
        finally:
            file.flush()  # collective, so a rank that failed must join it too


def _create(file: h5py.File, datasets: Iterable[Dataset]) -> None:
    file.attrs.create("format", FORMAT_NAME, dtype=f"S{len(FORMAT_NAME)}")
    file.attrs["format_version"] = FORMAT_VERSION
    properties, links = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.LINK_CREATE)
    # Allocating later, on the one rank that writes the dataset, would hang parallel HDF5.
    properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    properties.set_obj_track_times(False)
    links.set_create_intermediate_group(True)
    scalar, crc_type = h5s.create(h5s.SCALAR), _type_of(np.dtype(np.int64))
    for dataset in datasets:
        kind, space = _type_of(dataset.dtype), h5s.create_simple(dataset.shape)
        created = h5d.create(file.id, dataset.name.encode(), kind, space, properties, links)
        if dataset.checksum is not None:
            crc = np.array(dataset.checksum, np.int64)
            h5a.create(created, b"crc32", crc_type, scalar).write(crc, crc_type)


@lru_cache(maxsize=32)
def _type_of(dtype: np.dtype[Any]) -> h5t.TypeID:
    return h5t.py_create(dtype, logical=True)


def _opener(file: h5py.File) -> Callable[[str], h5d.DatasetID]:
    """It keeps the last few datasets open, since the pieces of a point come together."""
    return lru_cache(maxsize=8)(lambda name: h5d.open(file.id, name.encode()))


def _spaces(dataset: h5d.DatasetID, piece: Piece) -> tuple[h5s.SpaceID, h5s.SpaceID]:
    """The piece in memory and in the file. HDF5 refuses them if their sizes differ."""
    _, rows, data = piece
    place = dataset.get_space()
    if rows is not None:
        rest = data.shape[1:]
        place.select_hyperslab((rows.start, *(0 for _ in rest)), (rows.stop - rows.start, *rest))
    return h5s.create_simple(data.shape), place


def _confirm(dataset: h5d.DatasetID, piece: Piece) -> None:
    """Reads a piece back, since MPI-IO can lose a write without an error."""
    name, _, data = piece
    if data.size:
        stored = np.zeros(data.shape, data.dtype)
        dataset.read(*_spaces(dataset, piece), stored, _type_of(data.dtype))
        if checksum(stored) != checksum(data):
            raise OSError(f"/{name} reads back differently from how it was written")


def _put(dataset: h5d.DatasetID, piece: Piece) -> None:
    data = np.asarray(piece[2], order="C")
    if data.size:
        dataset.write(*_spaces(dataset, piece), data, _type_of(data.dtype))


class _DeferredErrorFile(io.FileIO):
    """Keeps a failure for later. HDF5 cannot close a file after one, and may then crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
