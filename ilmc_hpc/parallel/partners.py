"""Two ranks that may both run a task tell each other which ones they start.

If two such messages cross, a task runs twice, which costs time and changes nothing.
"""

from mpi4py import MPI

from ilmc_hpc.parallel.scheduling import TaskKey
from ilmc_hpc.parallel.world import Comm, has_message

_TAG = 1


class Partner:
    def __init__(self, comm: Comm, rank: int | None) -> None:
        self._comm, self._rank = comm, rank
        self._started: set[TaskKey | None] = set()  # by the other; None ends its interval
        self._sends: list[MPI.Request] = []

    def claim(self, key: TaskKey) -> bool:
        """Whether this rank should run the task."""
        if self._rank is None:
            return True
        while has_message(self._comm, self._rank, _TAG):
            self._started.add(self._comm.recv(source=self._rank, tag=_TAG))
        if key in self._started:
            return False
        self._sends.append(self._comm.isend(key, self._rank, _TAG))
        return True

    def close(self) -> None:
        """Receives the messages that are left, once the work interval has ended."""
        if self._rank is not None:
            self._sends.append(self._comm.isend(None, self._rank, _TAG))
            while None not in self._started:
                self._started.add(self._comm.recv(source=self._rank, tag=_TAG))
            MPI.Request.waitall(self._sends)
