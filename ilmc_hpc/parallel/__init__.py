"""Spreads the work of a job over MPI ranks, decides when they stop, and keeps the checkpoint.

`driver` has the main loop. The terms of this package:

- shift: an interval in which each rank runs its own list of tasks and chains, its `Order`.
- meeting: the collective step between shifts, which reduces, checkpoints and schedules.
- review: gathering the bins of a series on one rank, and computing their summary.
- ledger: rank 0's state of the job. It has one account for each point, and for each core.
- core: the bath alone, sampled for a separation energy.
- output of a task: its arrays, which stay on the ranks. Its findings go to rank 0.
"""

import mpi4py

# Importing mpi4py.MPI starts MPI, by default for concurrent calls from several threads. We make
# none, and Open MPI gives up its fast network layer if UCX was built without support for them.
# A level that the caller has chosen stands.
vars(mpi4py.rc).setdefault("thread_level", "serialized")

from ilmc_hpc.parallel.driver import run_job  # noqa: E402
from ilmc_hpc.parallel.progress import Outcome, PointProgress, Progress, TimeSplit  # noqa: E402

__all__ = ["Outcome", "PointProgress", "Progress", "TimeSplit", "run_job"]
