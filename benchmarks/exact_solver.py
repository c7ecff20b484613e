"""CPU time and peak memory of the exact solver, each case in a process of its own.

python benchmarks/exact_solver.py [WORD]...    runs the cases whose names hold every word
"""

import multiprocessing
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from ilmc_hpc.exact import memory_needed, solve
from ilmc_hpc.job import make_job

AT_REST = {"state.momentum": [0, 0, 0]}
REPULSIVE = {"impurities.mutual_coupling": 0.5}
UNLIKE = {"impurities.mass": [1115.683, 700.0], "impurities.bath_coupling": [-0.45, -0.3]}
HARD_CORE = {"impurities.mutual_coupling": "hard-core"}
NUCLEAR = {"bath.mutual_coupling": -0.1, "bath.local_smearing": 0.1, "bath.nonlocal_smearing": 0.1}

# The size, the impurities, the bath and any other keys. With no state named, all are searched.
CASES = {
    "dimer, L = 35": (35, 1, 1, {}),
    "trimer, L = 35, hard core": (35, 2, 1, HARD_CORE),
    "trimer, L = 35, unlike": (35, 2, 1, UNLIKE | REPULSIVE),
    "trimer, L = 20, smeared": (20, 0, [1, 1, 1], NUCLEAR),
    "2 + 1, L = 10": (10, 2, 1, REPULSIVE),
    "2 + 1, L = 10, unlike, moving": (10, 2, 1, UNLIKE | {"state.momentum": [1, 0, 0]}),
    "2 + 1, L = 10, parity -1": (10, 2, 1, {"state.exchange": -1}),
    "1 + 2, L = 10, at rest": (10, 1, 2, AT_REST),
    "1 + 2, L = 10, all sectors": (10, 1, 2, {}),
    "0 + [2, 1], L = 10, smeared": (10, 0, [2, 1], NUCLEAR),
    "2 + 2, L = 5, at rest": (5, 2, 2, REPULSIVE | AT_REST),
    "2 + 2, L = 5, all sectors": (5, 2, 2, REPULSIVE),
    "2 + 2, L = 5, unlike, hard core": (5, 2, 2, UNLIKE | HARD_CORE),
    "1 + 3, L = 5": (5, 1, 3, {}),
    "2 + [1, 1], L = 5, smeared": (5, 2, [1, 1], NUCLEAR),
    "1 + [2, 1], L = 5, smeared": (5, 1, [2, 1], NUCLEAR),
    "0 + [1, 1, 1, 1], L = 5, smeared": (5, 0, [1, 1, 1, 1], NUCLEAR),
}


def resident_megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def measure(name: str) -> None:
    size, impurities, bath, others = CASES[name]
    settings = {"lattice.size": size, "impurities.count": impurities, "bath.particles": bath}
    (point,) = make_job(settings | others).points
    system = point.tune()
    before, started = resident_megabytes("VmRSS"), time.process_time()
    with threadpool_limits(1):
        result = solve(system, point.sector)
    print(
        f"{name:34} {result.energy:12.6f} {time.process_time() - started:7.1f}"
        f" {resident_megabytes('VmHWM') - before:8.0f}"
        f" {memory_needed(system, point.sector) / 1e6:12.0f}",
        flush=True,
    )


if __name__ == "__main__":
    print(f"{'impurities + bath':34} {'E / MeV':>12} {'CPU / s':>7}  peak MB estimated MB")
    for case in CASES:
        if all(word in case for word in sys.argv[1:]):
            process = multiprocessing.get_context("spawn").Process(target=measure, args=(case,))
            process.start()
            process.join()
