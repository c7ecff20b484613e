"""The time from a signal to the written file, when every point of a long scan has changed.

    python benchmarks/stop_of_a_scan.py [--points 1000] [--set KEY=VALUE]...

A real point runs on one rank until it is in its production. Copies of it then stand for a scan
on many ranks, all of whose points are reviewed and written. Ranks would share the reviews.
"""

import argparse
import tempfile
import time
from copy import copy, deepcopy
from dataclasses import replace
from functools import wraps
from pathlib import Path
from unittest.mock import patch

from ilmc_hpc.job import make_job
from ilmc_hpc.parallel import driver, run_job
from ilmc_hpc.parallel.messages import Report
from ilmc_hpc.parallel.scheduling import TaskKey
from ilmc_hpc.planning import Planner
from ilmc_hpc.statistics.convergence import fit_decay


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
    ledger._points = list(ledger._points) * points
    run._record = replace(run._record, points=tuple(each.record for each in ledger.accounts))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments, meet, write = parser.parse_args(), driver._Run._meet, driver._Run._write
    marks, report = [], Planner.report

    def stopping(run, report):
        (account,) = run._ledger.accounts
        if any(account.series[series].role == "production" for _, series in report.series):
            run._ledger.absorb([report])
            multiply(run, arguments.points)
            report = Report()
            run._stop.raised_at = time.monotonic()
            marks.append(time.process_time())
        return meet(run, report)

    @wraps(report)
    def reporting(planner):
        if marks:
            fit_decay.cache_clear()  # the copies must not share their fits
        return report(planner)

    def writing(run):
        marks.extend([time.process_time()] if marks else [])
        write(run)
        marks.extend([time.process_time()] if marks else [])

    job = make_job(overrides=["lattice.size=4", "run.seed=1", *arguments.set])
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.multiple(driver._Run, _meet=stopping, _write=writing),
        patch.object(Planner, "report", reporting),
    ):
        size = run_job(job, Path(folder) / "scan.h5").output.stat().st_size
    signalled, reviewed, written = marks
    print(
        f"{written - signalled:.2f} CPU seconds: {reviewed - signalled:.2f} for the reviews, and "
        f"{written - reviewed:.2f} for a file of {size / 1e6:.0f} MB."
    )


if __name__ == "__main__":
    main()
