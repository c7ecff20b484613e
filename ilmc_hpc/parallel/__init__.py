"""Spreads the work of a job over MPI ranks, decides when they stop, and keeps the checkpoint.

`driver` has the main loop. The terms of this package:

- shift: an interval in which each rank runs its own list of tasks and chains, its `Order`.
- meeting: the collective step between shifts, which reduces, checkpoints and schedules.
- review: gathering the bins of a series on one rank, and computing their summary.
- ledger: rank 0's state of the job. It has one account for each point, and for each core.
- core: the bath alone, sampled for a separation energy.
- output of a task: its arrays, which stay on the ranks. Its findings go to rank 0.
"""

from ilmc_hpc.parallel.driver import run_job
from ilmc_hpc.parallel.progress import Outcome, PointProgress, Progress, TimeSplit

__all__ = ["Outcome", "PointProgress", "Progress", "TimeSplit", "run_job"]
