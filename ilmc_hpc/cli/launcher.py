"""What a process can learn about its launcher, and whether MPI works under it."""

import os

# Innermost launcher first: mpirun inside a SLURM job starts its own daemons with srun.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def is_first_process() -> bool:
    """Whether this is the process that speaks for all. It answers without starting MPI."""
    ranks = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(rank) for rank in ranks if rank.isdigit()), 0) == 0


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
