"""The rough cost of an exact solution, which limits the size of a random system.

The solver's own estimate is not used, so that a seed gives the same system in every version.
"""

import math
from functools import cache
from itertools import combinations

from .forces import NUCLEON


def plane_wave_work(keys, size):
    """The states of all sectors times the ways to meet in a step, and by what slows Lanczos."""
    bath, count = keys["bath.particles"], keys["impurities.count"]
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
            * ways(tuple(other for index, other in enumerate(rest) if index not in met))
            for partners in range(4)
            for met in combinations(range(len(rest)), partners)
        )

    particles = (-1,) * count + tuple(s for s, fermions in enumerate(bath) for _ in range(fermions))
    return _state_steps(keys, size) * (ways(particles) + 3) * (3 if is_local else 1)


def occupation_work(keys, size):
    """For many fermions. The factors are fitted to the solver's estimates, to within about 2."""
    is_smeared = any(key.endswith("smearing") for key in keys)
    per_state = 1.34 ** sum(keys["bath.particles"]) * (1.7 if is_smeared else 1)
    return _state_steps(keys, size) * per_state


def _state_steps(keys, size):
    """The states of all sectors, weighted by the number of Lanczos steps that they need."""
    dimensions, count = keys["lattice.dimensions"], keys["impurities.count"]
    volume, momenta = size**dimensions, math.comb(size // 2 + dimensions, dimensions)
    fillings = math.prod(math.comb(volume, fermions) for fermions in keys["bath.particles"])
    masses = keys.get("impurities.mass", NUCLEON)
    heaviest = max(masses) if isinstance(masses, list) else masses
    # The widest band over the narrowest sets the number of steps.
    steps = max(1, heaviest / keys.get("bath.mass", NUCLEON)) ** (0.1 * count)
    return (fillings * volume ** (count - 1) + 300) * momenta * steps
