"""Starts a command on one rank or on all, and turns its failures into exit statuses."""

import io
import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from ilmc_hpc.cli.arguments import parse
from ilmc_hpc.cli.launcher import is_first_process, mpi_problem
from ilmc_hpc.model.problems import InputError

FAILURE = 1
BAD_INPUT = 2


def main(words: Sequence[str] | None = None) -> int:
    """The exit status. Without `words` it reads sys.argv, and takes the process for its own."""
    started = time.monotonic()
    if words is None:
        _prepare_process()
    if is_first_process():
        arguments = parse(words)
    else:
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                arguments = parse(words)
        except SystemExit:
            return 0  # a failure here would make the launcher end the process that explains it
    arguments.started = started
    try:
        if arguments.module == "computing":
            return _on_all_ranks(arguments)
        takes_part = is_first_process() or arguments.command == "doctor"
        return _without_collectives(arguments) if takes_part else 0
    except KeyboardInterrupt:
        return _report("Interrupted.", FAILURE)


def _prepare_process() -> None:
    # A request to stop waits until a job is running, which then stops cleanly.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    # Before NumPy loads: otherwise every rank starts a thread for each core of the node.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file name need not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)


def _execute(arguments: Namespace) -> int:
    """Only now is the command's module imported, so that --help needs none of the libraries."""
    module = import_module(f"ilmc_hpc.cli.{arguments.module}")
    return getattr(module, arguments.command)(arguments) or 0


def _without_collectives(arguments: Namespace) -> int:
    """Of these commands only doctor starts MPI, which a cluster's login nodes may not allow."""
    try:
        return _execute(arguments)
    except InputError as error:
        return _report(error, BAD_INPUT)
    except OSError as error:
        return _report_system_error(error)


def _on_all_ranks(arguments: Namespace) -> int:
    if problem := mpi_problem():
        return _report(problem, FAILURE) if is_first_process() else 0
    from ilmc_hpc.parallel import world
    from ilmc_hpc.storage import OutputError

    comm = world.connect()
    try:
        with world.abort_on_failure(comm):
            return _execute(arguments)
    except (InputError, OutputError) as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILURE
        if comm.rank == 0:
            _report(error, status)
        world.wait_for_all(comm)  # no rank may fail before the message is out
        return status
    except OSError as error:
        return _report_system_error(error)


def _report(problem: object, status: int) -> int:
    print(f"ilmc: {problem}", file=sys.stderr, flush=True)
    return status


def _report_system_error(error: OSError) -> int:
    # What could not be written would fail again when Python flushes it at exit.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):  # the reader, such as head, has all that it wants
        return FAILURE
    place = f"{error.filename}: " if error.filename else ""
    return _report(f"{place}{error.strerror or error}.", FAILURE)
