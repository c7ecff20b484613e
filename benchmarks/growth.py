"""Time per sweep and peak memory against the box, the fermions and L_t.

    python benchmarks/growth.py            the time of one fixed sweep, in every size
    python benchmarks/growth.py L N [L_t]  the peak memory of one whole search and sampler

For the times the trial state is left as it starts, since its quality does not change them.
"""

import resource
import sys
from dataclasses import replace

import numpy as np
from plans import least_seconds, make_plan, paper_system, sample_for

import ilmc_hpc.parallel  # noqa: F401  (a rank has MPI and HDF5 loaded)
from ilmc_hpc.job.memory import PROGRAM_BYTES
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines import memory_needed
from ilmc_hpc.sampling.worldlines.descent import Optimiser
from ilmc_hpc.sampling.worldlines.first_paths import dispersed_paths
from ilmc_hpc.sampling.worldlines.space import Space
from ilmc_hpc.sampling.worldlines.starts import shortlist, starting_orbitals
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.sampling.worldlines.workspace import Moves, Workspace

AT_REST = Sector((0, 0, 0), 1)
MOVES = Moves(56, 0, 2, 12, 100, 1, 37, 37, 56, 56)


def sweep_seconds(size, fermions, lengths):
    system = paper_system(fermions, size=size)
    starts, last_shell = shortlist(system, AT_REST)
    frame = Space(system, last_shell).frame
    trimer = next(each for each in starts if each.bound == 1 and not each.is_complex)
    optimiser = Optimiser(frame, AT_REST, False, True)
    descent = optimiser.begin(starting_orbitals(frame, trimer))
    trial, terms = TrialState.of([optimiser.best_state(descent)]), np.zeros(2, np.intc)
    workspace, stream = Workspace(system, AT_REST, trial, MOVES.window), np.random.PCG64DXSM(1)
    for time_steps in lengths:
        jastrow, random = np.abs(trial.amplitudes[0]), np.random.Generator(stream)
        paths = dispersed_paths(system.lattice, jastrow, np.zeros(2), time_steps, random)
        workspace.run(paths, terms, stream, 2, replace(MOVES, measurements=10))
        seconds = (
            least_seconds(lambda paths=paths: workspace.run(paths, terms, stream, 4, MOVES), 3) / 4
        )
        print(f"{size:4d} {fermions:9d} {time_steps:6d} {1e3 * seconds:11.1f}", flush=True)


def peak_memory(size, fermions, time_steps=300):
    request = Request(paper_system(fermions, size=size), Sector(), 1, "auto", time_steps, 0.1)
    sample_for(request.system, make_plan(request), 1.0)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"L = {size}, {fermions} fermions, L_t = {time_steps}: "
        f"peak {usage.ru_maxrss * 1024 / 1e6:.0f} MB, "
        f"estimate {(PROGRAM_BYTES + memory_needed(request)) / 1e6:.0f} MB, "
        f"{usage.ru_utime + usage.ru_stime:.0f} CPU s"
    )


def main():
    print("   L  fermions    L_t  ms a sweep")
    for size in (6, 10, 16, 22, 32):
        sweep_seconds(size, 2, [300])
    for fermions in (1, 6, 20, 34, 57):
        sweep_seconds(10, fermions, [300])
    sweep_seconds(10, 2, [100, 1000, 2500, 5000])


if __name__ == "__main__":
    peak_memory(*map(int, sys.argv[1:])) if len(sys.argv) > 1 else main()
