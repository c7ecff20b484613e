"""Ends a work interval on all ranks, once each has done its work or any has received a signal.

A rank that sweeps polls its messages only between sweeps. MPI's non-blocking barrier passes
through log2(ranks) ranks in turn, and would end as many sweeps late. Here every rank tells rank 0,
and rank 0 tells every rank, which takes two polls for any number of ranks.

In every interval each rank sends rank 0 one DONE and one STOP, and gets one END, so that no message
is left unmatched. A rank without a signal sends its STOP after the END, when it has no effect.
"""

from collections import Counter

from mpi4py import MPI

from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.parallel.world import Comm, has_message, sleep_until

_DONE, _STOP, _END = 4, 5, 6  # the tags of empty messages


class IntervalEnd:
    def __init__(self, comm: Comm, stop: StopFlag) -> None:
        self._comm, self._stop = comm, stop
        self._sent: set[int] = set()
        self._received: Counter[int] = Counter()
        self._requests: list[MPI.Request] = []

    def is_reached(self) -> bool:
        """Whether to begin no further work. Each call also passes on what this rank knows."""
        if self._stop.is_raised:
            self._send(_STOP)
        self._receive()
        if self._comm.rank == 0 and (
            self._received[_STOP] or self._received[_DONE] == self._comm.size
        ):
            self._send(_END)
        return bool(self._received[_END]) or self._stop.is_raised

    def awaits_others(self) -> bool:
        """Declares this rank's own work done, and says whether other ranks still work."""
        self._send(_DONE)
        return not self.is_reached()

    def wait(self) -> None:
        """Sleeps until the interval has ended, and completes its messages."""
        sleep_until(lambda: not self.awaits_others() and self._received[_END] > 0)
        self._send(_STOP)
        if self._comm.rank == 0:
            sleep_until(self._has_heard_all)
        MPI.Request.Waitall(self._requests)

    def _has_heard_all(self) -> bool:
        self._receive()
        return self._received[_DONE] == self._received[_STOP] == self._comm.size

    def _send(self, tag: int) -> None:
        if tag not in self._sent:
            self._sent.add(tag)
            for rank in range(self._comm.size) if tag == _END else (0,):
                if rank == self._comm.rank:
                    self._received[tag] += 1
                else:
                    self._requests.append(self._comm.Isend(b"", rank, tag))

    def _receive(self) -> None:
        found = MPI.Status()
        for tag in (_DONE, _STOP) if self._comm.rank == 0 else (_END,):
            while has_message(self._comm, MPI.ANY_SOURCE, tag, found):
                # Between hosts, MPICH 5.0 with UCX hangs if this too is from ANY_SOURCE.
                self._comm.Recv(bytearray(), found.source, tag)
                self._received[tag] += 1
