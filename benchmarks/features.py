"""Every feature as a whole job, through the command line and through Python, with its peak memory.

Each has a usual input, and one with about ten times the sites, points or data. The last column is
the memory that `ilmc check` estimates, over the peak.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w

TRIMER = {"bath.particles": 1}
POLARON = {"impurities.count": 1, "impurities.bath_coupling": "unitary", "run.energy_unit": "E_F"}
LINE = {"lattice.dimensions": 1, "impurities.bath_coupling": -0.2}
NUCLEUS = {
    "bath.mutual_coupling": -0.145,
    "bath.local_smearing": 0.045,
    "bath.nonlocal_smearing": 0.10,
    "impurities.count": 1,
    "impurities.mass": 1115.683,
    "impurities.bath_coupling": -0.18,
    "run.target_error": 0.1,
}
PAIRED = {"bath.mutual_coupling": "-4 t", "impurities.count": 0, "run.energy_unit": "t"}
STATIC = {"impurities.mass": "infinite", "impurities.bath_coupling": -0.3}
INFINITE = "infinite"


def sized(settings, size, particles=None):
    return settings | {"lattice.size": size} | ({"bath.particles": particles} if particles else {})


def couplings(count):
    span = {"from": -0.4, "to": -0.1, "count": count}
    return sized(LINE, 6) | {"scan": {"impurities.mutual_coupling": span}}


def fit(systems):
    data = [{"quantity": "separation_energy", "value": 20.0, "error": 0.1}]
    data += [{"set": {"lattice.size": 7 + extra}} for extra in range(systems)]
    return sized(LINE, 6) | {"fit": {"vary": ["impurities.bath_coupling"], "data": data}}


def separations(size):
    return {"scan": {"impurities.separation": list(range(size // 2 + 1))}}


# The command, the usual input and the large one.
FEATURES = {
    "energy": ("run", sized({}, 10), sized({}, 22)),
    "polaron": ("run", sized(POLARON, 6, 7), sized(POLARON, 13, 19)),
    "observables": (
        "run",
        sized(POLARON, 6, 7) | {"run.observables": True},
        sized(POLARON, 13, 7) | {"run.observables": True},
    ),
    "separation": (
        "run",
        sized(NUCLEUS, 6, [1, 1, 1, 1]) | {"run.separation_energy": True},
        sized(NUCLEUS, 8, [4, 4, 4, 4]) | {"run.separation_energy": True},
    ),
    "levels": (
        "run",
        sized(TRIMER, 5) | {"state.irrep": "A1+", "scan": {"state.level": [1, 2, 3]}},
        sized(TRIMER, 11) | {"state.irrep": "A1+", "scan": {"state.level": [1, 2, 3]}},
    ),
    "twist": (
        "run",
        sized(POLARON, 6, 7) | {"bath.twist": 0.2},
        sized(POLARON, 13, 7) | {"bath.twist": 0.2},
    ),
    "static": (
        "run",
        sized(STATIC, 10, 33) | separations(10),
        sized(STATIC, 22, 57) | separations(22),
    ),
    "Hamiltonian": (
        "run",
        sized(TRIMER, 5) | {"lattice.inverse_time_step": INFINITE},
        sized(TRIMER, 11) | {"lattice.inverse_time_step": INFINITE},
    ),
    "Hubbard": (
        "run",
        sized(PAIRED, 4, [5, 5]) | {"lattice.dimensions": 2, "lattice.inverse_time_step": INFINITE},
        sized(PAIRED, 12, [13, 13])
        | {"lattice.dimensions": 2, "lattice.inverse_time_step": INFINITE},
    ),
    "box": ("run", sized(TRIMER, INFINITE), sized({}, INFINITE)),
    "scan": ("run", couplings(20), couplings(200)),
    "fit": ("fit", fit(2), fit(20)),
    "exact": ("exact", sized({"impurities.count": 1}, 5), sized({"impurities.count": 1}, 8)),
    "results": ("results", couplings(20), couplings(200)),
    "plot": ("plot", couplings(20), couplings(200)),
}
PROGRAMS = {
    "run": "print(ilmc.run(ilmc.read_job('job.toml'), 'job.h5'))",
    "fit": "print(ilmc.fit(ilmc.read_job('job.toml'), 'job.h5'))",
    "exact": "print(ilmc.solve_exactly(ilmc.read_job('job.toml')))",
    "results": "print(ilmc.load_results('job.h5'))",
    "plot": "ilmc.draw(ilmc.load_results('job.h5')).savefig('job.png', dpi=200)",
}
READERS = ("results", "plot")
PROGRAM = [sys.executable, "-m", "ilmc_hpc"]
MEGABYTES = {"MB": 1, "GB": 1e3, "TB": 1e6}


def measured(words, folder):
    """The CPU seconds, the peak MB and all that it printed."""
    with (folder / "log").open("w+") as log:
        process = subprocess.Popen(words, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        text = log.read()
    if process.returncode:
        sys.exit(text)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1.024e-3, text


def estimated_megabytes(folder):
    text = measured([*PROGRAM, "check", "job.toml"], folder)[2]
    sizes = re.findall(r"([\d.,]+) ([MGT]B)", text)
    return max((float(n.replace(",", "")) * MEGABYTES[unit] for n, unit in sizes), default=None)


def row(command, settings, root, options):
    """Inputs that are equal share a folder, so that `results` and `plot` read the scan's file."""
    text = tomli_w.dumps(settings | {"run.seed": 1, "run.max_time": f"{options.limit} s"})
    folder = root / str(abs(hash(text)))
    folder.mkdir(exist_ok=True)
    (folder / "job.toml").write_text(text)
    if command in READERS and not (folder / "job.h5").exists():
        measured([*PROGRAM, "run", "job.toml"], folder)
    routes = {
        "command": [*PROGRAM, command, "job.h5" if command in READERS else "job.toml"],
        "Python": [sys.executable, "-c", f"import ilmc_hpc as ilmc; {PROGRAMS[command]}"],
    }
    cells, peak = [], 0.0
    for route in options.routes:
        if command not in READERS:
            (folder / "job.h5").unlink(missing_ok=True)
        seconds, megabytes, printed = measured(routes[route], folder)
        peak = max(peak, megabytes)
        cells.append("over " * ("Stopped" in printed) + f"{seconds:.1f}")
    estimate = estimated_megabytes(folder) if command == "run" else None
    return [*cells, f"{peak:.0f}", f"{estimate / peak:.1f}" if estimate else ""]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", default=list(FEATURES), help=", ".join(FEATURES))
    parser.add_argument("--sizes", nargs="+", default=["usual", "large"])
    parser.add_argument("--routes", nargs="+", default=["command", "Python"])
    parser.add_argument("--limit", type=float, default=300.0, help="seconds of a sampled job")
    options = parser.parse_args()
    headings = ["Feature", "Size", *(f"{route} (CPU s)" for route in options.routes)]
    headings += ["Peak (MB)", "Estimate over peak"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    with tempfile.TemporaryDirectory() as root:
        for name in options.features:
            command, *inputs = FEATURES[name]
            for size, settings in zip(("usual", "large"), inputs, strict=True):
                if size in options.sizes:
                    cells = row(command, settings, Path(root), options)
                    print(f"| {name} | {size} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
