"""The cost of the attractive Hubbard model's energy, error^2 x CPU seconds, beside ALF's.

    python benchmarks/hubbard.py [CASE ...] [--seed 1] [--alf EXECUTABLE] [--seconds 60]

Our time is that of the whole command, from the start of Python. ALF's executable must be serial
and without HDF5. It runs its projector method for about these seconds, without its first bins.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

import ilmc_hpc as ilmc


class Case(NamedTuple):
    size: int
    pairs: int
    coupling: float  # U / t
    target: float  # of our job, in t
    step: float  # ALF's time step, its projection at each end, and the part that it measures in
    projection: float
    measured: float


CASES = {
    "8x8-25": Case(8, 25, -4, 0.01, 0.2, 2.0, 4.0),
    "8x8-32": Case(8, 32, -4, 0.02, 0.2, 2.0, 4.0),
    "8x8-18": Case(8, 18, -8, 0.03, 0.1, 2.0, 4.0),
    "12x12-13": Case(12, 13, -6, 0.03, 0.125, 2.0, 4.0),
}
_DISCARDED, _BLOCKS = 0.1, 16  # the share of ALF's bins that is its warm-up; blocks of the rest


def cpu_seconds(command, folder):
    """Of a command on one thread."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, env=os.environ | threads, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_ours(case, seed, folder):
    job = {
        "lattice": {"dimensions": 2, "size": case.size, "inverse_time_step": "infinite"},
        "bath": {"particles": [case.pairs] * 2, "mutual_coupling": f"{case.coupling} t"},
        "impurities": {"count": 0},
        "run": {"energy_unit": "t", "target_error": case.target, "seed": seed},
    }
    (folder / "job.toml").write_text(tomli_w.dumps(job))
    command = [sys.executable, "-m", "ilmc_hpc", "run", "job.toml", "-o", "job.h5"]
    seconds = cpu_seconds(command, folder)
    (point,) = ilmc.load_results(folder / "job.h5")
    codes = [warning.code for warning in point.warnings]
    return point.energy, point.error, seconds, f"L_t = {point.stored.plan.time_steps[-1]}", *codes


def run_alf(case, seed, folder, executable, seconds):
    model = "Hubbard_Plain_Vanilla"
    groups = {
        "ham_name": f'ham_name="{model}"',
        "lattice": f'L1={case.size}, L2={case.size}, Lattice_type="Square", Model="{model}"',
        "QMC": f"Nwrap=10, NSweep=1, NBin=1, Ltau=0, CPU_MAX={seconds / 3600}",
        model: f"ham_T=1.0, ham_U={case.coupling:f}, N_part={case.pairs}, Projector=.T., "
        f"Symm=.T., Dtau={case.step}, Theta={case.projection}, Beta={case.measured}",
    }
    text = "".join(f"&VAR_{name} {values} /\n" for name, values in groups.items())
    (folder / "parameters").write_text(text)
    (folder / "seeds").write_text(f"{seed}\n")
    used = cpu_seconds([executable.resolve()], folder)
    lines = (folder / "Ener_scal").read_text().splitlines()
    bins = np.array([float(line.partition("(")[2].partition(",")[0]) for line in lines])
    kept = bins[int(_DISCARDED * len(bins)) :]
    means = [block.mean() for block in np.array_split(kept, _BLOCKS)]
    error = np.std(means, ddof=1) / _BLOCKS**0.5
    return kept.mean(), error, used * len(kept) / len(bins), f"{len(bins)} sweeps"


def report(name, program, energy, error, seconds, *notes):
    """Returns the cost."""
    value, cost = ilmc.format_value(energy, error), error**2 * seconds
    print(
        f"{name:9} {program:5} {value:>14} t {seconds:6.1f} s  cost {cost:.2g} ", *notes, flush=True
    )
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--alf", type=Path, metavar="EXECUTABLE")
    parser.add_argument("--seconds", type=float, default=60.0)
    arguments = parser.parse_args()
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            given = CASES[name], arguments.seed, Path(folder)
            ours = report(name, "ilmc", *run_ours(*given))
            if arguments.alf:
                theirs = report(name, "ALF", *run_alf(*given, arguments.alf, arguments.seconds))
                print(f"{name:9} ratio {theirs / ours:.0f}")


if __name__ == "__main__":
    main()
