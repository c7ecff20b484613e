"""The auxiliary fields on a benchmark force for nuclei, with and without Lambdas.

python benchmarks/nuclei.py propagation       a step's useful operations beside this core's limit
python benchmarks/nuclei.py growth            time and memory against nucleons, L and L_t
python benchmarks/nuclei.py cost [SECONDS]    error^2 x CPU seconds of whole jobs
python benchmarks/nuclei.py separation        CPU seconds to a separation energy at 0.1 MeV
python benchmarks/nuclei.py memory            peak memory of 40 nucleons and two Lambdas at L = 10

`cost` uses the public API alone, so it also runs on an earlier version, by PYTHONPATH.
"""

import os
import resource
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import ilmc_hpc as ilmc

SEEDS = range(1, 5)


def nucleus(each=4, lambdas=0, size=6):
    return {
        "lattice": {"size": size},
        "bath": {
            "particles": [each] * 4,
            "mutual_coupling": -0.145,
            "local_smearing": 0.045,
            "nonlocal_smearing": 0.10,
        },
        "impurities": {"count": lambdas, "mass": 1115.683, "bath_coupling": -0.1}
        | ({"mutual_coupling": 0.0} if lambdas == 2 else {}),
        "state": {"momentum": [0, 0, 0]} | ({"exchange": 1} if lambdas == 2 else {}),
    }


def system_of(*arguments):
    return ilmc.make_job(nucleus(*arguments)).points[0].tune()


def whole_job(settings):
    """The result, and the CPU seconds with all preparation."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        (point,) = ilmc.run(ilmc.make_job(settings), Path(folder, "o.h5"))
        return point, time.process_time() - started


def cost(seconds=45.0):
    """The error is the scatter over the seeds, or the reported one if that is larger."""
    print("| Job | Energy in MeV | Scatter | Reported | L_t | CPU s | Cost | Warnings |")
    for name, lambdas in (("¹⁶O", 0), ("¹⁷ΛO", 1)):
        run = {"target_error": 0.01, "max_time": f"{seconds:.0f} s"}
        jobs = [nucleus(4, lambdas) | {"run": run | {"seed": seed}} for seed in SEEDS]
        points, spent = zip(*map(whole_job, jobs), strict=True)
        if any(each.error is None for each in points):
            print(f"| {name} | none yet: give more seconds |")
            continue
        energies, errors = np.transpose([(each.energy, each.error) for each in points])
        scatter, reported = energies.std(ddof=1), np.sqrt(np.mean(errors**2))
        steps = sorted({each.time_steps for each in points})
        codes = ", ".join(sorted({each.code for point in points for each in point.warnings}))
        cells = f"{energies.mean():.2f} | {scatter:.3f} | {reported:.3f} | {steps}"
        cells += f" | {np.mean(spent):.0f} | {max(scatter, reported) ** 2 * np.mean(spent):.2g}"
        print(f"| {name} | {cells} | {codes} |", flush=True)


def separation():
    every_force = nucleus(4, 1)
    every_force["bath"] |= {
        "kinetic": "improved",
        "three_body_coupling": -0.002,
        "charges": [1, 1, 0, 0],
    }
    every_force["impurities"] |= {
        "three_body_coupling": 0.02,
        "local_smearing": 0.045,
        "nonlocal_smearing": 0.10,
    }
    jobs = {"¹⁷ΛO": nucleus(4, 1), "¹⁸ΛΛO": nucleus(4, 2), "¹⁷ΛO, every force": every_force}
    run = {"seed": 1, "target_error": 0.1, "separation_energy": True, "max_time": "10 min"}
    print("| Job | B in MeV | L_t | CPU s | Warnings |")
    for name, settings in jobs.items():
        point, spent = whole_job(settings | {"run": run})
        cells = f"{point.separation_energy} | {point.time_steps} | {spent:.0f}"
        print(f"| {name} | {cells} | {', '.join(point.warning_codes)} |", flush=True)


def memory():
    run = {"seed": 1, "time_steps": 2000, "chains": 1, "sweeps_per_chain": 4, "max_time": "20 min"}
    point, spent = whole_job(nucleus(10, 2, 10) | {"run": run})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"peak {peak:.0f} MB, {spent:.0f} CPU s, finished: {point.finished}")


def propagation():
    from kernels import peak_multiply_adds
    from plans import least_seconds

    from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import make_bath

    # For each orbital and site: two sums over six neighbours (5 additions each), K and S from the
    # first (3 operations each), the potential (1), and the second S with its base (3).
    useful, peak, repeats = 20, 2 * peak_multiply_adds(), 200
    print(f"peak: {peak / 1e9:.0f} GFlop/s")
    print("| Nucleons | L | Determinants | µs a step | Of the peak |")
    for each, size, are_alike in ((4, 6, True), (4, 6, False), (10, 10, True), (10, 10, False)):
        bath, volume = make_bath(system_of(each, 0, size), are_alike), size**3
        step = np.ones((volume, each, 4)), np.zeros(volume, np.uint8), repeats
        seconds = least_seconds(lambda bath=bath, step=step: bath.stepped(*step), 5) / repeats
        copies = 1 if are_alike else 4
        share = (useful * each * copies + 8) * volume / seconds / peak  # 8 smear the field
        print(f"| {4 * each} | {size} | {copies} | {1e6 * seconds:.1f} | {share:.0%} |")


def growth():
    from ilmc_hpc.job.memory import PROGRAM_BYTES
    from ilmc_hpc.model.system import Sector
    from ilmc_hpc.sampling import auxiliary_field
    from ilmc_hpc.sampling.auxiliary_field import mean_field
    from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
    from ilmc_hpc.sampling.auxiliary_field.trial_state import Trial
    from ilmc_hpc.sampling.plan import Request

    def crossing(each, lambdas, size, time_steps):
        """Microseconds for each step of a crossing, the MB allocated, and the MB promised."""
        system = system_of(each, lambdas, size)
        start = mean_field.starting_orbitals(system)[0]
        orbitals = np.repeat(np.linalg.qr(start.T)[0][:, :, None], 4, axis=2)
        tracemalloc.start()
        trial = Trial(orbitals, np.ones((3, size**3)), 0.0, True)
        chain = Workspace(system, trial, [(0, 0, 0)], 34).new_chain(time_steps, 34, 1, 1)
        peak, stream = tracemalloc.get_traced_memory()[1], np.random.PCG64(1)
        tracemalloc.stop()
        chain.start(orbitals, stream)
        chain.run(1, stream)  # the first sweep also pays for touching the memory
        sweeps, started = max(int(3e7 / (time_steps * size**3 * each)), 4), time.process_time()
        chain.run(sweeps, stream)
        seconds = (time.process_time() - started) / (2 * sweeps * time_steps)
        request = Request(system, Sector((0, 0, 0)), 1, time_steps=time_steps)
        promised = PROGRAM_BYTES + auxiliary_field.memory_needed(request)
        return 1e6 * seconds, peak / 1e6, promised / 1e6

    print("| Nucleons | L | L_t | µs a step, with 0, 1 and 2 Λs | MB with two | `check` |")
    rows = [(each, 6, 200) for each in (1, 2, 3, 4, 10)]
    rows += [(4, size, 200) for size in (8, 10, 12)] + [(4, 6, 2000), (10, 10, 2000)]
    for each, size, time_steps in rows:
        found = [crossing(each, lambdas, size, time_steps) for lambdas in range(3)]
        times, (_, peak, promised) = ", ".join(f"{x[0]:.0f}" for x in found), found[-1]
        cells = f"{4 * each} | {size} | {time_steps} | {times} | {peak:.0f} | {promised:.0f}"
        print(f"| {cells} |", flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (propagation, growth, cost, separation, memory)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(float, sys.argv[2:]))
