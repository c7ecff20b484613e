"""Filling a new HDF5 file, on one rank or on all of them."""

import errno
import io
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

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
    """Uses up `pieces` even if writing fails, and then raises OSError."""
    with _PatientFile(path, "r+") as target:
        with h5py.File(target, "w", libver=_HDF5_FORMAT) as file:
            _create(file, layout.datasets)
            layout.copy(file)
            for piece in pieces:
                _put(file, piece)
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
            for piece in pieces:
                _put(file, piece)
                _confirm(file, piece)
        finally:
            file.flush()  # collective, so a rank that failed must join it too


def _create(file: h5py.File, datasets: Iterable[Dataset]) -> None:
    file.attrs.create("format", FORMAT_NAME, dtype=f"S{len(FORMAT_NAME)}")
    file.attrs["format_version"] = FORMAT_VERSION
    for dataset in datasets:
        # Allocating later, on the one rank that writes the dataset, would hang parallel HDF5.
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        created = file.create_dataset(dataset.name, dataset.shape, dataset.dtype, dcpl=properties)
        if not dataset.shape:  # h5py drops the properties of a scalar, but a write allocates it
            created[...] = np.zeros((), dataset.dtype)
        if dataset.checksum is not None:
            created.attrs["crc32"] = dataset.checksum


def _confirm(file: h5py.File, piece: Piece) -> None:
    """The draft will replace the only good checkpoint, so MPI-IO is not taken at its word."""
    name, rows, data = piece
    if data.size:
        stored = np.asarray(file[name][... if rows is None else rows], data.dtype)
        if checksum(stored) != checksum(data):
            raise OSError(f"/{name} reads back differently from how it was written")


def _put(file: h5py.File, piece: Piece) -> None:
    name, rows, data = piece
    if data.size:
        file[name][... if rows is None else rows] = data


class _PatientFile(io.FileIO):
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
