"""Our cost, error^2 x CPU seconds, beside the textbook algorithm's: `make bench`.

Each of our runs is the whole program, from its start to its time limit. Our error is the scatter
over the seeds, or the reported error if that is larger.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import textbook

CASES = [(2, 0.0, 1), (2, 1.0, -1), (6, 0.0, 1), (6, 1.0, -1)]  # fermions, C_II, exchange
TIME_STEPS = 300
PROGRAM = [sys.executable, "-m", "ilmc_hpc"]


def run_ours(folder, case, seed, seconds):
    """The energy, its reported error, and the process's CPU seconds."""
    fermions, coupling, exchange = case
    job = Path(folder, f"{fermions}-{exchange}-{seed}.toml")
    job.write_text(
        f"bath.particles = {fermions}\nimpurities.mutual_coupling = {coupling}\n"
        f"state = {{ momentum = [0, 0, 0], exchange = {exchange} }}\n"
        f"[run]\nseed = {seed}\ntime_steps = {TIME_STEPS}\ntarget_error = 1e-4\n"
        f'max_time = "{seconds} s"\n'
    )
    output = job.with_suffix(".h5")
    with job.with_suffix(".log").open("w") as log:
        process = subprocess.Popen([*PROGRAM, "run", job, "-o", output], stdout=log, stderr=log)
    usage = os.wait4(process.pid, 0)[2]
    (point,) = json.loads(subprocess.check_output([*PROGRAM, "results", output, "--json"]))[
        "points"
    ]
    if point["energy"] is None:
        sys.exit(f"{seconds} s gave no energy for the case {case}. Give more --seconds.")
    return point["energy"], point["error"], usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--processes", type=int, default=2, help="runs at a time")
    parser.add_argument("--case", type=int, choices=range(1, len(CASES) + 1), help="only this one")
    options = parser.parse_args()
    cases = [CASES[options.case - 1]] if options.case else CASES

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.processes) as pool:
        programs = {fermions: textbook.build(folder, fermions) for fermions in (2, 6)}
        runs = {
            case: [
                pool.submit(textbook.run, programs[case[0]], case[1], TIME_STEPS, options.seconds),
                *(
                    pool.submit(run_ours, folder, case, seed, options.seconds)
                    for seed in range(1, options.seeds + 1)
                ),
            ]
            for case in cases
        }
        print("fermions  C_II  exchange    energy  scatter  reported  our cost  textbook     ratio")
        ratios = []
        for (fermions, coupling, exchange), (theirs, *ours) in runs.items():
            energies, errors, seconds = np.transpose([each.result() for each in ours])
            scatter, reported = energies.std(ddof=1), np.sqrt(np.mean(errors**2))
            cost = max(scatter, reported) ** 2 * seconds.mean()
            ratios.append(theirs.result()["cost"] / cost)
            print(
                f"{fermions:8d} {coupling:5g} {exchange:+9d} {energies.mean():9.4f} {scatter:8.4f} "
                f"{reported:9.4f} {cost:9.1e} {theirs.result()['cost']:9.1f} {ratios[-1]:9,.0f}",
                flush=True,
            )
    print(f"geometric mean of the ratios: {np.exp(np.log(ratios).mean()):,.0f}")


if __name__ == "__main__":
    main()
