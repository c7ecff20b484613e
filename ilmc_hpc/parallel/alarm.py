"""Lets one rank end a shift for all, when a signal has reached only that one.

The ranks form a tree, and each sends every neighbour one empty message a shift: as soon as it
has a signal or hears from one of them, or else once the shift is over. So none is left unmatched.
"""

from mpi4py import MPI

from ilmc_hpc.parallel.stopping import StopFlag
from ilmc_hpc.parallel.world import Comm

_TAG = 4
_BRANCHES = 16  # a rank passes it on only between steps, so the tree is kept shallow


class Alarm:
    def __init__(self, comm: Comm, stop: StopFlag) -> None:
        self._comm, self._stop, self._has_rung = comm, stop, False
        first = _BRANCHES * comm.rank + 1
        parent = [(comm.rank - 1) // _BRANCHES] if comm.rank else []
        self._neighbours = [*parent, *range(first, min(first + _BRANCHES, comm.size))]
        self._requests = [comm.Irecv(bytearray(), rank, _TAG) for rank in self._neighbours]

    def rings(self) -> bool:
        """Whether to end the shift now. Asking also passes it on."""
        if not self._has_rung and (
            self._stop.is_raised or any(request.Test() for request in self._requests)
        ):
            self._ring()
        return self._has_rung

    def part(self) -> None:
        """Once all ranks have ended the shift."""
        if not self._has_rung:
            self._ring()
        MPI.Request.Waitall(self._requests)

    def _ring(self) -> None:
        self._has_rung = True
        self._requests += [self._comm.Isend(b"", rank, _TAG) for rank in self._neighbours]
