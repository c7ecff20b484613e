"""CPU time per sweep and average sign against the number of nucleons, with 0, 1 and 2 Lambdas.

python benchmarks/nucleons.py [SECONDS]    of sampling for each entry; 1 by default

The force is that of examples/spin-independent-lambda.toml, and the trial state is bound shells.
"""

import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ilmc_hpc.job import read_job
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.fitting import fit_shapes
from ilmc_hpc.sampling.auxiliary_field.single_terms import single_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values

INPUT = Path(__file__).parents[1] / "examples" / "spin-independent-lambda.toml"
SIZE, TIME_STEPS, WINDOW, WARM_UP_SWEEPS = 6, 60, 38, 20
NUCLEONS = (2, 3, 4, 5, 6, 8, 12, 16)
AT_REST, BIN_SWEEPS = (0, 0, 0), 10


def system_of(nucleons: int, lambdas: int) -> System:
    particles = [count for n in range(4) if (count := (nucleons + 3 - n) // 4)]
    changes = {"lattice.size": SIZE, "bath.particles": particles, "impurities.count": lambdas}
    return read_job(INPUT, changes).points[0].tune()


def fitted_shapes(system: System) -> Values:
    fitting, findings = fit_shapes(system, seed=1), None
    try:
        while True:
            findings = [task.run().findings for task in fitting.send(findings).tasks]
    except StopIteration as stop:
        return stop.value


def measure(system: System, shapes: Values, seconds: float) -> str:
    found = single_terms(system, Sector(AT_REST, 1 if system.has_like_impurities else None), shapes)
    chosen = next((each for each in found if each.description == "bound shells"), found[0])
    workspace = Workspace(system, chosen.trial, [AT_REST], WINDOW)
    state = workspace.start(TIME_STEPS, np.random.SeedSequence(1))
    state, _ = workspace.advance(TIME_STEPS, state, WARM_UP_SWEEPS)
    signs, started = np.empty(0), time.process_time()
    while (spent := time.process_time() - started) < seconds:
        state, rows = workspace.advance(TIME_STEPS, state, 2 * BIN_SWEEPS)
        signs = np.append(signs, rows[:, 0, 0])
    bins = signs.reshape(-1, BIN_SWEEPS).mean(axis=1)
    error = bins.std(ddof=1) / len(bins) ** 0.5
    return f"{1e3 * spent / len(signs):.1f} | {signs.mean():.2f}({100 * error:.0f})"


def main(seconds: float) -> None:
    print(f"L = {SIZE}, L_t = {TIME_STEPS}")
    print("| Nucleons |", *(f"{n} Λ: ms a sweep | sign |" for n in range(3)))
    shapes = {}
    for nucleons in NUCLEONS:
        cells = []
        for lambdas in range(3):
            system, core = system_of(nucleons, lambdas), (min(nucleons, 4), lambdas)
            if core not in shapes:
                shapes[core] = fitted_shapes(system)
            cells.append(measure(system, shapes[core], seconds))
        print("|", " | ".join([str(nucleons), *cells]), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
