"""The ranks of a job: finding them, waiting for them, and ending them all when one fails."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn, TypeAlias, TypeVar, cast

from mpi4py import MPI

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.storage import OutputError

Comm: TypeAlias = MPI.Intracomm
Result = TypeVar("Result")

# Innermost launcher first: mpirun inside a SLURM job starts its own daemons with srun.
# SLURM_NTASKS is of no use, because a serial command in a batch script has it too.
LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
AGREEMENT_SECONDS = 10.0  # for every rank to raise an error that is meant to be common to all


class LauncherError(RuntimeError):
    """The launcher and the MPI library do not belong together. The program exits 1."""


def library_name() -> str:
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def launcher_mismatch(world_size: int, environment: Mapping[str, str]) -> str | None:
    """What is wrong, if a launcher started several processes that each believe they are alone."""
    variable = next((name for name in LAUNCHER_SIZES if environment.get(name, "").isdigit()), None)
    if variable is None or world_size > 1 or int(environment[variable]) <= 1:
        return None
    return (
        f"The launcher started {environment[variable]} processes ({variable}), but each sees an "
        f"MPI world of one rank: the launcher does not match {library_name()}, which mpi4py "
        "loaded. Use that library's own mpirun, or give srun its interface (see srun --mpi=list)."
    )


def connect(comm: Comm | None = None) -> Comm:
    """The caller's communicator, or else the world, once the launcher has been checked."""
    if comm is not None:
        return comm
    if mismatch := launcher_mismatch(MPI.COMM_WORLD.size, os.environ):
        raise LauncherError(mismatch)
    return MPI.COMM_WORLD


def world_size() -> int:
    return MPI.COMM_WORLD.size


class Arrival:
    """A barrier that sleeps, where MPI's own would spin and take cores from working ranks."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._barrier: MPI.Request | None = None

    def have_all_come(self) -> bool:
        """The first call enters the barrier."""
        if self._barrier is None:
            self._barrier = self._comm.Ibarrier()
        return self._barrier.Test()

    def wait(self, timeout: float = float("inf")) -> bool:
        start = time.monotonic()
        while not self.have_all_come():
            waited = time.monotonic() - start
            if waited > timeout:
                return False
            time.sleep(min(waited / 50, 0.002))
        return True


def wait_for_all(comm: Comm, timeout: float = float("inf")) -> bool:
    return Arrival(comm).wait(timeout)


def on_all(comm: Comm, function: Callable[[], Result]) -> Result:
    """This rank's result. An InputError or OutputError on any rank is raised on all of them."""
    result, failure = None, None
    try:
        result = function()
    except (InputError, OutputError) as error:
        failure = error
    wait_for_all(comm)
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first < comm.size:
        common = comm.bcast(failure, root=first)
        raise failure if comm.rank == first and failure else common
    return cast(Result, result)


def on_root(comm: Comm, function: Callable[[], Result]) -> Result:
    """Rank 0 calls the function, and every rank gets its result, InputError or OutputError."""
    return cast(Result, comm.bcast(on_all(comm, function if comm.rank == 0 else lambda: None)))


@contextmanager
def abort_on_failure(comm: Comm) -> Iterator[None]:
    """Ends every rank when one fails, since the others would wait for it for ever.

    An InputError or OutputError that all ranks raise passes through, as does anything on one rank.
    """
    if comm.size == 1:
        yield
        return
    agreement = comm.Dup()  # so that a failed rank cannot pair up with another's collective
    try:
        yield
    except (InputError, OutputError) as error:
        if not wait_for_all(agreement, AGREEMENT_SECONDS):
            _abort(comm, f"{error}\n", status=2 if isinstance(error, InputError) else 1)
        raise
    except (Exception, KeyboardInterrupt):
        _abort(comm, traceback.format_exc(), status=1)
    finally:
        agreement.Free()


def _abort(comm: Comm, message: str, status: int) -> NoReturn:
    # When all ranks fail alike, the first ends the others before they repeat its message.
    time.sleep(0.5 if comm.rank else 0)
    sys.stderr.write(f"Rank {comm.rank} of {comm.size} failed, which ends the job:\n{message}")
    sys.stderr.flush()
    time.sleep(0.1)  # launchers drop the output that they have not forwarded yet
    comm.Abort(status)
