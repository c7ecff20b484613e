"""Spreads the work of a job over MPI ranks, decides when they stop, and keeps the checkpoint.

`driver` has the main loop. The ranks alternate between two phases:

- In a work interval each rank runs its assignment: a list of tasks, and of chains to sweep.
- At a synchronisation all ranks together reduce the bins, write a checkpoint if one is due, and
  get their next assignments. To reduce a series is to gather its bins on one rank and summarise
  them.

Rank 0 holds the job state, with a point state for each point and for each core. A core is the bath
alone, sampled for a separation energy. A task's findings go to rank 0, and its arrays, called its
output, stay on the ranks.
"""

import mpi4py

# Importing mpi4py.MPI starts MPI, by default for concurrent calls from several threads. We make
# none, and Open MPI gives up its fast network layer if UCX was built without support for them.
# A level that the caller has chosen stands.
vars(mpi4py.rc).setdefault("thread_level", "serialized")

from ilmc_hpc.parallel.driver import run_job  # noqa: E402
from ilmc_hpc.parallel.progress import Outcome, PointProgress, Progress, TimeSplit  # noqa: E402

__all__ = ["Outcome", "PointProgress", "Progress", "TimeSplit", "run_job"]
