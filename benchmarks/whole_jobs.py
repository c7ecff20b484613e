"""Whole jobs from start to exit: two ranks against one, beside two separate programs.

    python benchmarks/whole_jobs.py [default] [eight] [oxygen] [first-energy] [--repeats 3]

It needs two idle cores. The separate programs each do the whole job at the same time, so twice
one rank's time over theirs is the speed-up that the machine itself allows.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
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
    "run.target_error": 0.1,
}
JOBS = {"default": {}, "eight": EIGHT, "oxygen": OXYGEN}
FIRST_ENERGY = "first-energy"


def launcher(ranks):
    own = Path(sys.executable).with_name("mpirun")
    return [str(own) if own.exists() else "mpirun", "-n", str(ranks), sys.executable]


def wall_seconds(folder, settings, ranks, programs=1):
    """The mean over the programs, which all start at once."""
    words = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    (empty := folder / "job.toml").write_text("[run]\n")
    start, running, seconds = time.monotonic(), [], []
    for index in range(programs):
        (output := folder / f"{index}.h5").unlink(missing_ok=True)
        command = [*launcher(ranks), "-m", "ilmc_hpc", "run", empty, "-o", output, *words]
        with (folder / f"{index}.log").open("w") as log:
            running.append(subprocess.Popen(command, stdout=log, stderr=log))
    pending = dict(enumerate(running))
    while pending:
        time.sleep(0.01)
        for index in [index for index, process in pending.items() if process.poll() is not None]:
            seconds.append(time.monotonic() - start)
            del pending[index]
    for index, process in enumerate(running):
        if process.returncode:
            sys.exit((folder / f"{index}.log").read_text())
    return sum(seconds) / programs


def compare(folder, name, settings, repeats):
    rows = []
    for seed in range(1, repeats + 1):
        seeded = settings | {"run.seed": seed}
        one, two, apart = (wall_seconds(folder, seeded, *run) for run in ((1,), (2,), (1, 2)))
        rows.append((one, two, apart, one / two, 2 * one / apart))
    cells = (f"{median(column):.2f}" for column in zip(*rows, strict=True))
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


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
    parser.add_argument("--repeats", type=int, default=3, help="seeds; the medians are shown")
    parser.add_argument("--changes", type=json.loads, default={}, help="input keys, as JSON")
    parser.add_argument("--as-rank", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_rank:
        output, launched = arguments.as_rank
        stop_at_first_energy(EIGHT | {"run.seed": 1} | arguments.changes, output, float(launched))
        return
    if unknown := set(arguments.cases) - {*JOBS, FIRST_ENERGY}:
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        if names := [name for name in arguments.cases if name in JOBS]:
            print("| Job | 1 rank (s) | 2 ranks (s) | 2 programs (s) | Speed-up | Of 2 programs |")
            print("|---|---|---|---|---|---|")
        for name in names:
            compare(Path(folder), name, JOBS[name] | arguments.changes, arguments.repeats)
        if FIRST_ENERGY in arguments.cases:
            words = ["--changes", json.dumps(arguments.changes), "--as-rank", f"{folder}/first.h5"]
            subprocess.run([*launcher(2), __file__, *words, str(time.time())], check=True)


if __name__ == "__main__":
    main()
