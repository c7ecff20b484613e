"""The scatter of whole runs about exact energies, over seeds, in units of their reported errors.

Each run chooses its own trial state and L_t, and stops at the default target error.

Usage: python benchmarks/calibrate_runs.py [SEEDS [PART OF A CASE'S NAME]...]
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import ilmc_hpc as ilmc

REFERENCES = Path(__file__).parents[1] / "tests" / "data" / "references.json"
CASES = (
    "N=4 L=4 C_II=-0.2 P=(0, 0, 0) exchange=1",
    "N=4 L=4 C_II=0.5 P=(0, 0, 0) exchange=-1",
    "2D, one impurity, 3 fermions, L=6",
    "1D, two impurities, 3 fermions, L=10",
)


def sampled(settings, seed):
    with tempfile.TemporaryDirectory() as folder:
        job = ilmc.make_job(settings | {"run.seed": seed})
        return ilmc.run(job, Path(folder) / "out.h5", with_bins=False)[0]


def report(case, seeds):
    points = [sampled(case["input"], seed) for seed in range(1, seeds + 1)]
    known = [point for point in points if point.energy is not None]
    pulls = np.array([(point.energy - case["energy"]) / point.error for point in known])
    codes = Counter(warning.code for point in points for warning in point.warnings)
    print(
        f"{case['name']:42} {np.median([point.error for point in known]):9.4f}"
        f" {pulls.mean():+10.2f} {np.sqrt(np.mean(pulls**2)):9.2f} {np.abs(pulls).max():8.1f}"
        f" {np.mean([point.cpu_seconds for point in points]):6.1f}  {dict(codes)}",
        flush=True,
    )


def main():
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print(f"{'case':42} error/MeV  mean pull  rms pull  largest  CPU/s  warnings")
    for case in json.loads(REFERENCES.read_text())["lowest_energies"]:
        if any(part in case["name"] for part in sys.argv[2:] or CASES):
            report(case, seeds)


if __name__ == "__main__":
    main()
