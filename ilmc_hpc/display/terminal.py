"""Where standard output and error end up, perhaps through mpirun.

A rank writes into pipes to its launcher, so only the launcher's own streams show whether the text
reaches a terminal, a file or nothing. Linux lists those in /proc, on the launcher's node.
"""

import errno
import os
import select
import stat
import sys
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_GENERATIONS = 2  # MPICH has a proxy between mpirun and a rank


def is_watched() -> bool:
    """Whether a person is watching standard error."""
    if os.environ.get("TERM", "dumb") in ("dumb", "unknown") or sys.stderr is None:
        return False
    return sys.stderr.isatty() or _launcher_stream(2)[1].startswith(("/dev/pts/", "/dev/tty"))


def require_forwarding(descriptor: int) -> None:
    """Raises the OSError that the launcher would meet in passing on what is written here.

    MPICH's launcher answers such an error by killing every rank.
    """
    link, target = _launcher_stream(descriptor)
    code = 0
    with suppress(OSError):
        if link and stat.S_ISFIFO(os.fstat(descriptor).st_mode):  # not redirected on the way
            if target == "/dev/full" or (link.is_file() and _is_disk_full(link)):
                code = errno.ENOSPC
            elif link.is_fifo() and not _has_reader(link):
                code = errno.EPIPE
    if code:
        raise OSError(code, os.strerror(code))


def launcher_process(generations: int = _GENERATIONS) -> Path | None:
    """The folder in /proc of the mpirun among this process's nearest ancestors."""
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):  # also after the first process, whose parent is 0
        for _ in range(generations):
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return process
            # The parent's id is the second field after the name, which may hold spaces.
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return None


def _launcher_stream(descriptor: int) -> tuple[Path | None, str]:
    """The link to one of the launcher's streams, and what it leads to."""
    if launcher := launcher_process():
        with suppress(OSError):
            link = launcher / "fd" / str(descriptor)
            return link, os.readlink(link)
    return None, ""


def _is_disk_full(file: Path) -> bool:
    disk = os.statvfs(file)
    return disk.f_blocks > 0 and (disk.f_bavail if os.geteuid() else disk.f_bfree) == 0


def _has_reader(pipe: Path) -> bool:
    try:
        descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        return error.errno != errno.ENXIO
    try:
        poll = select.poll()
        poll.register(descriptor, select.POLLERR)
        return not poll.poll(0)
    finally:
        os.close(descriptor)
