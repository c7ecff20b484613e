"""Runs the toy method on every rank: python -m support.toy_main OUTPUT OPTIONS.

OPTIONS is JSON, with the keys `couplings` and `run` for the job, `toy` for the method, and:
  real          settings of a job for the real sampler, in place of all three
  failing_rank  raises in its first sweeps
  signalled_rank  gets SIGUSR1 as the production begins, in a work interval that has no end
  unreadable_rank  cannot read the arrays and chains that it is to write
  file_limits   for each rank, the largest file in bytes that it may write, as on a full disk
  slow_writes   seconds that each piece of a checkpoint takes
  sweep_log     a file that gets a line with the count of each run of sweeps that is made
"""

import errno
import json
import os
import resource
import signal
import sys
import time
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI
from support.toy import ToyMethod, ToySampler, toy_job

from ilmc_hpc.job import make_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import driver, pacing, run_job, world
from ilmc_hpc.sampling import method as methods
from ilmc_hpc.storage import OutputError, layout, writing


def fail(*_):
    raise ZeroDivisionError("the determinant vanished")


def fail_to_read(*_):
    raise OSError(errno.EIO, os.strerror(errno.EIO))


def signal_in_production(is_this_rank):
    work = driver._Run._work

    def signalled(run, common, assignment, ends):
        if is_this_rank and any(
            definition.series.role == "production" for definition in common.series.values()
        ):
            signal.raise_signal(signal.SIGUSR1)
        return work(run, common, assignment, ends)

    driver._Run._work, pacing.Pace.interval_bounds = signalled, lambda _: (1e9, 1e9)


def log_sweeps(path):
    advance = ToySampler.advance

    def logged(sampler, state, sweeps):
        result = advance(sampler, state, sweeps)
        with open(path, "a") as log:
            log.write(f"{sweeps}\n")
        return result

    ToySampler.advance = logged


def main(output, options):
    rank = MPI.COMM_WORLD.rank
    if "real" in options:
        job = make_job(options["real"])
    else:
        job = toy_job(options.get("couplings"), **options.get("run", {}))
        method = ToyMethod(**options.get("toy", {}))
        methods.method_for = lambda system: method
    if options.get("failing_rank") == rank:
        ToySampler.advance = fail
    if options.get("unreadable_rank") == rank:
        layout._stacked = fail_to_read
    if "sweep_log" in options:
        log_sweeps(options["sweep_log"])
    if "signalled_rank" in options:
        signal_in_production(options["signalled_rank"] == rank)
    if limit := options.get("file_limits", {}).get(str(rank)):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    if delay := options.get("slow_writes"):
        put = writing._put
        writing._put = lambda *arguments: (time.sleep(delay), put(*arguments))
    Path(f"{os.environ['PID_FILE']}-{rank}").write_text(str(os.getpid()))

    try:
        outcome = run_job(job, output)
    except (InputError, OutputError, world.LauncherError) as error:
        if rank == 0:
            print(error, file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Barrier()
        return 2 if isinstance(error, InputError) else 1
    if rank == 0:
        print(json.dumps(asdict(outcome), default=str))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], json.loads(sys.argv[2])))
