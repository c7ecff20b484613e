"""How the outputs in this folder were written, with release 0.2.0 (commit c38d69b) installed.

Beside each NAME.h5 are its input, NAME.toml, and what `ilmc results` printed, NAME.json and
NAME.csv. Never replace them: a later release gets a folder of its own.
"""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.parallel import run_job, worker

FOLDER = Path(__file__).parent
RING = {
    "lattice": {"dimensions": 1, "size": 6},
    "bath.mutual_coupling": -0.15,
    "impurities.bath_coupling": -0.2,
    "run": {"seed": 1, "chains": 2},
}
WORLDLINES = {"lattice.dimensions": 2, "lattice.size": 4, "impurities.mutual_coupling": 0.1}
FIELDS = {"bath.particles": [1, 1], "impurities.count": 1, "impurities.mass": 1115.683}
LONG, SHORT = {"run.sweeps_per_chain": 400}, {"run.sweeps_per_chain": 60}
OBSERVABLES = {"lattice.size": 4, "impurities.count": 1, "run.observables": True}
CHARGED, SEPARATION = {"bath.charges": [1, 1]}, {"run.separation_energy": True}
DIRECT = FIELDS | SEPARATION | SHORT | {"bath.particles": [5, 5]}
JOBS = {
    "worldlines-finished": WORLDLINES,
    "fields-finished": FIELDS,
    "worldlines-half": WORLDLINES | LONG,
    "fields-half": FIELDS | LONG,
    "worldlines-preparing": WORLDLINES,
    "fields-preparing": FIELDS,
    "observables": OBSERVABLES | SHORT | {"scan.bath.particles": [2, [1, 1]]},
    "worldlines-observables-half": OBSERVABLES | LONG,
    "fields-observables-half": FIELDS | OBSERVABLES | LONG,
    "coulomb": FIELDS | CHARGED | SHORT,
    "separation-difference": FIELDS | SEPARATION | SHORT,
    "separation-difference-coulomb": FIELDS | SEPARATION | CHARGED | SHORT,
    "separation-direct": DIRECT,
    "separation-direct-coulomb": DIRECT | CHARGED,
}
# Outputs that this release resumed. The first three are of 0.1.0: with their old plan, with a new
# one, and with no work to do, so that the point's group is still of format 1.
RESUMED = {
    "adopted": ("0.1/fields-half", {}),
    "planned-anew": ("0.1/sum-of-states", {"run.target_error": 0.002}),
    "copied": ("0.1/worldlines-finished", {"run.max_time": "1 h"}),
    "shelved": ("0.2/separation-difference", {"run.separation_energy": False}),
}
real_work = worker.Worker.work


def work_until_half(self, order, ends, *others):
    """Works 2 ms at a time, and signals a stop once a chain has half of its 400 sweeps."""
    report = real_work(self, order, min(ends, time.monotonic() + 0.002), *others)
    if any(chain.bins.sweeps >= 200 for own in self.chains.values() for chain in own.values()):
        signal.raise_signal(signal.SIGUSR1)
    return report


def write(name):
    path = FOLDER / f"{name}.h5"
    if name in RESUMED:
        source, overrides = RESUMED[name]
        shutil.copyfile(FOLDER.parent / f"release-{source}.h5", path)
        job = ilmc.read_job(FOLDER.parent / f"release-{source}.toml", overrides)
    else:
        job = ilmc.make_job(RING, JOBS[name])
    stages = []

    def stop_in_search(progress):
        stages.append(progress.points[0].stage)
        if name.endswith("-preparing") and stages.count("preparing") >= 3:
            signal.raise_signal(signal.SIGUSR1)

    is_stopped = name.endswith(("-half", "-preparing"))
    worker.Worker.work = work_until_half if is_stopped else real_work
    run_job(job, path, progress=stop_in_search)
    path.with_suffix(".toml").write_text(job.text)
    for form in ("json", "csv"):
        command = [sys.executable, "-m", "ilmc_hpc", "results", path, f"--{form}"]
        path.with_suffix(f".{form}").write_bytes(subprocess.check_output(command))


if __name__ == "__main__":
    for name in JOBS | RESUMED:
        if not (FOLDER / f"{name}.h5").exists():
            write(name)
