"""Random small systems, with the sector left open. A seed fixes a system."""

import math
import random
from functools import cache

NUCLEON = 938.92
# The kinds of bath follow the seed in this cycle, so any twelve seeds in a row have them all.
KINDS = (
    *("like interacting", "one free", "like interacting", "several free"),
    *("like interacting", "one free", "distinct interacting", "like interacting"),
    *("one free", "like interacting", "several free", "distinct interacting"),
)
BATHS = {
    "one free": [[1], [2], [2], [3], [3], [4], [4], [5], [6], [7]],
    "several free": [[1, 1], [2, 1], [2, 1], [2, 2], [2, 2], [3, 1], [3, 2], [3, 3], [2, 1, 1]],
    "distinct interacting": [[1, 1], [1, 1, 1], [1, 1, 1, 1]],
    "like interacting": [
        *([2], [3], [2, 1], [2, 1], [2, 2], [2, 2], [3, 1], [3, 2], [3, 3]),
        *([2, 1, 1], [2, 1, 1], [2, 2, 1], [2, 2, 2], [2, 1, 1, 1], [2, 2, 1, 1]),
    ],
}
# By the number of dimensions. Couplings are in lattice units.
SIZES = {1: range(4, 13), 2: range(3, 7), 3: range(3, 7)}
STRONGEST_IMPURITY_COUPLING = {1: 0.25, 2: 0.35, 3: 0.55}
STRONGEST_BATH_COUPLING = {1: 0.2, 2: 0.25, 3: 0.4}
MOST_WORK = 7e6  # in the units of `solver_work`; about 2 s


def random_input(seed):
    """The input keys of one job."""
    draw, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    dimensions = draw.choice([1, 2, 3])
    while True:
        keys = {"lattice.dimensions": dimensions} | _bath(draw, kind, dimensions)
        keys |= _impurities(draw, kind, dimensions, len(keys["bath.particles"]))
        sizes = [
            size
            for size in SIZES[dimensions]
            if max(keys["bath.particles"]) < size**dimensions
            and solver_work(keys, size) < MOST_WORK
        ]
        if sizes:
            run = {"run.target_error": round(draw.uniform(0.02, 0.05), 3), "run.seed": seed}
            return {"lattice.size": draw.choice(sizes)} | keys | run


def _bath(draw, kind, dimensions):
    keys = {"bath.particles": list(draw.choice(BATHS[kind]))}
    if draw.random() < 0.25:
        keys["bath.mass"] = _log_uniform(draw, 300, 3000)
    if "free" in kind:
        return keys
    coupling = draw.uniform(0.05, STRONGEST_BATH_COUPLING[dimensions])
    # Fermions of one species feel each other only through the local smearing.
    is_local = len(keys["bath.particles"]) == 1 or draw.random() < 0.2
    if is_local:
        keys["bath.local_smearing"] = round(draw.uniform(0.02, 0.15), 3)
    if draw.random() < 0.25:
        keys["bath.nonlocal_smearing"] = round(draw.uniform(0.02, 0.12), 3)
        coupling *= 0.6  # this smearing strengthens the contact
    return keys | {"bath.mutual_coupling": -round(coupling, 3)}


def _impurities(draw, kind, dimensions, species):
    count = draw.choices([0, 1, 2], [0.3 if "free" in kind else 1.5, 5, 5])[0]
    keys = {"impurities.count": count}
    if not count:
        return keys

    def mass():
        light, heavy = _log_uniform(draw, 300, 3000), _log_uniform(draw, 3000, 1e6)
        return draw.choices([NUCLEON, 300.0, light, heavy, 1e6], [6, 1, 7, 4, 2])[0]

    def coupling():
        if draw.random() < 0.3:  # all contacts on one site together must leave a positive weight
            return round(draw.uniform(0.03, 0.8 / (count * species)), 3)
        return -round(draw.uniform(0.03, STRONGEST_IMPURITY_COUPLING[dimensions]), 3)

    if count == 2 and draw.random() < 0.35:
        keys |= {"impurities.mass": [mass(), mass()]}
        keys |= {"impurities.bath_coupling": [coupling(), coupling()]}
    else:
        keys |= {"impurities.mass": mass(), "impurities.bath_coupling": coupling()}
    if count == 2:
        choices = ["hard-core", 0.0, round(draw.uniform(-0.3, 0.6), 3)]
        keys["impurities.mutual_coupling"] = draw.choices(choices, [2, 1, 5])[0]
        if draw.random() < 0.15:
            keys["impurities.same_site"] = "exponential"
    return keys


def _log_uniform(draw, low, high):
    return float(round(low * (high / low) ** draw.random()))


def solver_work(keys, size):
    """The states of all sectors times the ways to meet in a step, and by what slows Lanczos."""
    dimensions, bath = keys["lattice.dimensions"], keys["bath.particles"]
    count, volume = keys["impurities.count"], size ** keys["lattice.dimensions"]
    states = math.prod(math.comb(volume, each) for each in bath) * volume ** (count - 1)
    momenta = math.comb(size // 2 + dimensions, dimensions)
    is_local = "bath.local_smearing" in keys

    def meet(first, second):
        """Impurities are the species -1."""
        return first < 0 or ("bath.mutual_coupling" in keys and (first != second or is_local))

    @cache
    def ways(particles):
        if not particles:
            return 1
        first, rest = particles[0], particles[1:]
        pairs = (index for index, other in enumerate(rest) if meet(first, other))
        return ways(rest) + sum(ways(rest[:index] + rest[index + 1 :]) for index in pairs)

    particles = (-1,) * count + tuple(s for s, each in enumerate(bath) for _ in range(each))
    masses = keys.get("impurities.mass", NUCLEON)
    heaviest = max(masses) if isinstance(masses, list) else masses
    # The widest band over the narrowest sets the number of steps.
    steps = max(1, heaviest / keys.get("bath.mass", NUCLEON)) ** (0.1 * count)
    return (states + 300) * momenta * (ways(particles) + 3) * steps * (3 if is_local else 1)
