"""Random systems of few fermions, each with an irrep or an excited level. A seed fixes both."""

import random

import ilmc_hpc as ilmc
from ilmc_hpc.model.system import Sector
from ilmc_hpc.symmetry.twists import rest_momentum, sector_group

from .systems import few_fermions, wanted, with_further_forces

# In three dimensions the other irreps at rest begin with f waves or higher, far up in the spectrum.
LOW_AT_REST = ("A1+", "T1-", "E+", "T2+")
SHARE_MOVING = 0.3


def random_state_input(seed):
    """The input keys of one job. Its level may not exist in so small a box."""
    keys = with_further_forces(seed, few_fermions(seed))
    keys |= random_state(random.Random(f"state {seed}"), keys)
    return keys | wanted(random.Random(f"wanted {seed}"), keys, "few") | {"run.seed": seed}


def random_state(draw, keys):
    system = ilmc.make_job(keys).points[0].untuned()
    momentum = list(rest_momentum(system))
    if draw.random() < SHARE_MOVING:
        boost = [1] + [draw.choice([0, 0, 1]) for _ in momentum[1:]]
        momentum = [own + added for own, added in zip(momentum, boost, strict=True)]
    group = sector_group(system, Sector(tuple(momentum)))
    irrep = draw.choice(LOW_AT_REST if group.name == "Oh" else list(group.characters))
    named = {} if system.has_static_impurity else {"state.momentum": momentum}
    return draw.choice(
        [
            named | {"state.irrep": irrep},
            named | {"state.irrep": irrep, "state.level": 2},
            named | {"state.level": draw.choice([2, 2, 3])},
            {"state.level": 2},
        ]
    )
