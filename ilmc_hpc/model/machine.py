"""The memory that this node offers."""

import os
from pathlib import Path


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
