"""M in first quantisation: a sum over all ways to split the particles into blocks.

A lone particle takes a free step, and the particles of a contact get -alpha C. Between two products
of one-particle functions, the element of a block is a sum over its parts,

    sum_parts weight sum_n prod_p D_p(n),   D_p = F_p [(A_p left_p) (B_p right_p)],

with operators A and B, and the local smearing F for a fermion. The Jastrow factor of two impurities
differs from 1 only where they share a site. That difference adds blocks that hold both impurities.
Two static impurities keep their separation, so every block holds both of them or neither.
"""

import math
from itertools import product
from typing import NamedTuple

from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.smearing import UNSMEARED, Smearing
from ilmc_hpc.model.system import System
from ilmc_hpc.symmetry.vectors import site_index


class Operator(NamedTuple):
    """Takes u(r) to own u(r + d) + sum_n hops[n - 1] sum_e u(r + d + n e), over directions e."""

    own: float = 1.0
    hops: tuple[float, ...] = ()
    displacement: int = 0  # d, as a site


class Part(NamedTuple):
    weight: float
    left: tuple[Operator, ...]  # one for each particle of the block
    right: tuple[Operator, ...]


class Block(NamedTuple):
    parts: list[Part]
    smearing: Smearing = UNSMEARED  # of its fermions. The parts hold the non-local one.
    sites: int = 1  # whose densities they share


# By their particles: "a" and "b" are the impurities, and each "n" is a fermion of the bath.
Blocks = dict[str, Block]

_PLAIN = Operator()


def overlap_blocks(system: System, jastrow: tuple[float, float]) -> Blocks:
    """Of the identity. `jastrow` is the factor on a shared site, on the left and on the right."""
    if system.separation:
        return {"ab": Block([_held_part(system, 1.0, ())]), "n": _contact(1.0, 1)}
    blocks = {name: _contact(1.0, 1) for name in "abn"}
    if len(system.impurities) == 2:
        blocks["ab"] = _contact(math.prod(jastrow) - 1, 2)
    return _without_zeros(blocks)


def transfer_blocks(system: System, jastrow: tuple[float, float]) -> Blocks:
    moving = dict(zip("ab", system.impurity_dispersions, strict=False), n=system.bath_dispersion)
    blocks = {
        name: Block([Part(1.0, (_step(dispersion),), (_PLAIN,))])
        for name, dispersion in moving.items()
    }
    for contact in system.contacts:
        if contact.fermions:
            name = "".join("ab"[index] for index in contact.impurities) + "n" * contact.fermions
            weight = -system.lattice.alpha * contact.coupling
            blocks[name] = _contact(
                weight, len(contact.impurities), contact.fermions, contact.smearing
            )
    if system.separation:
        of_bath = {name: block for name, block in blocks.items() if name[0] == "n"}
        blocks = of_bath | _held_blocks(system)
    elif len(system.impurities) == 2:
        blocks |= _shared_site_blocks(system, *jastrow)
    return _without_zeros(blocks)


def _held_blocks(system: System) -> Blocks:
    """Two static impurities, each of which meets up to two fermions."""
    alone = 1.0 if any(system.separation) else system.same_site_step()[0]
    meeting = alone if system.same_site == "exponential" else 1.0
    first, second = ({0: 1.0} | _meetings(system, who) for who in range(2))
    blocks = {"ab": Block([_held_part(system, alone, ())])}
    for fermions in range(1, max(first) + max(second) + 1):
        parts = []
        for with_b in product((False, True), repeat=fermions):
            weight = first.get(fermions - sum(with_b), 0.0) * second.get(sum(with_b), 0.0)
            parts.append(_held_part(system, meeting * weight, with_b))
        blocks["ab" + "n" * fermions] = Block(parts, system.impurity_smearing, sites=2)
    return blocks


def _held_part(system: System, weight: float, with_b: tuple[bool, ...]) -> Part:
    """The sum runs over the site of a. Each fermion is either there, or `with_b`."""
    site, leg = (
        int(site_index(system.lattice, system.separation)),
        _non_local(system.impurity_smearing),
    )
    fermions = (leg._replace(displacement=site * is_with_b) for is_with_b in with_b)
    operators = _PLAIN, Operator(displacement=site), *fermions
    return Part(weight, operators, operators)


def _meetings(system: System, who: int) -> dict[int, float]:
    """-alpha C, by the number of fermions that this impurity meets."""
    own = (contact for contact in system.contacts if contact.impurities == (who,))
    return {contact.fermions: -system.lattice.alpha * contact.coupling for contact in own}


def _shared_site_blocks(system: System, left: float, right: float) -> Blocks:
    """f M f, less what the blocks with one impurity give. With D the projector on a = b,

    f X f - X = (f_left - 1) D X + (f_right - 1) X D + (f_left - 1)(f_right - 1) D X D.
    """
    lattice, smearing = system.lattice, system.impurity_smearing
    dispersions = system.impurity_dispersions
    steps, stays = [_step(line) for line in dispersions], [line.stay for line in dispersions]
    # What C_II makes of a step in which both stay on one site: alone, and if they meet the bath.
    alone = system.same_site_step()[0] / math.prod(stays)
    meeting = alone if system.same_site == "exponential" else 1.0

    def parts(
        weight: float, stepping: tuple[Operator, ...], fermions: int, stay: float, own: float
    ) -> list[Part]:
        smearings = (_non_local(smearing),) * fermions
        plain, stepping = (_PLAIN, _PLAIN, *smearings), stepping + smearings
        on_both_sides = (left - 1) * (right - 1) + left * right * (own - 1)
        return [
            Part(weight * (left - 1), plain, stepping),
            Part(weight * (right - 1), stepping, plain),
            Part(weight * stay * on_both_sides, plain, plain),
        ]

    both_hop = math.prod(line.hops[0] for line in dispersions) * (left - 1) * (right - 1)
    hops = [
        Part(both_hop, (_PLAIN,) * 2, (Operator(displacement=site),) * 2)
        for axis in range(lattice.dimensions)
        for site in (lattice.size**axis, (lattice.size - 1) * lattice.size**axis)
    ]
    blocks = {"ab": Block(parts(1.0, tuple(steps), 0, math.prod(stays), alone) + hops)}

    def add(fermions: int, found: list[Part]) -> None:
        blocks.setdefault("ab" + "n" * fermions, Block([], smearing)).parts.extend(found)

    first, second = _meetings(system, 0), _meetings(system, 1)
    for fermions, weight in first.items():
        add(fermions, parts(weight, (_PLAIN, steps[1]), fermions, stays[1], meeting))
    for fermions, weight in second.items():
        add(fermions, parts(weight, (steps[0], _PLAIN), fermions, stays[0], meeting))
    for with_a, weight in first.items():
        for with_b, other in second.items():
            fermions = with_a + with_b
            both = math.comb(fermions, with_a) * weight * other * (meeting * left * right - 1)
            add(fermions, _contact(both, 2, fermions, smearing).parts)
    return blocks


def _step(dispersion: Dispersion) -> Operator:
    return Operator(dispersion.stay, dispersion.hops)


def _non_local(smearing: Smearing) -> Operator:
    """S = 1 + s_NL times the sum over neighbours."""
    return Operator(hops=(smearing.non_local,)) if smearing.non_local else _PLAIN


def _contact(
    weight: float, points: int, fermions: int = 0, smearing: Smearing = UNSMEARED
) -> Block:
    operators = (_PLAIN,) * points + (_non_local(smearing),) * fermions
    return Block([Part(weight, operators, operators)], smearing)


def _without_zeros(blocks: Blocks) -> Blocks:
    """Parts with the same operators are merged, since each costs a sum over the lattice."""
    kept = {}
    for name, block in blocks.items():
        weights: dict[tuple[tuple[Operator, ...], ...], float] = {}
        for weight, *operators in block.parts:
            weights[tuple(operators)] = weights.get(tuple(operators), 0.0) + weight
        if parts := [Part(weight, *operators) for operators, weight in weights.items() if weight]:
            kept[name] = block._replace(parts=parts)
    return kept
