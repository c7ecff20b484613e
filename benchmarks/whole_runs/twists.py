"""The random systems with a twisted bath, static impurities, or both. A seed fixes each."""

import math
import random

from .solver_work import plane_wave_work
from .states import random_state
from .systems import MOST_PLANE_WAVE_WORK, SIZES, family_of, random_input

SHARE_STATIC = 0.5  # of the systems with an impurity
SHARE_OF_STATIC_WITH_TWIST = 0.3
# Of those with two impurities, among several species or one. The latter may have a worldline.
SHARES_WITH_ONE_MOVING = 0.4, 0.75
SHARE_WITH_STATE = 0.3  # of the systems of few fermions


def random_twist_input(seed):
    """The input keys of one job. Its level may not exist in so small a box."""
    keys, draw = random_input(seed), random.Random(f"twist {seed}")
    is_static = keys["impurities.count"] and draw.random() < SHARE_STATIC
    if not is_static or draw.random() < SHARE_OF_STATIC_WITH_TWIST:
        keys |= {"bath.twist": _twist(draw, keys)}
        keys |= {"lattice.size": _size_with_twist(keys)}
    if is_static:
        keys |= _static_impurities(draw, keys)
    if family_of(seed) == "few" and draw.random() < SHARE_WITH_STATE:
        keys |= random_state(draw, keys)
    return keys


def _twist(draw, keys):
    """Fields have only periodic and antiperiodic axes, and worldlines any twist."""
    axes = range(keys["lattice.dimensions"])
    smears = any(key.endswith("smearing") for key in keys)
    is_plain = len(keys["bath.particles"]) == 1 and not smears and "bath.kinetic" not in keys
    if is_plain and draw.random() < 0.6:
        twist = [draw.choice([0.0, 0.5, round(draw.uniform(-1, 1), 3)]) for _ in axes]
        twist[draw.choice(axes)] = round(draw.uniform(0.02, 0.48), 3)
    else:
        twist = [draw.choice([0.0, 0.5, 0.5]) for _ in axes]
        twist[draw.choice(axes)] = 0.5
    return twist


def _size_with_twist(keys):
    """A twist leaves more momenta distinct, and the exact solver has to search them all."""
    size, dimensions = keys["lattice.size"], keys["lattice.dimensions"]

    def is_too_large(size):
        orbits = math.comb(size // 2 + dimensions, dimensions)
        return plane_wave_work(keys, size) * size**dimensions / orbits > 4 * MOST_PLANE_WAVE_WORK

    while size - 1 in SIZES[dimensions] or size > max(SIZES[dimensions]):
        if not is_too_large(size) or max(keys["bath.particles"]) >= (size - 1) ** dimensions:
            break
        size -= 1
    return size


def _static_impurities(draw, keys):
    if keys["impurities.count"] == 1:
        return {"impurities.mass": "infinite"}
    if draw.random() < SHARES_WITH_ONE_MOVING[len(keys["bath.particles"]) == 1]:
        masses = keys["impurities.mass"]
        masses = list(masses) if isinstance(masses, list) else [masses] * 2
        masses[draw.randrange(2)] = "infinite"
        return {"impurities.mass": masses}
    furthest = keys["lattice.size"] // 2
    others = [
        draw.choice([0, draw.randint(0, furthest)]) for _ in range(keys["lattice.dimensions"])
    ]
    separation = [draw.randint(1, furthest), *others[1:]]
    return {"impurities.mass": "infinite", "impurities.separation": separation}
