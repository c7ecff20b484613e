"""Estimates a job's efficiency on more ranks than this machine has.

    python benchmarks/estimate_scaling.py [INPUT] [--set KEY=VALUE]... [--ranks 2 512 49152]

It runs the job on one rank, records its tasks and rounds, and replays them through the real
scheduler: as they were, and with a target that fills ten minutes of each count of ranks.
replaying.py states what is assumed.
"""

import argparse
import pickle
import subprocess
import tempfile
import time
from pathlib import Path

from recording import record
from replaying import Replay
from whole_jobs import launcher

from ilmc_hpc.job import read_job
from ilmc_hpc.parallel import run_job, world

START_SECONDS = 5.0  # assumed for a cluster: to launch the ranks and load the libraries


def job_from(arguments):
    overrides = ["run.seed=1", *arguments.set]
    if arguments.input:
        return read_job(arguments.input, overrides)
    with tempfile.NamedTemporaryFile(suffix=".toml") as empty:
        return read_job(empty.name, overrides)


def recorded(arguments, folder):
    kept = arguments.recording
    if kept and kept.exists():
        return pickle.loads(kept.read_bytes())
    recording = record(job_from(arguments), folder / "one.h5")
    if kept:
        kept.write_bytes(pickle.dumps(recording))
    return recording


def time_on_these_ranks(folder):
    job, comm = pickle.loads((folder / "job").read_bytes()), world.connect()
    comm.Barrier()
    start = time.monotonic()
    run_job(job, folder / "two.h5", progress=lambda _: None)
    if comm.rank == 0:
        print(time.monotonic() - start)


def check_on_two_ranks(recording, folder):
    (folder / "job").write_bytes(pickle.dumps(recording.job))
    two = float(subprocess.check_output([*launcher(2), __file__, "--as-rank", folder]))
    print(f"Measured: {recording.wall_seconds:.2f} s on one rank and {two:.2f} s on two.")


def filled(recording, ranks, copies, seconds):
    """Every production grows by one factor, until the work would fill the time."""
    work = copies * sum(point.work()[0] for point in recording.points)
    production = copies * sum(
        point.series[point.reported].summary.total_sweeps * point.sweep_seconds(point.reported)
        for point in recording.points
        if point.reported is not None
    )
    return Replay(recording, ranks, copies, max(1 + (ranks * seconds - work) / production, 1.0))


def column(replay):
    wall = replay.run().clock + START_SECONDS
    busy = replay.useful_seconds / replay.ranks
    losses = {
        "start": START_SECONDS,
        "idle ranks and warm-up": replay.seconds["shifts"] - busy,
        **{
            name: replay.seconds[name]
            for name in ("decisions", "meetings", "reduction", "checkpoints")
        },
    }
    return {
        "ranks": f"{replay.ranks}",
        "seconds": f"{wall:.1f}",
        "meetings": f"{replay.meetings}",
        "chains at once": f"{replay.most_chains}",
        "rank 0's MB at a meeting": f"{replay.most_bytes / 1e6:.3f}",
        **{f"loss: {name}": f"{each / wall:.1%}" for name, each in losses.items()},
        "ESTIMATED efficiency": f"{busy / wall:.1%}",
    }


def show(title, replays):
    columns = [column(replay) for replay in replays]
    print(f"\n{title}")
    for name in columns[0]:
        print(f"{name:<32}" + "".join(f"{each[name]:>10}" for each in columns), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", help="the default job, if there is none")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 48, 512, 4096, 49152])
    parser.add_argument("--copies", type=int, default=1, help="of each point, for a longer scan")
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--recording", type=Path, help="a file to keep it in, or to take it from")
    parser.add_argument("--check", action="store_true", help="also run it on two real ranks")
    parser.add_argument("--as-rank", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_rank:
        time_on_these_ranks(arguments.as_rank)
        return
    with tempfile.TemporaryDirectory() as folder:
        recording = recorded(arguments, Path(folder))
        totals, chains = zip(*(point.work() for point in recording.points), strict=True)
        print(
            f"{sum(totals):.1f} CPU seconds, of which the longest chain of dependent tasks is "
            f"{max(chains):.1f} s, or {max(chains) / sum(totals):.1%}."
        )
        one, two = (Replay(recording, ranks).run().clock for ranks in (1, 2))
        print(f"Replayed as it was: {one:.2f} s on one rank and {two:.2f} s on two.")
        if arguments.check:
            check_on_two_ranks(recording, Path(folder))
    copies, seconds = arguments.copies, 60 * arguments.minutes
    show(
        f"With a target that fills {arguments.minutes:g} minutes:",
        (filled(recording, ranks, copies, seconds) for ranks in arguments.ranks),
    )


if __name__ == "__main__":
    main()
