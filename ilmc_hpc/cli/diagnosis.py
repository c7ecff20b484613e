"""The doctor command: what this installation runs on, and what is wrong with it."""

import platform
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from ilmc_hpc import __version__
from ilmc_hpc.cli.launcher import mpi_problem
from ilmc_hpc.display.text import columns
from ilmc_hpc.job.memory import size_text
from ilmc_hpc.model.machine import node_memory

_LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py")


def doctor(arguments: Namespace) -> int:
    problems: list[str] = []
    rows = [
        ("ilmc_hpc", f"{__version__} in {Path(__file__).parents[1]}"),
        ("Python", f"{platform.python_version()} at {sys.executable}"),
        ("MPI library", _mpi(problems)),
        ("Parallel HDF5", _hdf5(problems)),
        ("Vector path", _vector_path(problems)),
        ("Libraries", ", ".join(map(_library, _LIBRARIES))),
        ("Memory", f"{size_text(node_memory())} on this node"),
    ]
    if arguments.is_repeat or _world_rank():
        return 0
    verdict = "\n".join(f"Problem: {problem}" for problem in problems) or "No problem was found."
    print(f"{columns(rows)}\n\n{verdict}")
    return 1 if problems else 0


def _world_rank() -> int:
    if "ilmc_hpc.parallel.world" not in sys.modules:
        return 0
    from ilmc_hpc.parallel.world import world_rank

    return world_rank()


def _mpi(problems: list[str]) -> str:
    if problem := mpi_problem():
        problems.append(problem)
    if "ilmc_hpc.parallel.world" not in sys.modules:
        return "none"
    from ilmc_hpc.parallel.world import library_name, world_size

    advice = "; start doctor with mpirun or srun to test the launcher" * (world_size() == 1)
    return f"{library_name()}, world size {world_size()}{'' if problem else advice}"


def _hdf5(problems: list[str]) -> str:
    try:
        from ilmc_hpc.storage import has_parallel_hdf5
    except ImportError as error:
        problems.append(f"h5py does not load ({error}). Load its module, or install it again.")
        return "unknown"
    return "yes" if has_parallel_hdf5() else "no; one rank writes the same file for all"


def _vector_path(problems: list[str]) -> str:
    try:
        from cython_kernels.common.vector import available_paths, current_path
    except ImportError as error:
        problems.append(f"The kernels do not load ({error}). Build them with `pip install .`.")
        return "none"
    return f"{current_path()} (this CPU can run {', '.join(available_paths())})"


def _library(name: str) -> str:
    try:
        return f"{name} {import_module(name).__version__}"
    except ImportError:
        return f"{name} missing"
