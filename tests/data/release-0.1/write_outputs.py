"""How the outputs in this folder were written, with release 0.1.0 (commit d6564fe) installed.

Beside each NAME.h5 are its input, NAME.toml, and what `ilmc results` printed, NAME.json and
NAME.csv. Never replace them: a later release gets a folder of its own.
"""

import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import ilmc_hpc as ilmc
from ilmc_hpc.sampling import methods

FOLDER = Path(__file__).parent
RING = {
    "lattice": {"dimensions": 1, "size": 6},
    "bath.mutual_coupling": -0.15,
    "impurities.bath_coupling": -0.2,
    "run": {"seed": 1, "chains": 2},
}
WORLDLINES = {"lattice.dimensions": 2, "lattice.size": 4, "impurities.mutual_coupling": 0.1}
FIELDS = {"bath.particles": [1, 1], "impurities.count": 1, "impurities.mass": 1115.683}
ONE = {"impurities.count": 1, "run.sweeps_per_chain": 100}
BOTH = {"scan.bath.particles": [2, [1, 1]]}
JOBS = {
    "worldlines-finished": WORLDLINES,
    "fields-finished": FIELDS,
    "worldlines-half": WORLDLINES | {"run.sweeps_per_chain": 400},
    "fields-half": FIELDS | {"run.sweeps_per_chain": 400},
    "worldlines-preparing": WORLDLINES,
    "fields-preparing": FIELDS,
    "observables": BOTH | {"run.observables": True, "run.sweeps_per_chain": 60},
    "sum-of-states": ONE | {"bath.particles": 4, "state.momentum": [0]},
    "plane-waves": ONE | BOTH | {"run.trial": "plane-wave"},
    "small-sign": ONE | BOTH | {"state.momentum": [1]},
    "moving": ONE | {"bath.particles": [2, 1], "impurities.count": 0, "state.momentum": [1]},
    "free-fermions": {"bath.particles": [2, 1], "bath.mutual_coupling": 0, "impurities.count": 0},
}
real_method_for = methods.method_for


def stopping_method(system, stage):
    """The system's method, which signals a stop at its second note or after 400 sweeps."""
    method, done = real_method_for(system), []

    def prepare(request, notes):
        steps = method.prepare(request, notes)
        while True:
            try:
                yield next(steps)
            except StopIteration as end:
                return end.value
            if stage == "preparing" and len(notes) > 1:
                signal.raise_signal(signal.SIGUSR1)

    def make_sampler(system, plan):
        sampler = method.make_sampler(system, plan)

        def advance(state, sweeps):
            done.append(sweeps)
            if stage == "half" and sum(done) >= 400 + 2 * plan.warm_up_sweeps:
                signal.raise_signal(signal.SIGUSR1)
            return sampler.advance(state, sweeps)

        return SimpleNamespace(start=sampler.start, advance=advance)

    return SimpleNamespace(
        prepare=prepare, make_sampler=make_sampler, memory_needed=method.memory_needed
    )


def write(name):
    path, job = FOLDER / f"{name}.h5", ilmc.make_job(RING, JOBS[name])
    methods.method_for = lambda system: stopping_method(system, name.rpartition("-")[2])
    ilmc.run(job, path)
    path.with_suffix(".toml").write_text(job.text)
    for form in ("json", "csv"):
        command = [sys.executable, "-m", "ilmc_hpc", "results", path, f"--{form}"]
        path.with_suffix(f".{form}").write_bytes(subprocess.check_output(command))


if __name__ == "__main__":
    for name in JOBS:
        if not (FOLDER / f"{name}.h5").exists():
            write(name)
