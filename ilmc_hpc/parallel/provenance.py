"""The versions that are stored with every result."""

import platform
from contextlib import suppress
from pathlib import Path

import mpi4py
import numpy as np
import scipy

from ilmc_hpc._version import __version__
from ilmc_hpc.parallel.world import library_name
from ilmc_hpc.storage.writing import hdf5_versions


def versions() -> dict[str, str]:
    found = {
        "ilmc_hpc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "mpi4py": mpi4py.__version__,
        "mpi": library_name(),
        **hdf5_versions(),
        "machine": platform.machine(),
    }
    with suppress(OSError, StopIteration):
        found["commit"] = _commit(Path(__file__).parents[2] / ".git")
    return found


def _commit(repository: Path) -> str:
    """The commit of a checkout. It is read directly, since compute nodes often have no git."""
    head = (repository / "HEAD").read_text().strip()
    if not head.startswith("ref: "):
        return head
    branch = head.removeprefix("ref: ")
    if (repository / branch).exists():
        return (repository / branch).read_text().strip()
    packed = (repository / "packed-refs").read_text().splitlines()
    return next(line.split()[0] for line in packed if line.endswith(f" {branch}"))
