"""What a process can learn about its launcher, and whether MPI works under it.

Environment variables cannot tell the ranks of one program from the unrelated commands of a task
farm: some builds of SLURM set those of mpirun in every task.
"""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from ilmc_hpc.display.terminal import launcher_process

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK")  # of Open MPI; of MPICH and Intel MPI


def repeats_first_rank(words: Sequence[str]) -> bool:
    """Whether mpirun's own command line shows that rank 0 runs this very command, in this folder.

    Only Linux shows that, and only on the launcher's node. Elsewhere every rank runs the command.
    """
    # An outer launcher may have left one of the variables behind. So any 0 means rank 0.
    ranks = {os.environ[name] for name in _RANK_VARIABLES if name in os.environ}
    if not ranks or "0" in ranks or not (launcher := launcher_process()):
        return False
    with suppress(OSError):
        given = os.fsdecode((launcher / "cmdline").read_bytes()).split("\0")[:-1]
        *_, program = given[: len(given) - len(words)] or [""]
        return (
            given[len(given) - len(words) :] == list(words)
            and os.path.basename(program) in ("ilmc", "ilmc_hpc")
            and ":" not in given  # which separates the commands of different ranks
            and (launcher / "cwd").samefile(".")
        )
    return False


def leave_interactive_step() -> None:
    """In the shell of `srun -n 2 --pty bash`, MPI would wait for a task that never starts it."""
    if _is_typed_in_step() and not launcher_process(generations=sys.maxsize):
        for name in list(os.environ):
            if name.startswith(("PMI_", "PMIX_", "OMPI_COMM_WORLD_")):
                del os.environ[name]


def _is_typed_in_step() -> bool:
    """Whether this command was typed into a shell that `srun --pty` started.

    Such a shell is SLURM's task, and gives each command a process group other than its own.
    """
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
