"""Standard output and error that never end a job, be they closed, full or without a reader."""

import io
import os
import select
import sys
from contextlib import suppress
from functools import cache
from typing import Any, TextIO

from ilmc_hpc.display.terminal import require_forwarding

_STDOUT, _STDERR = 1, 2


class _LossyFile(io.FileIO):
    """Drops what cannot be written, and tries again the next time: a disk may be cleared."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            require_forwarding(self.fileno())
            while rest:
                try:
                    rest = rest[os.write(self.fileno(), rest) :]
                except BlockingIOError:  # a slow reader of a pipe that was made non-blocking
                    select.select([], [self], [])
        except OSError as error:
            self.failure = error
        return size


def reserve_descriptors() -> None:
    """Opens /dev/null on closed standard streams, so that no data file gets their descriptors."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def protect_streams() -> None:
    """For a program that owns its process. `output_failure` tells afterwards what went wrong."""
    reserve_descriptors()
    sys.stdout, sys.stderr = _stream(_STDOUT), _stream(_STDERR)


def output_failure() -> OSError | None:
    """Why something that was printed on standard output was dropped, if it was."""
    sys.stdout.flush()
    file = getattr(sys.stdout, "buffer", None)
    return file.failure if isinstance(file, _LossyFile) else None


def error_stream() -> TextIO:
    """Standard error, which drops failed writes unless the caller has replaced the stream."""
    if sys.stderr is None:
        return io.StringIO()
    return _stream(_STDERR) if sys.stderr is sys.__stderr__ else sys.stderr


def note(line: str) -> None:
    """Prints on standard error, if that can be done."""
    with suppress(OSError, ValueError):
        print(line, file=error_stream(), flush=True)


@cache
def _stream(descriptor: int) -> TextIO:
    original = sys.__stdout__ if descriptor == _STDOUT else sys.__stderr__
    return io.TextIOWrapper(
        _LossyFile(descriptor, "w", closefd=False),
        encoding=original.encoding if original else "utf-8",
        errors="backslashreplace",  # a file name need not fit the locale
        line_buffering=True,
    )
