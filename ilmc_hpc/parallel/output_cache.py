"""The arrays of tasks' outputs on one rank, in bounded memory."""

import pickle
import tempfile
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import IO

from ilmc_hpc.parallel.scheduling import TaskKey
from ilmc_hpc.variational.tasks import Arrays

_MOST_BYTES = 24 * 2**20  # in memory, besides the output that was used last


def size_of(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays.values())


class OutputCache:
    """The least recently used outputs go to a temporary file until a checkpoint.

    A checkpoint rewrites the whole file, so it is too slow a way to free memory in a long scan.
    """

    def __init__(self, folder: Path, read_stored: Callable[[TaskKey], Arrays]) -> None:
        self._folder, self._read_stored = folder, read_stored
        self._in_memory: dict[TaskKey, Arrays] = {}  # the one that was used last comes last
        self._bytes = 0
        self._own: set[TaskKey] = set()  # made here, and not stored yet
        self._received: set[TaskKey] = set()  # perhaps not stored yet
        self._offsets: dict[TaskKey, int] = {}
        self._file: IO[bytes] | None = None

    def __getitem__(self, key: TaskKey) -> Arrays:
        if key in self._in_memory:
            self._in_memory[key] = self._in_memory.pop(key)
            return self._in_memory[key]
        if self._file and key in self._offsets:
            self._file.seek(self._offsets[key])
            arrays: Arrays = pickle.load(self._file)
        else:
            arrays = self._read_stored(key)
        self._hold(key, arrays)
        return arrays

    def add(self, key: TaskKey, arrays: Arrays, is_own: bool) -> None:
        (self._own if is_own else self._received).add(key)
        self._offsets.pop(key, None)
        self._hold(key, arrays)

    def keep_only(self, needed: Collection[TaskKey], dropped: Collection[TaskKey]) -> None:
        """Frees what is not `needed`. This rank's own outputs stay, unless they are `dropped`."""
        self._received |= self._own.intersection(dropped)
        self._own.difference_update(dropped)
        for key in (self._in_memory.keys() | self._received) - self._own:
            if key not in needed:
                self._release(key)
                self._received.discard(key)
                self._offsets.pop(key, None)

    def note_checkpoint(self) -> None:
        self._own.clear()
        self._received.clear()
        self._offsets.clear()
        self.close()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()

    def _hold(self, key: TaskKey, arrays: Arrays) -> None:
        self._release(key)
        with suppress(OSError):  # on a full disk they stay; the next checkpoint will say so
            while self._bytes > _MOST_BYTES:
                self._move_to_disk(next(iter(self._in_memory)))
        self._in_memory[key] = arrays
        self._bytes += size_of(arrays)

    def _release(self, key: TaskKey) -> None:
        self._bytes -= size_of(self._in_memory.pop(key, {}))

    def _move_to_disk(self, key: TaskKey) -> None:
        if (key in self._own or key in self._received) and key not in self._offsets:
            # Not the system's temporary folder, which on a compute node is often memory.
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            offset = self._file.seek(0, 2)
            rest = memoryview(pickle.dumps(self._in_memory[key], protocol=5))
            while rest:
                rest = rest[self._file.write(rest) :]
            self._offsets[key] = offset
        self._release(key)
