"""M in first quantisation: a sum over all ways to split the particles into blocks.

A lone particle takes a free step, and a pair in contact gets -alpha C. Between two products of
one-particle functions, the element of a block is a sum over its parts,

    sum_parts weight sum_r prod_p (A_p left_p)(r + d_p) (B_p right_p)(r + e_p),

with operators A and B and displacements d and e. The Jastrow factor of two impurities differs
from 1 only where they share a site. That difference adds blocks that hold both impurities.
"""

import math
from typing import Literal, NamedTuple

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import bath_contact

Operator = Literal["identity", "step", "smearing"]


class Factor(NamedTuple):
    operator: Operator = "identity"
    displacement: int = 0  # as a site


class Part(NamedTuple):
    weight: float
    left: tuple[Factor, ...]  # one for each particle of the block
    right: tuple[Factor, ...]


# By their particles: "a" and "b" are the impurities, and each "n" is a fermion of the bath.
Blocks = dict[str, list[Part]]

_PLAIN, _STEP = Factor(), Factor("step")


def overlap_blocks(system: System, jastrow: tuple[float, float]) -> Blocks:
    """Of the identity. `jastrow` is the factor on a shared site, on the left and on the right."""
    blocks = {name: [_point(1.0, 1)] for name in "abn"}
    if len(system.impurities) == 2:
        blocks["ab"] = [_point(math.prod(jastrow) - 1, 2)]
    return _without_zeros(blocks)


def transfer_blocks(system: System, jastrow: tuple[float, float]) -> Blocks:
    blocks = {name: [Part(1.0, (_STEP,), (_PLAIN,))] for name in "abn"}
    blocks["nn"] = [
        Part(weight, *[(Factor("smearing"), Factor("smearing", separation))] * 2)
        for separation, weight in bath_contact(system)
    ]
    for name, impurity in zip("ab", system.impurities, strict=False):
        blocks[f"{name}n"] = [_point(-system.lattice.alpha * impurity.bath_coupling, 2)]
    if len(system.impurities) == 2:
        blocks |= _shared_site_blocks(system, *jastrow)
    return _without_zeros(blocks)


def _shared_site_blocks(system: System, left: float, right: float) -> Blocks:
    """f M f, less what the blocks with one impurity give. With D the projector on a = b,

    f X f - X = (f_left - 1) D X + (f_right - 1) X D + (f_left - 1)(f_right - 1) D X D.
    """
    lattice = system.lattice
    stays = [lattice.stay_weight(each.mass) for each in system.impurities]
    both_hop = math.prod(lattice.hop_weight(each.mass) for each in system.impurities)
    contacts = [-lattice.alpha * each.bath_coupling for each in system.impurities]
    # What C_II makes of a step in which both stay on one site: alone, and if they meet the bath.
    alone = system.same_site_step()[0] / math.prod(stays)
    meeting = alone if system.same_site == "exponential" else 1.0

    def parts(weight: float, stepping: tuple[Factor, ...], stay: float, own: float) -> list[Part]:
        plain = (_PLAIN,) * len(stepping)
        on_both_sides = (left - 1) * (right - 1) + left * right * (own - 1)
        return [
            Part(weight * (left - 1), plain, stepping),
            Part(weight * (right - 1), stepping, plain),
            Part(weight * stay * on_both_sides, plain, plain),
        ]

    hops = [
        Part(both_hop * (left - 1) * (right - 1), (_PLAIN,) * 2, (Factor("identity", site),) * 2)
        for axis in range(lattice.dimensions)
        for site in (lattice.size**axis, (lattice.size - 1) * lattice.size**axis)
    ]
    return {
        "ab": parts(1.0, (_STEP, _STEP), math.prod(stays), alone) + hops,
        "abn": parts(contacts[0], (_PLAIN, _STEP, _PLAIN), stays[1], meeting)
        + parts(contacts[1], (_STEP, _PLAIN, _PLAIN), stays[0], meeting),
        "abnn": [_point(2 * math.prod(contacts) * (meeting * left * right - 1), 4)],
    }


def _point(weight: float, particles: int) -> Part:
    return Part(weight, (_PLAIN,) * particles, (_PLAIN,) * particles)


def _without_zeros(blocks: Blocks) -> Blocks:
    kept = {name: [each for each in parts if each.weight] for name, parts in blocks.items()}
    return {name: parts for name, parts in kept.items() if parts}
