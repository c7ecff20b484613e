"""Random systems of few fermions, each with an irrep or an excited level. A seed fixes both."""

import random

from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.symmetry.irreps import little_group

from .systems import few_fermions, wanted, with_further_forces

# In three dimensions the other irreps at rest begin with f waves or higher, far up in the spectrum.
LOW_AT_REST = ("A1+", "T1-", "E+", "T2+")
SHARE_MOVING = 0.3


def random_state_input(seed):
    """The input keys of one job. Its level may not exist in so small a box."""
    keys, draw = with_further_forces(seed, few_fermions(seed)), random.Random(f"state {seed}")
    lattice = Lattice(keys["lattice.dimensions"], keys["lattice.size"])
    momentum = [0] * lattice.dimensions
    if draw.random() < SHARE_MOVING:
        momentum = [1] + [draw.choice([0, 0, 1]) for _ in momentum[1:]]
    group = little_group(lattice, tuple(momentum))
    irrep = draw.choice(LOW_AT_REST if group.name == "Oh" else list(group.characters))
    state = draw.choice(
        [
            {"state.momentum": momentum, "state.irrep": irrep},
            {"state.momentum": momentum, "state.irrep": irrep, "state.level": 2},
            {"state.momentum": momentum, "state.level": draw.choice([2, 2, 3])},
            {"state.level": 2},
        ]
    )
    return keys | state | wanted(random.Random(f"wanted {seed}"), keys, "few") | {"run.seed": seed}
