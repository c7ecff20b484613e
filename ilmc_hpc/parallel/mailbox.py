"""Results that travel to rank 0 as soon as they are finished, while every rank works on."""

from collections.abc import Callable
from typing import Generic, TypeVar

from mpi4py import MPI

from ilmc_hpc.parallel.world import Comm, has_message, sleep_until, wait_for_all

Result = TypeVar("Result")

_TAG = 0


class Mailbox(Generic[Result]):
    """Rank 0 gives each result to `deliver`. Making one and closing it are collective."""

    def __init__(self, comm: Comm, count: int, deliver: Callable[[Result], None]) -> None:
        """`count` results will be posted in all."""
        self._comm, self._deliver = comm.Dup(), deliver
        self._missing = count if comm.rank == 0 else 0
        self._sends: list[MPI.Request] = []

    def post(self, result: Result) -> None:
        if self._comm.rank:
            self._sends.append(self._comm.isend(result, 0, _TAG))
        else:
            self._receive(result)
        self.poll()

    def poll(self) -> None:
        """Both ends must call it now and then, since MPI moves messages only within its calls."""
        self._sends = [send for send in self._sends if not send.Test()]
        while self._missing and has_message(self._comm, MPI.ANY_SOURCE, _TAG):
            self._receive(self._comm.recv(source=MPI.ANY_SOURCE, tag=_TAG))

    def close(self, meanwhile: Callable[[], None]) -> None:
        """Waits until rank 0 has received all."""

        def is_done() -> bool:
            self.poll()
            meanwhile()
            return not self._missing and not self._sends

        sleep_until(is_done)
        wait_for_all(self._comm)
        self._comm.Free()

    def _receive(self, result: Result) -> None:
        self._missing -= 1
        self._deliver(result)
