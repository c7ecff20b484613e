"""Whole runs of random small systems against the exact solver.

    python benchmarks/random_cases.py [FIRST_SEED [COUNT]]

Prints each case, and then the pulls of those that ran without a warning.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

import ilmc_hpc as ilmc

BOXES = [(1, 6, 5), (1, 9, 4), (1, 12, 3), (2, 3, 4), (2, 4, 3), (2, 5, 2), (3, 3, 2), (3, 5, 1)]
SWEEPS, CHAINS = 300, 4


def random_input(seed):
    random = np.random.default_rng(seed)
    dimensions, size, most = BOXES[random.integers(len(BOXES))]
    count = int(random.choice([1, 2, 2, 2]))
    kinds = 1 if count == 1 or random.random() < 0.65 else 2
    masses = random.choice([938.92, 938.92, 1115.683, 500.0, 3000.0], kinds)
    couplings = np.round(random.uniform(-0.27, 0.06, kinds) * dimensions, 3)
    keys = {
        "lattice.dimensions": dimensions,
        "lattice.size": size,
        "bath.particles": int(random.integers(1, most + 1 + (count == 1))),
        "impurities.count": count,
        "impurities.mass": np.resize(masses, count).tolist(),
        "impurities.bath_coupling": np.resize(couplings, count).tolist(),
        "run.seed": seed,
    }
    if count == 2:
        choices = ["hard-core", 0.0, round(random.uniform(-0.4, 0.5), 3), 1.5]
        keys["impurities.mutual_coupling"] = choices[random.choice([0, 1, 2, 2, 2, 3])]
        keys["impurities.same_site"] = str(random.choice(["exact", "exact", "exponential"]))
    if random.random() < 0.6:
        keys["state.momentum"] = random.choice([0, 0, 0, 1, 1, -1, 2], dimensions).tolist()
    if count == 2 and kinds == 1 and random.random() < 0.5:
        keys["state.exchange"] = int(random.choice([1, -1]))
    return keys


def compare(seed, folder):
    """The pull, or None if the run has a warning or the input is refused."""
    keys = random_input(seed)
    try:
        job = ilmc.make_job({**keys, "run.sweeps_per_chain": SWEEPS, "run.chains": CHAINS})
        exact = ilmc.solve_exactly(job)[0].energy
    except ilmc.InputError:
        return None
    point = ilmc.run(job, Path(folder, f"{seed}.h5"))[0]
    if not point.finished:
        sys.exit("Stopped.")
    codes = [warning.code for warning in point.warnings]
    # The exact solver itself stops at 1e-6 MeV or so.
    pull = (point.energy - exact) / math.hypot(point.error, 1e-6) if point.error else math.nan
    print(
        f"{seed:4d} exact {exact:10.4f}  sampled {point.energy_text!s:>16}  pull {pull:6.1f}  "
        f"sign {point.sign:.2f}  L_t {point.time_steps:5d}  {point.cpu_seconds:4.1f} s",
        *codes,
        "" if abs(pull) < 3 else keys,
        flush=True,
    )
    return None if codes else pull


def main(first_seed=0, count=100):
    with tempfile.TemporaryDirectory() as folder:
        pulls = [compare(seed, folder) for seed in range(first_seed, first_seed + count)]
    pulls = np.array([pull for pull in pulls if pull is not None])
    print(
        f"{len(pulls)} of {count} without a warning: mean pull {pulls.mean():.2f}, "
        f"rms {np.sqrt(np.mean(pulls**2)):.2f}, largest {np.abs(pulls).max():.1f}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
