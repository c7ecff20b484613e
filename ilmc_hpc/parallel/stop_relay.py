"""Ends a shift on all ranks when a signal has reached only one of them.

The ranks form a tree, and each sends every neighbour one empty message a shift: as soon as it
has a signal or hears from one of them, or else once the shift is over. So none is left unmatched.
"""

from mpi4py import MPI

from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.parallel.world import Comm

_TAG = 4
_BRANCHES = 16  # a rank forwards a stop only between steps, so the tree is kept shallow


class StopRelay:
    def __init__(self, comm: Comm, stop: StopFlag) -> None:
        self._comm, self._stop, self._has_sent = comm, stop, False
        first = _BRANCHES * comm.rank + 1
        parent = [(comm.rank - 1) // _BRANCHES] if comm.rank else []
        self._neighbours = [*parent, *range(first, min(first + _BRANCHES, comm.size))]
        self._requests = [comm.Irecv(bytearray(), rank, _TAG) for rank in self._neighbours]

    def must_stop(self) -> bool:
        """Whether to end the shift at once. If so, the neighbours are told too."""
        if not self._has_sent and (
            self._stop.is_raised or any(request.Test() for request in self._requests)
        ):
            self._send()
        return self._has_sent

    def close(self) -> None:
        """Completes all messages. To be called once all ranks have ended the shift."""
        if not self._has_sent:
            self._send()
        MPI.Request.Waitall(self._requests)

    def _send(self) -> None:
        self._has_sent = True
        self._requests += [self._comm.Isend(b"", rank, _TAG) for rank in self._neighbours]
