"""Starts a command on one rank or on all, and turns its failures into exit statuses."""

import gc
import io
import os
import shlex
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from ilmc_hpc.cli.arguments import MPI_COMMANDS, parse
from ilmc_hpc.cli.launcher import leave_interactive_step, mpi_problem, repeats_first_rank
from ilmc_hpc.display.streams import note, output_failure, protect_streams
from ilmc_hpc.model.problems import InputError

FAILURE = 1
BAD_INPUT = 2
# Set before NumPy loads: otherwise every rank starts a thread for each core of the node.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate, which threadpoolctl cannot reach later
)


def main(words: Sequence[str] | None = None) -> int:
    """The exit status. Without `words` it reads sys.argv, and sets up signals and streams."""
    started = time.monotonic()
    owns_process = words is None
    if words is None:
        _prepare_process()
        words = sys.argv[1:]
    is_repeat = repeats_first_rank(words)
    if not is_repeat:
        try:
            arguments = parse(words)
        except SystemExit as stop:
            raise SystemExit(_check_output() or stop.code) from None
    else:
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                arguments = parse(words)
        except SystemExit:
            return 0  # if this rank failed, the launcher would end rank 0 before its message
    arguments.started, arguments.owns_process = started, owns_process
    arguments.is_repeat = is_repeat
    try:
        if arguments.module == "computing":
            status = _on_all_ranks(arguments, words)
        else:
            takes_part = not is_repeat or arguments.command in MPI_COMMANDS
            status = _without_collectives(arguments) if takes_part else 0
    except KeyboardInterrupt:
        return _report("Interrupted.", FAILURE)
    return _check_output() or status


def _prepare_process() -> None:
    # A request to stop waits until a job is running, which then stops cleanly.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    protect_streams()
    leave_interactive_step()
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # No command opens a window. A notebook passes on a backend that may not be installed here.
    os.environ["MPLBACKEND"] = "agg"
    gc.disable()  # until the libraries are loaded: searching them for garbage slows the start


def _execute(arguments: Namespace) -> int:
    """The command's module is imported here, so that --help needs none of the libraries."""
    module = import_module(f"ilmc_hpc.cli.{arguments.module}")
    if arguments.owns_process:
        gc.freeze()
        gc.enable()
    return getattr(module, arguments.command)(arguments) or 0


def _without_collectives(arguments: Namespace) -> int:
    """These commands also work on a login node that forbids MPI. Only doctor tries to start it."""
    try:
        return _execute(arguments)
    except InputError as error:
        return _report(error, BAD_INPUT)
    except OSError as error:
        return _report_system_error(error)


def _on_all_ranks(arguments: Namespace, words: Sequence[str]) -> int:
    if problem := mpi_problem():
        return 0 if arguments.is_repeat else _report(problem, FAILURE)
    from ilmc_hpc.api.calculator import passes_on_sigterm
    from ilmc_hpc.parallel import world
    from ilmc_hpc.storage import OutputError

    comm, token = world.connect(), passes_on_sigterm.set(False)
    try:
        with world.abort_on_failure(comm):
            world.require_one_command(comm, f"`{shlex.join(['ilmc', *words])}` in {os.getcwd()}")
            return _execute(arguments)
    except (InputError, OutputError) as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILURE
        if comm.rank == 0:
            _report(error, status)
        world.wait_for_all(comm)  # no rank may fail before the message is out
        return status
    except OSError as error:
        return _report_system_error(error)
    finally:
        passes_on_sigterm.reset(token)


def _report(problem: object, status: int) -> int:
    note(f"ilmc: {problem}")
    return status


def _check_output() -> int:
    """FAILURE if standard output was lost. It is checked last, when the results are stored."""
    failure = output_failure()
    return _report_system_error(failure) if failure else 0


def _report_system_error(error: OSError) -> int:
    if isinstance(error, BrokenPipeError):  # the reader, such as head, has all that it wants
        return FAILURE
    place = f"{error.filename}: " if error.filename else ""
    return _report(f"{place}{error.strerror or error}.", FAILURE)
