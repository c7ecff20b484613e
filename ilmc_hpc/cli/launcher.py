"""What a process can learn about its launcher, and whether MPI works under it.

mpirun starts the ranks of one program. srun sets much the same variables for any task, also for
the unrelated commands of a task farm and for an interactive shell.
"""

import os
import subprocess
import sys
from contextlib import suppress

# Innermost launcher first: mpirun inside a SLURM job starts its own daemons with srun.
# Open MPI; MPICH and Intel MPI; any PMIx; Cray PALS.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_MPIRUN_VARIABLES = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID")  # srun sets neither
_SQUEUE_SECONDS = 20.0


def is_first_process(uses_mpi: bool) -> bool:
    """Whether this process prints, since no other does so for it. It does not start MPI."""
    ranks = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    rank = next((int(rank) for rank in ranks if rank.isdigit()), 0)
    task = os.environ.get("SLURM_PROCID", "")
    if uses_mpi or _is_under_mpirun() or not task.isdigit() or rank not in (0, int(task)):
        return rank == 0
    return int(task) == 0 or not _is_command_of_step()


def leave_interactive_step() -> None:
    """In the shell of `srun -n 2 --pty bash`, MPI would wait for a task that never starts it."""
    if _is_typed_in_step() and not _is_under_mpirun():
        for name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_"))]:
            del os.environ[name]


def _is_command_of_step() -> bool:
    """Whether srun itself started this program, so that every task has the same arguments.

    No variable tells that from a shell or a --multi-prog file, which give each task its own. But
    SLURM names a step after its command. In doubt the answer is no, which only repeats the work.
    """
    environment = os.environ
    if environment.get("SLURM_TASK_PID") != str(os.getpid()) or "SLURM_HET_SIZE" in environment:
        return False
    step = f"{environment.get('SLURM_JOB_ID')}.{environment.get('SLURM_STEP_ID')}"
    command = ["squeue", "--noheader", f"--steps={step}", "--format=%j"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_SQUEUE_SECONDS)
    except (OSError, subprocess.SubprocessError):
        return False
    is_module = sys.orig_argv[1:3] == ["-m", "ilmc_hpc"]
    return answer.stdout.strip() == (os.path.basename(sys.orig_argv[0]) if is_module else "ilmc")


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
