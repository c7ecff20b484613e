"""Filling a new HDF5 file, on one rank or on all of them."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from ilmc_hpc.storage.layout import FORMAT_NAME, FORMAT_VERSION, Dataset

# HDF5 1.8 is the oldest format that checksums its own structures, and any library reads it.
_HDF5_FORMAT = ("v108", "v108")

Piece = tuple[str, slice | None, NDArray[Any]]  # a dataset's name, which rows, and their data


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def hdf5_versions() -> dict[str, str]:
    return {"h5py": h5py.version.version, "hdf5": h5py.version.hdf5_version}


def write_alone(path: Path, datasets: Iterable[Dataset], pieces: Iterable[Piece]) -> None:
    """Uses up `pieces` even if writing fails, and then raises OSError."""
    with _PatientFile(path, "r+") as target:
        with h5py.File(target, "w", libver=_HDF5_FORMAT) as file:
            _create(file, datasets)
            for piece in pieces:
                _put(file, piece)
        if target.failure:
            raise target.failure


def write_together(
    path: Path, datasets: Iterable[Dataset], pieces: Iterable[Piece], comm: object
) -> None:
    """All ranks create the same datasets, and each writes its own pieces, which may be none."""
    with h5py.File(path, "w", driver="mpio", comm=comm, libver=_HDF5_FORMAT) as file:
        _create(file, datasets)
        try:
            for piece in pieces:
                _put(file, piece)
        finally:
            file.flush()  # collective, so a rank that failed must join it too


def _create(file: h5py.File, datasets: Iterable[Dataset]) -> None:
    # Parallel HDF5 cannot write strings of variable length.
    file.attrs.create("format", FORMAT_NAME, dtype=f"S{len(FORMAT_NAME)}")
    file.attrs["format_version"] = FORMAT_VERSION
    for dataset in datasets:
        created = file.create_dataset(dataset.name, dataset.shape, dataset.dtype)
        if dataset.checksum is not None:
            created.attrs["crc32"] = dataset.checksum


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
