"""Whether a person is watching standard error, perhaps through mpirun."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_GENERATIONS = 2  # MPICH has a proxy between mpirun and a rank


def is_watched() -> bool:
    if os.environ.get("TERM", "dumb") in ("dumb", "unknown"):
        return False
    return sys.stderr.isatty() or _launcher_has_terminal()


def _launcher_has_terminal() -> bool:
    """A launcher gives its ranks pipes, so only its own standard error tells."""
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        for _ in range(_GENERATIONS):
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            # The parent's id is the second field after the name, which may hold spaces.
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False
