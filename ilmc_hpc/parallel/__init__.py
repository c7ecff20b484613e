"""Spreads the work of a job over MPI ranks, decides when they stop, and keeps the checkpoint."""

from ilmc_hpc.parallel.driver import run_job
from ilmc_hpc.parallel.progress import Outcome, PointProgress, Progress, TimeSplit

__all__ = ["Outcome", "PointProgress", "Progress", "TimeSplit", "run_job"]
