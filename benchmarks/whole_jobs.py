"""Whole jobs from start to exit: two ranks against one, beside two separate programs.

    python benchmarks/whole_jobs.py [default] [eight] [oxygen] [first-energy] [--error oxygen=0.1]

It needs two idle cores. The separate programs each do the whole job at the same time, so twice
one rank's time over theirs is the speed-up that the machine itself allows. One of the two is
recorded. That gives the longest chain of dependent tasks, and a replay to set beside two ranks.
"""

import argparse
import json
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

EIGHT = {"bath.particles": 6, "impurities.mutual_coupling": 1.0}
OXYGEN = {
    "lattice.size": 6,
    "bath.particles": [4, 4, 4, 4],
    "bath.mutual_coupling": -0.145,
    "bath.local_smearing": 0.045,
    "bath.nonlocal_smearing": 0.10,
    "impurities.count": 0,
}
JOBS = {"default": {}, "eight": EIGHT, "oxygen": OXYGEN}
ERRORS = {"default": 0.02, "eight": 0.1, "oxygen": 0.1}  # the targets, in MeV
SEEDS = {"default": 3}  # a short job is noisy; the others get one
FIRST_ENERGY = "first-energy"
COLUMNS = {
    "1 rank (s)": ".1f",
    "2 ranks (s)": ".1f",
    "2 programs (s)": ".1f",
    "Speed-up": ".2f",
    "Of 2 programs": ".2f",
    "2 ranks replayed (s)": ".1f",
    "Longest chain": ".0%",
}


def launcher(ranks):
    own = Path(sys.executable).with_name("mpirun")
    return [str(own) if own.exists() else "mpirun", "-n", str(ranks), sys.executable]


def wall_seconds(folder, *commands):
    """Of each command. They all start at once."""
    start, pending, seconds = time.monotonic(), {}, {}
    for index, command in enumerate(commands):
        with (folder / f"{index}.log").open("w") as log:
            pending[index] = subprocess.Popen(command, stdout=log, stderr=log)
    processes = list(pending.values())
    while pending:
        time.sleep(0.01)
        for index in [index for index, process in pending.items() if process.poll() is not None]:
            seconds[index] = time.monotonic() - start
            del pending[index]
    for index, process in enumerate(processes):
        if process.returncode:
            sys.exit((folder / f"{index}.log").read_text())
    return [seconds[index] for index in range(len(commands))]


def measure(folder, settings, limit):
    """A row of COLUMNS, or None if one rank does not finish within `limit` seconds."""
    from ilmc_hpc.storage import read_output

    words = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    job, output, kept = folder / "job.toml", folder / "job.h5", folder / "job.pickle"
    job.write_text("run.seed = 1\n")  # a file must set some key

    def run(ranks, *more):
        output.unlink(missing_ok=True)
        return [*launcher(ranks), "-m", "ilmc_hpc", "run", job, "-o", output, *words, *more]

    (one,) = wall_seconds(folder, run(1, f'--set=run.max_time="{limit} s"'))
    if not read_output(output, with_bins=False).finished:
        return None
    (two,) = wall_seconds(folder, run(2))
    recorder = [*launcher(1), Path(__file__).with_name("recording.py"), job, kept, *words]
    apart, recorded = wall_seconds(folder, run(1), recorder)
    # In a process of its own: one that has started MPI must not call a launcher.
    with ProcessPoolExecutor(1) as pool:
        extra, chain = pool.submit(replay_on_two_ranks, kept).result()
    return one, two, apart, one / two, 2 * one / apart, recorded + extra, chain


def replay_on_two_ranks(path):
    """The seconds that they take more than the recorded rank, and the longest chain's share."""
    from replaying import Replay

    recording = pickle.loads(path.read_bytes())
    total, chain = recording.points[0].work()
    return Replay(recording.points, 2).run().clock - recording.wall_seconds, chain / total


def compare(folder, name, error, arguments):
    settings, rows = JOBS[name] | {"run.target_error": error} | arguments.changes, []
    for seed in range(1, (arguments.repeats or SEEDS.get(name, 1)) + 1):
        if not (row := measure(folder, settings | {"run.seed": seed}, arguments.limit)):
            print(f"| {name} | {error:g} | over {arguments.limit:g}: raise --error or --limit |")
            return
        rows.append(row)
    cells = map(format, map(median, zip(*rows, strict=True)), COLUMNS.values())
    print(f"| {name} | {error:g} |", " | ".join(cells), "|", flush=True)


def stop_at_first_energy(settings, output, launched):
    """Runs on every rank."""
    from ilmc_hpc.job import make_job
    from ilmc_hpc.parallel import run_job

    seen = []

    def watch(progress):
        if (energy := progress.points[0].energy) is not None and not seen:
            seen.append(energy)
            print(f"First energy: {energy:.3f} MeV after {time.time() - launched:.1f} s.")
            signal.raise_signal(signal.SIGUSR1)

    run_job(make_job(settings), output, progress=watch)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*JOBS, FIRST_ENERGY])
    parser.add_argument("--repeats", type=int, help="seeds; the medians are shown")
    parser.add_argument("--error", action="append", default=[], metavar="JOB=MEV")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds of a job on one rank")
    parser.add_argument("--changes", type=json.loads, default={}, help="input keys, as JSON")
    parser.add_argument("--as-rank", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_rank:
        output, launched = arguments.as_rank
        stop_at_first_energy(EIGHT | {"run.seed": 1} | arguments.changes, output, float(launched))
        return
    errors = ERRORS | {
        name: float(error) for name, error in (e.split("=") for e in arguments.error)
    }
    if unknown := {*arguments.cases, *errors} - {*JOBS, FIRST_ENERGY}:
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        if names := [name for name in arguments.cases if name in JOBS]:
            print("| Job | Target (MeV) |", " | ".join(COLUMNS), "|")
            print("|---" * (2 + len(COLUMNS)) + "|")
        for name in names:
            compare(Path(folder), name, errors[name], arguments)
        if FIRST_ENERGY in arguments.cases:
            words = ["--changes", json.dumps(arguments.changes), "--as-rank", f"{folder}/first.h5"]
            subprocess.run([*launcher(2), __file__, *words, str(time.time())], check=True)


if __name__ == "__main__":
    main()
