"""The time from a signal to the written file, when every point of a long scan has changed.

    python benchmarks/stop_of_a_scan.py [--points 1000] [--set KEY=VALUE]...

A real point runs on one rank until it is in its production. Copies of it then stand for a scan
on many ranks, all of whose points are reduced and written. One rank does all of that here, and
the parts that several would share are timed apart.
"""

import argparse
import tempfile
import time
from collections import Counter
from copy import copy, deepcopy
from dataclasses import replace
from functools import wraps
from inspect import isgenerator
from pathlib import Path
from unittest.mock import patch

from ilmc_hpc.job import make_job
from ilmc_hpc.parallel import driver, exchange, run_job
from ilmc_hpc.parallel.checkpointing import OutputFile
from ilmc_hpc.parallel.contents import Share
from ilmc_hpc.parallel.messages import WorkReport
from ilmc_hpc.parallel.scheduling import TaskKey
from ilmc_hpc.planning import Planner
from ilmc_hpc.statistics.convergence import fit_decay

POINT = {
    "lattice.size": 4,
    "bath.particles": 2,
    "state": {"momentum": [0, 0, 0], "exchange": 1},
    "run.seed": 1,
}


def multiply(run, points):
    job_state, worker = run._job_state, run._worker
    (point_state,) = job_state.point_states
    point_state.chains[-1].goals += 1  # a stop finds most points in the middle of a round
    for point in range(1, points):
        job_state.point_states.append(deepcopy(point_state))
        for series in range(len(point_state.chains)):
            worker.chains[point, series] = copy(worker.chains[0, series])
        for name in point_state.outputs:
            worker.outputs.add(TaskKey(point, name), worker.outputs[TaskKey(0, name)], is_own=True)
    job_state.points = list(job_state.points) * points
    run._record = replace(
        run._record, points=tuple(state.record for state in job_state.point_states)
    )


def timed(function, seconds, name):
    def wrapper(*arguments):
        start = time.process_time()
        result = function(*arguments)
        result = list(result) if isgenerator(result) else result
        seconds[name] += time.process_time() - start
        return result

    return wrapper


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments, seconds = parser.parse_args(), Counter()
    synchronise, collected, make_report = (
        driver._Run._synchronise,
        OutputFile._collected,
        Planner.report,
    )

    def stopping(run, report):
        (point_state,) = run._job_state.point_states
        if not any(point_state.series[series].role == "production" for _, series in report.series):
            return synchronise(run, report)
        run._job_state.take_reports([report])
        multiply(run, arguments.points)
        run._stop.raised_at = time.monotonic()
        seconds.clear()
        return timed(synchronise, seconds, "all")(run, WorkReport())

    @wraps(make_report)
    def reporting(planner):
        fit_decay.cache_clear()  # the copies must not share their fits
        return make_report(planner)

    def collecting(output, pieces):
        start = time.process_time()
        for piece in collected(output, pieces):
            if piece[0] == "job":  # the first of those that only rank 0 has
                seconds["arrays"] += time.process_time() - start
            yield piece

    job = make_job(POINT, overrides=arguments.set)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(driver._Run, "_synchronise", stopping),
        patch.object(Planner, "report", reporting),
        patch.object(OutputFile, "_collected", collecting),
        patch.object(Share, "blocks", timed(Share.blocks, seconds, "arrays")),
        patch.object(exchange, "reduce_bins", timed(exchange.reduce_bins, seconds, "reductions")),
        patch.object(exchange, "share_calls", timed(exchange.share_calls, seconds, "reductions")),
    ):
        size = run_job(job, Path(folder) / "scan.h5").output.stat().st_size
    whole, reductions, arrays = seconds["all"], seconds["reductions"], seconds["arrays"]
    print(
        f"CPU seconds for a file of {size / 1e6:.0f} MB:\n"
        f"{whole - reductions - arrays:6.2f} on rank 0 alone\n"
        f"{arrays:6.2f} for chains and arrays, which the ranks share with parallel HDF5\n"
        f"{reductions:6.2f} for the reductions, which they always share"
    )


if __name__ == "__main__":
    main()
