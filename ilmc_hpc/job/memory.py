"""The memory that a job may use on this node, and the refusal of one that needs more."""

import os
from pathlib import Path

from ilmc_hpc.model.problems import InputError

# Python with NumPy, SciPy, h5py and MPI loaded, before it allocates anything for a point.
PROGRAM_BYTES = 150 * 10**6


def size_text(size: float) -> str:
    for unit in ("MB", "GB", "TB", "PB"):
        size /= 1e6 if unit == "MB" else 1e3
        if size < 999.5:
            break
    return f"{size:.3g} {unit}"


def node_memory() -> int:
    """Bytes: the machine's, or less where a container or SLURM sets a limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]
    megabytes = os.environ.get("SLURM_MEM_PER_NODE", "")
    if megabytes.isdigit() and int(megabytes) > 0:  # to SLURM, 0 means all of it
        limits.append(int(megabytes) * 2**20)
    return min(limits)


def _cgroup_limits() -> list[int]:
    membership = Path("/proc/self/cgroup")
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"  # version 1, or 2
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            file = Path("/sys/fs/cgroup", controller, folder, name)
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return limits


def require_memory(point_bytes: int, ranks_on_node: int = 1) -> None:
    """Refuses a point that allocates `point_bytes` on each rank, if the node cannot hold that."""
    per_rank, available = point_bytes + PROGRAM_BYTES, node_memory()
    if per_rank * ranks_on_node <= available:
        return
    remedy = "Lower lattice.size, bath.particles or run.time_steps"
    if per_rank <= available:
        remedy += f", or start at most {available // per_rank} ranks on a node"
    raise InputError(
        f"a rank would need {size_text(per_rank)} of memory, and this node has "
        f"{size_text(available)} for {ranks_on_node} of them. {remedy}."
    )
