"""What a process can learn about its launcher, and whether MPI works under it.

mpirun starts the ranks of one program. srun sets much the same variables for any task, also for
the unrelated commands of a task farm and for an interactive shell.
"""

import os
from contextlib import suppress

# Innermost launcher first: mpirun inside a SLURM job starts its own daemons with srun.
# Open MPI; MPICH and Intel MPI; any PMIx; Cray PALS.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_MPIRUN_VARIABLES = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID")  # srun sets neither


def is_first_process(uses_mpi: bool) -> bool:
    """Whether this process has to speak, since no other does so for it. It does not start MPI."""
    ranks = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    rank = next((int(rank) for rank in ranks if rank.isdigit()), 0)
    is_task_of_srun = os.environ.get("SLURM_PROCID") == str(rank) and not _is_under_mpirun()
    return rank == 0 or (is_task_of_srun and not uses_mpi)


def leave_interactive_step() -> None:
    """In the shell of `srun -n 2 --pty bash`, MPI would wait for a task that never starts it."""
    if _is_typed_in_step() and not _is_under_mpirun():
        for name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_"))]:
            del os.environ[name]


def _is_under_mpirun() -> bool:
    return any(name in os.environ for name in _MPIRUN_VARIABLES)


def _is_typed_in_step() -> bool:
    """A shell on a terminal gives each command a process group other than its own."""
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" in os.environ and task.isdigit():
        with suppress(OSError):  # the tasks of an srun typed in that shell have no terminal
            os.close(os.open(os.ctermid(), os.O_RDONLY))
            return os.getpgid(int(task)) != os.getpgrp()
    return False


def mpi_problem() -> str | None:
    """Starts MPI, and says why the ranks cannot work together, if they cannot."""
    try:
        from ilmc_hpc.parallel import world
    except (ImportError, RuntimeError) as error:
        if "mpi" not in str(error).casefold():
            raise
        cause = str(error).partition("\n")[0]
        return (
            f"No MPI library could be loaded ({cause}). On a cluster, load its MPI module. "
            "Elsewhere, `pip install mpich` provides a library and its mpirun."
        )
    try:
        world.connect()
    except world.LauncherError as error:
        return str(error)
    return None
