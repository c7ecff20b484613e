"""What a synchronisation of the ranks costs across hosts, with and without a delay in the network.

    python benchmarks/latency.py [--hosts 4] [--delays 1 10] [--repeats 15]

It needs root, and what hosts.py names. A small real job runs with one rank on each host, and
synchronises after every few sweeps. A synchronisation lasts from the last rank's last sweep until
the last rank begins to sweep again. Its growth with the delay counts the messages that wait for
each other, "crossings".
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from shutil import copyfile
from statistics import median
from unittest.mock import patch

from hosts import obstacle, running_hosts, traffic
from whole_jobs import launcher

# A checkpoint includes a reduction, and both include all that a plain synchronisation does.
KINDS = ("plain", "reduction", "checkpoint")
JOB = {
    "lattice.size": 4,
    "bath.particles": 1,
    "run": {"seed": 1, "trial": "plane-wave", "time_steps": 40},
}
FIRST_SWEEPS = 5000  # of each chain before the measurement, which fills its bins
WARM_UP_SYNCS = 2 * len(KINDS)  # in which chains are read and connections are opened


def run_ranks(output, chains, repeats):
    """On every rank. With no repeats it prepares the file, and else rank 0 prints the costs."""
    from ilmc_hpc.job import make_job
    from ilmc_hpc.parallel import driver, pacing, run_job, worker, world

    if not repeats:
        run_job(make_job(JOB, {"run.chains": chains, "run.sweeps_per_chain": FIRST_SWEEPS}), output)
        return
    work, intervals = worker.Worker.work, []

    def timed_work(*arguments):
        began = (time.monotonic(), *traffic())  # the hosts share this machine's clock
        report = work(*arguments)
        intervals.append((began, (time.monotonic(), *traffic())))
        return report

    def kind(_):
        return KINDS[len(intervals) % len(KINDS)]

    with (
        patch.object(worker.Worker, "work", timed_work),
        patch.object(driver._Run, "_show"),
        patch.multiple(
            pacing.Pace,
            interval_bounds=lambda _: (0.002, 0.002),
            affords_reduction=property(lambda pace: kind(pace) == "reduction"),
            wants_checkpoint=property(lambda pace: kind(pace) == "checkpoint"),
            is_out_of_time=property(
                lambda _: len(intervals) > WARM_UP_SYNCS + repeats * len(KINDS)
            ),
        ),
    ):
        endless = make_job(JOB, {"run.chains": chains, "run.sweeps_per_chain": 10**9})
        run_job(endless, output, progress=print)  # only a watched job is reduced
    if ranks := world.connect().gather(intervals):
        print(json.dumps(synchronisations_of(ranks)))


def synchronisations_of(ranks):
    """By kind, the seconds, bytes and packets of each synchronisation."""
    synchronisations = defaultdict(list)
    for interval in range(WARM_UP_SYNCS + 1, len(ranks[0])):
        before = zip(*(rank[interval - 1][1] for rank in ranks), strict=True)
        after = zip(*(rank[interval][0] for rank in ranks), strict=True)
        totals = zip((max, sum, sum), before, after, strict=True)
        costs = [total(later) - total(earlier) for total, earlier, later in totals]
        synchronisations[KINDS[interval % len(KINDS)]].append(costs)
    return synchronisations


def measure(folder, hosts, delays, repeats):
    prepared, output = folder / f"prepared-{hosts}.h5", folder / "out.h5"
    own = [__file__, "--hosts", str(hosts), "--rank-of"]
    subprocess.run([*launcher(1), *own, prepared, "--repeats=0"], check=True)
    print(f"\n{hosts} hosts. Times are in ms; bytes and packets are those of all hosts.")
    print(f"{'delay':>6} {'synchronisation':<11} least   median  crossings      bytes  packets")
    undelayed = {}
    for delay in sorted({0, *delays}):
        copyfile(prepared, output)
        with running_hosts(hosts, delay) as on_hosts:
            command = [*on_hosts, *launcher(hosts), *own, output, f"--repeats={repeats}"]
            printed = subprocess.check_output(command, stdin=subprocess.DEVNULL, timeout=600)
        synchronisations = json.loads(printed)
        for kind in KINDS:
            seconds, sizes, packets = zip(*synchronisations[kind], strict=True)
            least, usual = 1e3 * min(seconds), 1e3 * median(seconds)
            undelayed.setdefault(kind, usual)
            crossings = f"{(usual - undelayed[kind]) / delay:.1f}" if delay else ""
            print(
                f"{delay:6} {kind:<10} {least:6.1f} {usual:8.1f} {crossings:>10} "
                f"{median(sizes):10.0f} {median(packets):8.0f}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, nargs="+", default=[4])
    parser.add_argument("--delays", type=int, nargs="+", default=[1, 10], help="one way, in ms")
    parser.add_argument("--repeats", type=int, default=15, help="of each kind of synchronisation")
    parser.add_argument("--rank-of", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.rank_of:
        return run_ranks(arguments.rank_of, 2 * arguments.hosts[0], arguments.repeats)
    if reason := obstacle():
        raise SystemExit(f"This {reason}")
    with tempfile.TemporaryDirectory() as folder:
        for hosts in arguments.hosts:
            measure(Path(folder), hosts, arguments.delays, arguments.repeats)


if __name__ == "__main__":
    main()
