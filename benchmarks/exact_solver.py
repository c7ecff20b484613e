"""CPU time and peak memory of the exact solver, each case in a process of its own.

python benchmarks/exact_solver.py [WORD]...    runs the cases whose names hold every word
"""

import multiprocessing
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact.solver import cost_of, solve
from ilmc_hpc.job import make_job

AT_REST = {"state.momentum": [0, 0, 0]}
REPULSIVE = {"impurities.mutual_coupling": 0.5}
UNLIKE = {"impurities.mass": [1115.683, 700.0], "impurities.bath_coupling": [-0.45, -0.3]}
HARD_CORE = {"impurities.mutual_coupling": "hard-core"}
NUCLEAR = {"bath.mutual_coupling": -0.1, "bath.local_smearing": 0.1, "bath.nonlocal_smearing": 0.1}
RING, PLANE = {"lattice.dimensions": 1}, {"lattice.dimensions": 2}
PAIRED = {"bath.mutual_coupling": -0.15, "impurities.bath_coupling": -0.15}
FORCES = NUCLEAR | {
    "bath.three_body_coupling": 0.02,
    "bath.kinetic": "improved",
    "impurities.bath_coupling": -0.1,
    "impurities.local_smearing": 0.1,
    "impurities.three_body_coupling": 0.02,
}
OBSERVED = {"run.observables": True}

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
    "1 + [5, 5], ring of 8": (8, 1, [5, 5], RING | PAIRED),
    "1 + [5, 5], ring of 8, every force": (8, 1, [5, 5], RING | FORCES),
    "1 + [5, 5], ring of 8, observables": (8, 1, [5, 5], RING | PAIRED | OBSERVED),
    "2 + [5, 5], ring of 8": (8, 2, [5, 5], RING | PAIRED),
    "0 + [5, 5], ring of 10, smeared": (10, 0, [5, 5], RING | NUCLEAR),
    "1 + [5, 5], ring of 10, at rest": (10, 1, [5, 5], RING | PAIRED | {"state.momentum": [0]}),
    "0 + [5, 5], ring of 12, at rest": (12, 0, [5, 5], RING | PAIRED | {"state.momentum": [0]}),
    "1 + [5, 5], 3 x 3": (3, 1, [5, 5], PLANE | PAIRED),
    "1 + [3, 3, 2, 2], ring of 5": (5, 1, [3, 3, 2, 2], RING | PAIRED),
    "0 + [3, 3, 2, 2], ring of 6, every force": (6, 0, [3, 3, 2, 2], RING | FORCES),
    "1 + 10, ring of 13, smeared": (13, 1, 10, RING | PAIRED | NUCLEAR),
    "2 + 1, L = 12, observables": (12, 2, 1, REPULSIVE | OBSERVED),
    "2 + 1, L = 12, unlike, observables": (12, 2, 1, UNLIKE | REPULSIVE | OBSERVED),
    "1 + 2, L = 12, at rest, observables": (12, 1, 2, AT_REST | OBSERVED),
    "1 + [1, 1], L = 12, smeared, observables": (12, 1, [1, 1], NUCLEAR | OBSERVED),
    "0 + [1, 1, 1], L = 12, smeared, observables": (12, 0, [1, 1, 1], NUCLEAR | OBSERVED),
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
        result = solve(system, point.sector, point.run.observables)
        exact_observables(system, result, point.run.observables)
    seconds = time.process_time() - started
    cost = cost_of(system, point.sector, point.run.observables)
    print(
        f"{name:44} {result.energy:12.6f} {seconds:7.1f} {cost.seconds:9.1f}"
        f" {resident_megabytes('VmHWM') - before:8.0f} {cost.bytes / 1e6:9.0f}",
        flush=True,
    )


if __name__ == "__main__":
    print(f"{'impurities + bath':44} {'E / MeV':>12} {'CPU / s':>7} estimated  peak MB estimated")
    for case in CASES:
        if all(word in case for word in sys.argv[1:]):
            process = multiprocessing.get_context("spawn").Process(target=measure, args=(case,))
            process.start()
            process.join()
