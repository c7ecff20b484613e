"""The results in an output file."""

import os
from pathlib import Path

from ilmc_hpc.analysis.results import Results, sampled_result
from ilmc_hpc.storage import read_output


def load_results(path: str | os.PathLike[str], with_bins: bool = True) -> Results:
    """From the last checkpoint, also of a job that is running or was killed.

    The figure of a point and the export to pyerrors need the bins.
    """
    job = read_output(path, with_bins)
    points = tuple(sampled_result(point, job.scan_keys) for point in job.points)
    return Results(points, job.scan_keys, job.seed, Path(os.path.expanduser(path)).absolute())
