"""One search for the levels of a scheme, from which each point takes its own. Energies are in MeV.

A scheme is the irreps and levels that a job asks of one system, momentum and exchange parity. All
are counted among the same variational energies, so none is found twice or skipped.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.sectors import precedence
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.variational.blocks import (
    SPARE_LEVELS,
    Block,
    BlockAnsatz,
    BlockGrowth,
    allows,
    is_affordable,
    ladder_of,
    most_wanted,
    open_blocks,
)
from ilmc_hpc.variational.counting import Count, Member, interaction_scale
from ilmc_hpc.variational.race import Steps, Stored, race
from ilmc_hpc.variational.search import Level


def counted_levels(
    ansatz: BlockAnsatz,
    asked: Sector,
    companions: Sequence[Sector] = (),
    starts: tuple[Stored, ...] | None = None,
) -> Steps[list[Level]]:
    """The level that is asked for, and then the next of each other block, which may be lower.

    The tasks depend only on the `companions`, which are the whole scheme, if there are any.
    A level's sector is its own block, with its number in that. `starts` are offered to every sum,
    with the terms of the lowest one, unless they are None.
    """
    scheme = [one for one in companions or [asked] if is_affordable(ansatz, one)]
    finished = yield from race(
        BlockGrowth(ansatz, asked, scheme, starts), _entrants(ansatz.system, scheme)
    )
    own = {block.number: block for block in finished if allows(asked, block.sector)}
    return _candidates(ansatz.system, asked, own)


def _entrants(system: System, scheme: Sequence[Sector]) -> list[Block]:
    """At first the levels are taken to be spread evenly over their blocks."""
    wanted: dict[Sector, int] = {}
    for asked in scheme:
        for sector in (sectors := open_blocks(system, asked)):
            wanted[sector] = max(wanted.get(sector, 0), math.ceil(asked.level / len(sectors)))
    resolution = SETTINGS.search.block_resolution * interaction_scale(system)
    return [
        Block(
            number,
            sector,
            uncertainty=box_gap(system) / SETTINGS.search.gains_to_come,
            resolution=resolution,
            penalty=2 * resolution,
            holds_close_levels=True,
            wanted=levels,
        )
        for number, (sector, levels) in enumerate(wanted.items())
    ]


def _candidates(system: System, asked: Sector, blocks: dict[int, Block]) -> list[Level]:
    ladder = ladder_of(system, list(blocks.values()))
    firsts: dict[int, tuple[Member, int]] = {}  # by block, with the index of its level
    for index, members in list(enumerate(ladder.levels))[asked.level - 1 :]:
        for member in sorted(members, key=lambda one: precedence(blocks[one.block].sector)):
            held = min(blocks[member.block].findings["held"], most_wanted(asked) + SPARE_LEVELS)
            if member.place < held:
                firsts.setdefault(member.block, (member, index))
    if not any(index == asked.level - 1 for _, index in firsts.values()):
        raise _missing(asked, len(ladder.levels))

    count, ceiling = ladder.count(asked.level), ladder.energy(asked.level)
    if any(_may_lack_levels(block, ceiling) for block in blocks.values()):
        count = Count(count.level_below, ((0.0, box_gap(system)), *count.miscounts))
    levels = []
    for member, index in list(firsts.values())[: SETTINGS.search.most_candidates]:
        block = blocks[member.block]
        lower = sum(member.block in {one.block for one in level} for level in ladder.levels[:index])
        sectors = [replace(blocks[one.block].sector, irrep=None) for one in ladder.levels[index]]
        heights = np.subtract(block.energies[member.place + 1 :], member.energy)
        levels.append(
            Level(
                sector=replace(block.sector, level=1 + lower),
                start=None,
                energy=member.energy,
                irrep=block.sector.irrep,
                neighbours=tuple(heights.tolist()),
                stored=block.stored,
                index=member.place,
                terms=block.terms,
                count=count,
                gap=_gap(system, block, member),
                is_degenerate=sectors.count(replace(block.sector, irrep=None)) > 1,
            )
        )
    return levels


def _gap(system: System, block: Block, member: Member) -> float:
    """The levels that the sum has not been optimised for lie above its last spare one.

    That is known only roughly, so the box's gap bounds the estimate on both sides.
    """
    last = block.energies[: block.wanted + SPARE_LEVELS][-1]
    least, most = np.multiply(SETTINGS.search.block_gap, box_gap(system))
    return float(np.clip(last - member.energy, least, most))


def _may_lack_levels(block: Block, ceiling: float) -> bool:
    """Whether it has more levels under the ceiling than it can hold, as far as one can tell."""
    under = sum(energy < ceiling - block.resolution for energy in block.energies)
    return under > block.wanted or under == len(block.energies) == block.terms > 1


def _missing(asked: Sector, count: int) -> InputError:
    irrep = f' with state.irrep = "{asked.irrep}"' if asked.irrep else ""
    if not count:
        return InputError(
            f"the search finds no state{irrep} that has a positive factor per time step. Choose "
            "another irrep, or a larger lattice.size."
        )
    return InputError(
        f"state.level = {asked.level} is too high: the search resolves only "
        f"{min(count, asked.level - 1)} distinct levels{irrep}. Choose a lower one, or use "
        "`ilmc exact`."
    )
