"""The ranks of a job: finding them, waiting for them, and ending them all when one fails."""

import os
import sys
import time
import traceback
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NoReturn, TypeAlias, TypeVar, cast

from mpi4py import MPI
from mpi4py.util import pkl5

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.storage import OutputError

Comm: TypeAlias = MPI.Intracomm
Result = TypeVar("Result")

# Innermost launcher first: mpirun inside a SLURM job starts its own daemons with srun.
# SLURM_NTASKS is of no use, because a serial command in a batch script has it too.
# Cray PALS may give only the ranks on this node.
LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
AGREEMENT_SECONDS = 10.0  # for every rank to raise an error that is meant to be common to all
_SEPARATE_JOBS = "To run separate jobs side by side, give each its own srun or mpirun."


class LauncherError(RuntimeError):
    """The launcher and the MPI library do not belong together. The program exits 1."""


def library_name() -> str:
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def launcher_mismatch(world_size: int, environment: Mapping[str, str]) -> str | None:
    """What is wrong, if a launcher started several processes with a world of one rank each."""
    variable = next((name for name in LAUNCHER_SIZES if environment.get(name, "").isdigit()), None)
    if variable is None or world_size > 1 or int(environment[variable]) <= 1:
        return None
    remedy = "Use that library's own mpirun, or give srun its interface (see srun --mpi=list)."
    if variable == "SLURM_STEP_NUM_TASKS":
        is_the_task = environment.get("SLURM_TASK_PID") == str(os.getpid())
        if "SLURM_PTY_PORT" in environment and not is_the_task:
            return None  # one command, typed into the shell of srun --pty
        remedy += f" {_SEPARATE_JOBS}"
    return (
        f"The launcher started {environment[variable]} processes ({variable}), but each sees an "
        f"MPI world of one rank: the launcher does not match {library_name()}, which mpi4py "
        f"loaded. {remedy}"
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


def world_rank() -> int:
    return MPI.COMM_WORLD.rank


def place_on_node(comm: Comm) -> tuple[int, int]:
    """This rank's number among the ranks of its node, and their count. It is collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    place = node.rank, node.size
    node.Free()
    return place


def has_message(comm: Comm, source: int, tag: int, status: MPI.Status | None = None) -> bool:
    # A probe may fetch a message from the network without reporting it yet.
    return any(comm.Iprobe(source, tag, status) for _ in range(2))


def sleep_until(condition: Callable[[], bool], timeout: float = float("inf")) -> bool:
    """False after `timeout` seconds. MPI's own waits spin, and take cores from working ranks."""
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 50, 0.002))
    return True


def wait_for_all(comm: Comm, timeout: float = float("inf")) -> bool:
    return sleep_until(comm.Ibarrier().Test, timeout)


def on_all(comm: Comm, function: Callable[[], Result]) -> Result:
    """This rank's result. An InputError or OutputError on any rank is raised on all of them."""
    result, failure = None, None
    try:
        result = function()
    except (InputError, OutputError) as error:
        failure = error
    lowest = array("i", [comm.size if failure is None else comm.rank])
    sleep_until(comm.Iallreduce(MPI.IN_PLACE, lowest, MPI.MIN).Test)
    (first,) = lowest
    if first < comm.size:
        common = comm.bcast(failure, root=first)
        raise failure if comm.rank == first and failure else common
    return cast(Result, result)


def on_root(comm: Comm, function: Callable[[], Result]) -> Result:
    """Rank 0 calls the function, and every rank gets its result, InputError or OutputError."""
    result = on_all(comm, function if comm.rank == 0 else lambda: None)
    # Results with all their bins can pass 2 GB, where a plain message ends before MPI 4.
    return cast(Result, pkl5.Intracomm(comm).bcast(result))


def require_one_command(comm: Comm, command: str) -> None:
    """Refuses ranks with different commands: rank 0 reads the input, and would ignore theirs."""
    first = comm.bcast(command)

    def compare() -> None:
        if command != first:
            raise InputError(
                f"The ranks share one job, but rank 0 was started as {first} and rank {comm.rank} "
                f"as {command}. {_SEPARATE_JOBS}"
            )

    on_all(comm, compare)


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
    with suppress(OSError, ValueError, AttributeError):  # full, closed or absent
        sys.stderr.write(f"Rank {comm.rank} of {comm.size} failed, which ends the job:\n{message}")
        sys.stderr.flush()
    time.sleep(0.1)  # launchers drop the output that they have not forwarded yet
    comm.Abort(status)
