"""Many small arrays in one dataset of bytes, since each dataset adds to a checkpoint's time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from ilmc_hpc.storage.layout import PACKED, Dataset, Piece

_JOINED_BYTES = 2**20  # beyond this, a write costs mostly its bytes


@dataclass(frozen=True)
class Packed:
    """An array that begins `offset` bytes into its point's dataset `packed`."""

    array: Dataset
    offset: int

    @classmethod
    def from_entry(cls, name: str, entry: list[Any]) -> "Packed":
        offset, shape, description, checksum = entry
        return cls(Dataset(name, tuple(shape), descr_to_dtype(description), checksum), offset)

    @property
    def entry(self) -> list[Any]:
        """Its entry in the point's JSON dataset `contents`."""
        array = self.array
        return [self.offset, array.shape, dtype_to_descr(array.dtype), array.checksum]

    def span(self, rows: slice | None) -> slice:
        if rows is None:
            return slice(self.offset, self.offset + self.array.size)
        row_bytes = self.array.size // self.array.shape[0]
        return slice(self.offset + rows.start * row_bytes, self.offset + rows.stop * row_bytes)

    def piece(self, rows: slice | None, data: NDArray[Any]) -> Piece:
        raw = np.ascontiguousarray(data).reshape(-1).view(np.uint8)
        return container_of(self.array.name), self.span(rows), raw

    def unpacked(self, raw: NDArray[np.uint8], rows: slice | None) -> NDArray[Any]:
        shape = self.array.shape
        shape = shape if rows is None else (rows.stop - rows.start, *shape[1:])
        return raw.view(self.array.dtype).reshape(shape)


def is_packed(name: str) -> bool:
    return name.split("/")[2:3] == [PACKED] and name.count("/") > 2


def container_of(name: str) -> str:
    return "/".join(name.split("/")[:3])


def pack(arrays: Iterable[Dataset]) -> tuple[list[Dataset], dict[str, Packed]]:
    """The datasets that the file needs for these arrays, and where the packed ones lie."""
    datasets, packed, sizes = [], {}, dict[str, int]()
    for array in arrays:
        if is_packed(array.name):
            container = container_of(array.name)
            packed[array.name] = Packed(array, sizes.get(container, 0))
            sizes[container] = sizes.get(container, 0) + array.size
        else:
            datasets.append(array)
    datasets += [Dataset(name, (size,), np.dtype(np.uint8)) for name, size in sizes.items()]
    return datasets, packed


def joined(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same data, with small neighbours in a dataset as one piece: one message and one write."""
    last: Piece | None = None
    for piece in pieces:
        if last and (both := _as_one(last, piece)):
            last = both
            continue
        if last:
            yield last
        last = piece
    if last:
        yield last


def _as_one(first: Piece, second: Piece) -> Piece | None:
    (name, rows, data), (next_name, next_rows, next_data) = first, second
    is_small = data.nbytes + next_data.nbytes <= _JOINED_BYTES
    if is_small and name == next_name and rows and next_rows and rows.stop == next_rows.start:
        return name, slice(rows.start, next_rows.stop), np.concatenate([data, next_data])
    return None
