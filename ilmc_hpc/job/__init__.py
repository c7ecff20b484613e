"""The input file, checked, and expanded into points."""

from ilmc_hpc.job.expansion import Job, make_job, read_job
from ilmc_hpc.job.point import Point
from ilmc_hpc.job.settings import RunSettings

__all__ = ["Job", "Point", "RunSettings", "make_job", "read_job"]
