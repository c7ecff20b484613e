"""Random small systems, with the sector left open. A seed fixes a system."""

import math
import random
from functools import cache
from itertools import combinations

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
ALPHA = 1 / 3  # a_t / a, at the default spacings


def random_input(seed):
    """The input keys of one job. About half have forces beyond the two-body contacts."""
    keys = two_body_input(seed)
    draw = random.Random(f"forces {seed}")  # its own stream, so that the rest does not depend on it
    if draw.random() < 0.5:
        return keys
    for _attempt in range(20):
        richer = keys | _bath_forces(draw, keys) | _impurity_forces(draw, keys)
        sizes = [size for size in _sizes(richer) if size <= keys["lattice.size"]]
        if richer != keys and sizes:
            return richer | {"lattice.size": max(sizes)} | _charges(draw, keys)
    return keys


def two_body_input(seed):
    draw, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    dimensions = draw.choice([1, 2, 3])
    while True:
        keys = {"lattice.dimensions": dimensions} | _bath(draw, kind, dimensions)
        keys |= _impurities(draw, kind, dimensions, len(keys["bath.particles"]))
        if sizes := _sizes(keys):
            run = {"run.target_error": round(draw.uniform(0.02, 0.05), 3), "run.seed": seed}
            return {"lattice.size": draw.choice(sizes)} | keys | run


def _sizes(keys):
    dimensions = keys["lattice.dimensions"]
    return [
        size
        for size in SIZES[dimensions]
        if max(keys["bath.particles"]) < size**dimensions and solver_work(keys, size) < MOST_WORK
    ]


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


def _bath_forces(draw, keys):
    """C3 and C4 keep the field's weights positive: C3^2 <= |C2| (2 alpha C2^2 - C4)."""
    forces = {"bath.kinetic": "improved"} if draw.random() < 0.35 else {}
    if not (attraction := -keys.get("bath.mutual_coupling", 0)):
        return forces
    # Like fermions feel C3 and C4 only through the local smearing.
    local = {"bath.local_smearing": round(draw.uniform(0.02, 0.15), 3)}
    if _sharing(keys | local, "bath") > max(_sharing(keys, "bath"), 2) and draw.random() < 0.6:
        forces |= local
    if (sharing := _sharing(keys | forces, "bath")) < 3:
        return forces
    room = 2 * ALPHA * attraction**2
    if sharing >= 4 and draw.random() < 0.7:
        forces["bath.four_body_coupling"] = round(draw.uniform(-3, 0.9) * room, 6)
        room -= forces["bath.four_body_coupling"]
    if draw.random() < 0.75 or "bath.four_body_coupling" not in forces:
        # With three fermions there is no bound, so the draw goes past it.
        largest = math.sqrt(attraction * room) * (0.99 if sharing >= 4 else 1.5)
        forces["bath.three_body_coupling"] = round(draw.uniform(-largest, largest), 6)
    return forces


def _impurity_forces(draw, keys):
    forces = {}
    if not keys["impurities.count"]:
        return forces
    for key in ("impurities.local_smearing", "impurities.nonlocal_smearing"):
        if draw.random() < 0.4:
            forces[key] = round(draw.uniform(0.02, 0.1), 3)
    if _sharing(keys | forces, "impurities") >= 2 and draw.random() < 0.6:
        couplings = [round(draw.uniform(-0.08, 0.15), 3) for _ in range(2)]
        are_unlike = isinstance(keys["impurities.mass"], list)
        forces["impurities.three_body_coupling"] = couplings if are_unlike else couplings[0]
    return forces


def _charges(draw, keys):
    if draw.random() > 0.2:
        return {}
    return {"bath.charges": [1] + [draw.choice([0, 1]) for _ in keys["bath.particles"][1:]]}


def _sharing(keys, section):
    """How many fermions can share a site's density, with the smearing of this section."""
    most = 2 * keys["lattice.dimensions"] + 1 if f"{section}.local_smearing" in keys else 1
    return sum(min(count, most) for count in keys["bath.particles"])


def _log_uniform(draw, low, high):
    return float(round(low * (high / low) ** draw.random()))


def solver_work(keys, size):
    """The states of all sectors times the ways to meet in a step, and by what slows Lanczos."""
    dimensions, bath = keys["lattice.dimensions"], keys["bath.particles"]
    count, volume = keys["impurities.count"], size ** keys["lattice.dimensions"]
    states = math.prod(math.comb(volume, each) for each in bath) * volume ** (count - 1)
    momenta = math.comb(size // 2 + dimensions, dimensions)
    is_local = "bath.local_smearing" in keys or "impurities.local_smearing" in keys

    def meet(block):
        """In how many orders the solver takes these particles. Impurities are the species -1."""
        if len(block) == 1 or (len(block) == 2 and block[0] < 0):
            return 1
        section = "impurities" if block[0] < 0 else "bath"
        name = {2: "mutual", 3: "three_body", 4: "four_body"}[len(block)]
        has_like = len(set(block)) < len(block)
        if f"{section}.{name}_coupling" not in keys or block[1] < 0:
            return 0
        if has_like and f"{section}.local_smearing" not in keys:
            return 0
        return 1 if len(block) == 2 else math.prod(math.factorial(block.count(s)) for s in {*block})

    @cache
    def ways(particles):
        if not particles:
            return 1
        first, rest = particles[0], particles[1:]
        return sum(
            meet((first, *(rest[index] for index in met)))
            * ways(tuple(each for index, each in enumerate(rest) if index not in met))
            for partners in range(4)
            for met in combinations(range(len(rest)), partners)
        )

    particles = (-1,) * count + tuple(s for s, each in enumerate(bath) for _ in range(each))
    masses = keys.get("impurities.mass", NUCLEON)
    heaviest = max(masses) if isinstance(masses, list) else masses
    # The widest band over the narrowest sets the number of steps.
    steps = max(1, heaviest / keys.get("bath.mass", NUCLEON)) ** (0.1 * count)
    return (states + 300) * momenta * (ways(particles) + 3) * steps * (3 if is_local else 1)
