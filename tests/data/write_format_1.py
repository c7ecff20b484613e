"""Writes format-1.h5, which every later version must read and resume.

Never replace that file after a release: a new format gets a fixture of its own.
"""

from pathlib import Path

from ilmc_hpc.job import make_job
from ilmc_hpc.parallel import run_job

# A point for each sampling method. Both are small enough for the exact solver.
SETTINGS = {
    "lattice.size": 4,
    "bath.mutual_coupling": -0.2,
    "impurities.mutual_coupling": -0.2,
    "state": {"momentum": [0, 0, 0], "exchange": 1},
    "run": {"seed": 1, "chains": 2, "sweeps_per_chain": 200, "time_steps": 100},
    "scan": {"bath.particles": [2, [1, 1]]},
}

if __name__ == "__main__":
    path = Path(__file__).with_name("format-1.h5")
    path.unlink(missing_ok=True)
    run_job(make_job(SETTINGS), path)
    print(f"{path}: {path.stat().st_size} bytes")
