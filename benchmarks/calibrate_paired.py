"""Whole jobs in continuous time beside the exact solver, on random small paired baths.

python benchmarks/calibrate_paired.py [--count 100] [--first 0] [--observables]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import ilmc_hpc as ilmc

# Dimensions, size, and the numbers of pairs that are solved in about a second: alone, and with
# an impurity.
BOXES = [
    (1, 6, [2, 3, 4, 5], [2, 3, 4, 5]),
    (1, 8, [2, 3, 4, 6], [2, 3, 4, 6]),
    (1, 11, [2, 3, 4, 9], [2, 3, 9]),
    (1, 16, [2, 3], [2]),
    (2, 3, [2, 3, 4, 5, 7], [2, 3, 4, 5, 7]),
    (2, 4, [2, 3, 13], [2, 14]),
    (2, 5, [2], [2]),
    (3, 3, [2], [2]),
]


def random_job(number, observables):
    random = np.random.default_rng([26, number])
    dimensions, size, *fillings = BOXES[random.integers(len(BOXES))]
    count = 0 if observables else int(random.integers(2))
    coupling = -float(np.exp(random.uniform(np.log(0.5), np.log(16))))
    keys = {
        "lattice": {"dimensions": dimensions, "size": size, "inverse_time_step": "infinite"},
        "bath.particles": [int(random.choice(fillings[count]))] * 2,
        "bath.mutual_coupling": f"{coupling:.2f} t",
        "bath.kinetic": str(random.choice(["nearest", "nearest", "improved"])),
        "bath.twist": random.choice([0, 0, 0.5], dimensions).tolist(),
        "impurities.count": count,
        "run": {"energy_unit": "t", "seed": number, "observables": observables, "max_time": "60 s"},
        "run.target_error": float(f"{-coupling * random.choice([0.002, 0.005]) * 2**count:.2g}"),
    }
    if count:
        ratio = float(random.choice([0.5, 1, 6, np.inf]))
        keys["impurities.mass"] = {"ratio": ratio} if ratio < np.inf else "infinite"
        keys["impurities.bath_coupling"] = f"{coupling * random.uniform(-1.5, 2):.2f} t"
    return ilmc.make_job(keys)


def pulls_of(found, known):
    """By name. Of a function, those at every distance that has an error."""
    pulls = {"energy": np.array([(found.energy - known.energy) / found.error])}
    for name, own in found.observables.items():
        varies = own.errors > 0
        pulls[name] = (own.values - known.observables[name].values)[varies] / own.errors[varies]
    return pulls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--observables", action="store_true")
    arguments, pulls, warned = parser.parse_args(), {}, 0
    for number in range(arguments.first, arguments.first + arguments.count):
        job, started = random_job(number, arguments.observables), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            (found,) = ilmc.run(job, Path(folder) / "paired.h5")
        seconds, (known,) = time.process_time() - started, ilmc.solve_exactly(job)
        own, codes = pulls_of(found, known), [warning.code for warning in found.warnings]
        codes += ["another sector"] * (found.state.momentum != known.state.momentum)
        for name, values in own.items():
            pulls.setdefault(name, []).extend(values)
        warned += bool(codes)
        worst = max(np.concatenate(list(own.values())), key=abs)
        print(f"{number:4} {found!s:>18} pull {worst:5.1f} {seconds:5.1f} s", *codes, flush=True)
    for name, values in pulls.items():
        rms, largest = np.sqrt(np.mean(np.square(values))), np.abs(values).max()
        print(f"{name}: mean pull {np.mean(values):.2f}, rms {rms:.2f}, largest {largest:.1f}")
    print(f"{warned} of {arguments.count} have a warning.")


if __name__ == "__main__":
    main()
