"""The time from a signal to the written file, when every point of a long scan has changed.

    python benchmarks/stop_of_a_scan.py [--points 1000] [--set KEY=VALUE]...

A real point runs on one rank until it is in its production. Copies of it then stand for a scan
on many ranks, all of whose points are reviewed and written. One rank does all of that here, and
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
from ilmc_hpc.parallel.checkpointing import Output
from ilmc_hpc.parallel.contents import Share
from ilmc_hpc.parallel.messages import Report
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
    ledger, worker = run._ledger, run._worker
    (account,) = ledger.accounts
    account.chains[-1].goals += 1  # a stop finds most points in the middle of a round
    for point in range(1, points):
        ledger.accounts.append(deepcopy(account))
        for series in range(len(account.chains)):
            worker.chains[point, series] = copy(worker.chains[0, series])
        for name in account.outputs:
            worker.outputs.add(TaskKey(point, name), worker.outputs[TaskKey(0, name)], is_own=True)
    ledger.points = list(ledger.points) * points
    run._record = replace(run._record, points=tuple(each.record for each in ledger.accounts))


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
    meet, collected, make_report = driver._Run._meet, Output._collected, Planner.report

    def stopping(run, report):
        (account,) = run._ledger.accounts
        if not any(account.series[series].role == "production" for _, series in report.series):
            return meet(run, report)
        run._ledger.absorb([report])
        multiply(run, arguments.points)
        run._stop.raised_at = time.monotonic()
        seconds.clear()
        return timed(meet, seconds, "all")(run, Report())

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
        patch.object(driver._Run, "_meet", stopping),
        patch.object(Planner, "report", reporting),
        patch.object(Output, "_collected", collecting),
        patch.object(Share, "blocks", timed(Share.blocks, seconds, "arrays")),
        patch.object(exchange, "reduce_bins", timed(exchange.reduce_bins, seconds, "reviews")),
        patch.object(exchange, "share_calls", timed(exchange.share_calls, seconds, "reviews")),
    ):
        size = run_job(job, Path(folder) / "scan.h5").output.stat().st_size
    whole, reviews, arrays = seconds["all"], seconds["reviews"], seconds["arrays"]
    print(
        f"CPU seconds for a file of {size / 1e6:.0f} MB:\n"
        f"{whole - reviews - arrays:6.2f} on rank 0 alone\n"
        f"{arrays:6.2f} for chains and arrays, which the ranks share with parallel HDF5\n"
        f"{reviews:6.2f} for the reviews, which they always share"
    )


if __name__ == "__main__":
    main()
