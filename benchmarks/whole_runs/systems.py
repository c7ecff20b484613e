"""Random systems at default settings, with the sector left open. A seed fixes a system.

Only the cost of the exact solution limits a system. Nothing here asks how the sampler would fare.
"""

import random

from . import forces
from .solver_work import occupation_work, plane_wave_work

# The family by the seed modulo 50, so any 50 seeds in a row have the same mix. The other seeds
# have few fermions, which cost several times less to sample.
CYCLE = 50
PLACES_IN_CYCLE = {
    "paired": (3, 12, 21, 28, 46),
    "unpaired": (18,),
    "induced": (9, 34),
    "sea": (6, 23, 31, 48),
    "large-box": (15, 40),
}
FAMILIES = ("few", *PLACES_IN_CYCLE)
# The baths of the family "few" follow the seed too, in a cycle of twelve.
KINDS = (
    *("like interacting", "one free", "like interacting", "several free"),
    *("like interacting", "one free", "distinct interacting", "one free"),
    *("one free", "like interacting", "several free", "distinct interacting"),
)
FEW_FERMIONS = {
    "one free": [[1], [2], [2], [3], [3], [4], [4], [5], [6], [7]],
    "several free": [[1, 1], [2, 1], [2, 1], [2, 2], [2, 2], [3, 1], [3, 2], [3, 3], [2, 1, 1]],
    "distinct interacting": [[1, 1], [1, 1, 1], [1, 1, 1, 1]],
    "like interacting": [
        *([2], [3], [2, 1], [2, 1], [2, 2], [2, 2], [3, 1], [3, 2], [3, 3]),
        *([2, 1, 1], [2, 1, 1], [2, 2, 1], [2, 2, 2], [2, 1, 1, 1], [2, 2, 1, 1]),
    ],
}
MANY_FERMIONS = {
    "paired": [
        [3, 3],
        [2, 2, 1, 1],
        [2, 2, 2, 2],
        *[[4, 4], [5, 5], [3, 3, 2, 2], [4, 4, 1, 1]] * 3,
    ],
    "unpaired": [[4, 3], [5, 3], [5, 4], [6, 3], [3, 3, 3], [6, 4], [7, 3], [4, 3, 3]],
    "induced": [[3, 2], [3, 3], [2, 2, 1], [2, 2, 2], [2, 1, 1, 1], [2, 2, 1, 1], [2, 2, 2, 2]],
    "sea": [[6], [7], [8], [9], [10], [10]],
}
# The bath and the number of impurities.
THREE_BODIES = [([1], 2), ([2], 1), ([1], 2), ([1, 1], 1), ([1, 1], 1), ([1, 1, 1], 0)]
SIZES = {1: range(4, 13), 2: range(3, 7), 3: range(3, 7)}  # by the number of dimensions
LARGE_SIZES = (7, 8, 9, 10, 11, 12, 12)
MOST_PLANE_WAVE_WORK = 4e6  # a second or two
MOST_OCCUPATION_WORK = 1.2e6  # about twenty seconds
SHARE_WITH_OBSERVABLES = 0.6
SHARE_WITH_CHARGES = 0.35
SHARE_WITH_SEPARATION = 0.33  # of the systems with an impurity
# Only large paired baths sample a separation energy directly, and its rms needs many runs.
SHARE_OF_PAIRED_WITH_SEPARATION = 0.95


def family_of(seed):
    return next((name for name, places in PLACES_IN_CYCLE.items() if seed % CYCLE in places), "few")


def random_input(seed):
    """The input keys of one job."""
    family = family_of(seed)
    if family == "few":
        keys = with_further_forces(seed, few_fermions(seed))
    elif family == "large-box":
        keys = _large_box(random.Random(seed))
    else:
        keys = _many_fermions(random.Random(seed), family)
    return keys | wanted(random.Random(f"wanted {seed}"), keys, family) | {"run.seed": seed}


def few_fermions(seed):
    """A system with two-body contacts only."""
    draw, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    dimensions, is_free = draw.choice([1, 2, 3]), "free" in kind
    while True:
        count = draw.choices([0, 1, 2], [0.3 if is_free else 1.5, 5, 5])[0]
        keys = _two_body(draw, dimensions, draw.choice(FEW_FERMIONS[kind]), count, is_free)
        if sizes := _sizes(keys, plane_wave_work, MOST_PLANE_WAVE_WORK):
            return {"lattice.size": draw.choice(sizes)} | keys


def with_further_forces(seed, keys):
    """About half of the systems get forces beyond the two-body contacts."""
    draw = random.Random(f"forces {seed}")  # its own stream, so that the rest does not depend on it
    if draw.random() < 0.5:
        return keys
    for _attempt in range(20):
        richer = keys | _further_forces(draw, keys)
        sizes = _sizes(richer, plane_wave_work, MOST_PLANE_WAVE_WORK)
        sizes = [size for size in sizes if size <= keys["lattice.size"]]
        if richer != keys and sizes:
            return richer | {"lattice.size": max(sizes)}
    return keys


def _many_fermions(draw, family):
    """The bath and the impurities are drawn first, so that the costlier ones are no rarer."""
    particles = draw.choice(MANY_FERMIONS[family])
    odds = {"paired": [1, 10, 1], "sea": [0, 2, 1]}.get(family, [2, 5, 1])
    count = draw.choices([0, 1, 2], odds)[0]
    while True:
        for _attempt in range(100):
            keys = _two_body(draw, draw.choice([1, 2, 3]), particles, count, family == "sea")
            if family == "induced":
                keys["bath.local_smearing"] = round(draw.uniform(0.02, 0.15), 3)
            if family == "induced" or (family != "sea" and draw.random() < 0.3):
                keys |= _further_forces(draw, keys)
            if family == "induced" and "bath.three_body_coupling" not in keys:
                continue
            if sizes := _sizes(keys, occupation_work, MOST_OCCUPATION_WORK):
                return {"lattice.size": draw.choice(sizes[-3:])} | keys
        count -= 1  # no lattice has room for that many


def _large_box(draw):
    particles, count = draw.choice(THREE_BODIES)
    keys = _two_body(draw, 3, particles, count, is_free=len(particles) == 1)
    # The exact solver would take minutes for smearing, or for the close levels of heavy impurities.
    keys = {key: value for key, value in keys.items() if not key.endswith("smearing")}
    if count:
        keys["impurities.mass"] = float(round(draw.uniform(500, 2000)))
    # With like fermions it has to search every momentum, which are 84 at L = 12.
    sizes = LARGE_SIZES if max(particles) == 1 else LARGE_SIZES[:3]
    return {"lattice.size": draw.choice(sizes)} | keys


def _two_body(draw, dimensions, particles, count, is_free):
    return (
        {"lattice.dimensions": dimensions}
        | forces.bath(draw, particles, dimensions, is_free)
        | forces.impurities(draw, count, dimensions, len(particles))
    )


def _further_forces(draw, keys):
    return forces.further_bath_forces(draw, keys) | forces.further_impurity_forces(draw, keys)


def _sizes(keys, work, most_work):
    dimensions = keys["lattice.dimensions"]
    return [
        size
        for size in SIZES[dimensions]
        if max(keys["bath.particles"]) < size**dimensions and work(keys, size) < most_work
    ]


def wanted(draw, keys, family):
    """What the run is to give beside the energy."""
    asked = {}
    if draw.random() < SHARE_WITH_OBSERVABLES:
        asked["run.observables"] = True
    share = SHARE_OF_PAIRED_WITH_SEPARATION if family == "paired" else SHARE_WITH_SEPARATION
    if draw.random() < share and keys["impurities.count"]:
        asked["run.separation_energy"] = True
    if draw.random() < SHARE_WITH_CHARGES:
        asked["bath.charges"] = [1] + [draw.choice([0, 1, 1]) for _ in keys["bath.particles"][1:]]
    return asked
