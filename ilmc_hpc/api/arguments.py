"""Checks of what a caller passes to the public functions."""

from ilmc_hpc.job import Job


def require_job(job: object) -> None:
    if not isinstance(job, Job):
        raise TypeError(
            f"Expected a Job, not {type(job).__name__}. Build one with make_job(settings) or "
            "read_job(path)."
        )
