"""The scatter of whole runs over seeds, in units of their reported errors.

Exits with 1 if an rms pull is too far from 1. Run it again to go on after a stop.
"""

import math
import statistics
import sys
from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import Counter

from whole_runs import running
from whole_runs.criteria import print_criteria, rms

RMS_TOLERANCE = 0.25
AT_REST = {"state.momentum": [0, 0, 0]}
TWO_DIMERS = AT_REST | {"impurities.mutual_coupling": 0.5, "state.exchange": -1}
SYMMETRIC = AT_REST | {"state.exchange": 1}
PLANE = {"lattice.dimensions": 2, "impurities.count": 1}
MAIN_CASES = {
    # The default target is far above the error, so this run is as short as a run can be.
    "dimers-10": TWO_DIMERS | {"run.time_steps": 500},
    "break-up": SYMMETRIC | {"bath.particles": 1, "impurities.mutual_coupling": 0.25},
    "open-shell": PLANE
    | {"lattice.size": 3, "bath.particles": [2, 2], "impurities.bath_coupling": 0.2},
    "lambda-n-p": AT_REST
    | {
        "lattice.size": 6,
        "bath.particles": [1, 1],
        "bath.mutual_coupling": -0.45,
        "impurities.count": 1,
        "impurities.mass": 1115.683,
        "impurities.bath_coupling": -0.2,
    },
}
CASES = MAIN_CASES | {
    "polaron-2d": PLANE
    | {"lattice.size": 6, "bath.particles": 3, "impurities.bath_coupling": -0.2}
    | {"state.momentum": [0, 0]},
    "dimers-4": TWO_DIMERS | {"lattice.size": 4},
    "trimer-and-fermion": SYMMETRIC | {"lattice.size": 4, "impurities.mutual_coupling": -0.2},
}
# Its 2.5e8 states are beyond the exact solver. Pulls about the mean show the scatter, not a bias.
ABOUT_THE_MEAN = ("dimers-10",)


def show_failure(line):
    if "crash" in line:
        print(f"The exact solver failed: {line['crash']}")


def pulls_of(name, runs, options):
    if name not in ABOUT_THE_MEAN:
        (exact,) = running.exact_lines([CASES[name]], options, show_failure)
        return [(run["energy"] - exact["energy"]) / run["error"] for run in runs] if exact else []
    if len(runs) < 2:
        return []
    mean = statistics.fmean(run["energy"] for run in runs)
    bessel = math.sqrt(len(runs) / (len(runs) - 1))
    return [bessel * (run["energy"] - mean) / run["error"] for run in runs]


def calibrate(name, options):
    """Every run with an energy counts, warned or not."""
    inputs = [CASES[name] | {"run.seed": options.first + each} for each in range(options.count)]
    runs = running.sampled_lines(inputs, options, lambda _: print(".", end="", flush=True))
    runs = [run for run in runs if run and run.get("energy") is not None and run["error"]]
    if not (pulls := pulls_of(name, runs, options)):
        return False, f"{name}: too few energies"
    error, sweeps, seconds = (
        statistics.median(run[field] for run in runs)
        for field in ("error", "total_sweeps", "cpu_seconds")
    )
    codes = Counter(code for run in runs for code in run["warnings"])
    finished, spread = sum(run["finished"] for run in runs), rms(pulls)
    return finished == options.count and abs(spread - 1) <= RMS_TOLERANCE, (
        f"{name}: rms pull {spread:.2f} +- {spread / math.sqrt(2 * len(pulls)):.2f}, mean "
        f"{statistics.fmean(pulls):+.2f}, largest {max(map(abs, pulls)):.1f}; {finished} of "
        f"{options.count} finished; medians {error:.2g} MeV, {sweeps:.0f} sweeps, {seconds:.1f} s; "
        f"warnings: {dict(codes) or 'none'}"
    )


def main():
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    about = f"all, or any of {', '.join(CASES)}"
    parser.add_argument("cases", nargs="*", default=list(MAIN_CASES), help=about)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--count", type=int, default=40, help="the number of seeds")
    running.add_options(parser, seconds=600.0)
    options = parser.parse_args()
    names = list(CASES) if options.cases == ["all"] else options.cases
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"{unknown[0]} is not a case. Give {about}.")
    criteria = [calibrate(name, options) for name in names]
    print(f"\nEach rms pull must be within {RMS_TOLERANCE} of 1.")
    return print_criteria(criteria)


if __name__ == "__main__":
    sys.exit(main())
