"""The search for the n-th level, or for the lowest of an irrep. Energies are in MeV.

A block is a momentum, an exchange parity and one row of an irrep. Each has a sum of projected
terms, which lowers the mean energy of its levels up to the n-th of all blocks. The next two levels
have a smaller weight. One of them falls through the others if the sum has missed a lower level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.fermi_seas import free_energies
from ilmc_hpc.symmetry.sectors import open_parities, precedence
from ilmc_hpc.symmetry.shells import box_gap, laplacian
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.variational.counting import Count, Ladder, Member, interaction_scale
from ilmc_hpc.variational.free_energy import FreeEnergy, Terms
from ilmc_hpc.variational.race import Course, Steps, Stored, race
from ilmc_hpc.variational.search import Level
from ilmc_hpc.variational.sums import Sum, lowering_operations, shared_states
from ilmc_hpc.variational.tasks import Arrays, Findings, Output

_STREAM = 2**32 + 17  # apart from every other stream of the point
SPARE_LEVELS = 2
_PENALTY_RISE = 4  # in one round, at most
_GAIN_WORTH_A_SIGN = 10  # in resolutions, which is about the default target error
_LEAST_ROUNDS = 3  # since the first few terms may miss a level altogether


class BlockAnsatz(Protocol):
    """A form of term whose elements of M are exact, also when it is projected on an irrep."""

    system: System
    seed: int

    def terms_in(self, sector: Sector) -> Terms: ...

    def most_block_terms(self, sector: Sector, levels: int) -> int:
        """That are affordable, and of use to a sum for this many levels; 0 if too few are."""

    def block_operations(self, sector: Sector, terms: int) -> float:
        """Of one gradient."""


@dataclass(frozen=True, kw_only=True)
class Block(Sum):
    wanted: int  # the levels that have the full weight
    is_open: bool = True  # whether it needs another round

    @property
    def gains(self) -> list[float]:
        """Of each level in the last round. Of a new one, nothing is known but `uncertainty`."""
        pairs = zip(self.earlier_energies, self.energies, strict=False)
        known = [before - now for before, now in pairs]
        return known + [self.uncertainty] * (len(self.energies) - len(known))

    @property
    def members(self) -> list[Member]:
        return [
            Member(energy, SETTINGS.search.gains_to_come * abs(gain), self.number, place)
            for place, (energy, gain) in enumerate(zip(self.energies, self.gains, strict=True))
        ]

    def after(self, stored: Stored, findings: Findings) -> Self:
        """Terms that are far from their optimum cancel by much, so the penalty rises slowly."""
        later = super().after(stored, findings)
        return replace(later, penalty=min(later.penalty, _PENALTY_RISE * self.penalty))

    def levels_under(self, ceiling: float) -> int:
        """How many of its levels lie below this energy, or may yet fall below it.

        One round that gains nothing does not rule a block out, since new terms may open a way down.
        """
        gains = np.maximum(self.gains, 0)
        gains[0] += self.uncertainty
        floors = self.energies - SETTINGS.search.gains_to_come * gains
        return int(np.flatnonzero(floors <= ceiling).max(initial=-1)) + 1


def open_sectors(system: System, asked: Sector) -> list[Sector]:
    """A cluster is lowest when it is slow, and a dilute gas where it is lowest without forces."""
    if asked.momentum is None:
        free = free_energies(system)
        by_speed = sorted(free, key=lambda total: float(laplacian(total, system.lattice.size)))
        by_energy = sorted(by_speed, key=lambda total: round(free[total], 7))
        most = SETTINGS.search.most_momenta + asked.level - 1
        momenta = [total for total in by_speed if total in by_speed[:most] + by_energy[:most]]
    else:
        momenta = [asked.momentum]
    parities = open_parities(system, asked)
    return [Sector(momentum, parity) for momentum in momenta for parity in parities]


def open_blocks(system: System, asked: Sector) -> list[Sector]:
    return [
        replace(sector, irrep=irrep)
        for sector in open_sectors(system, asked)
        for irrep in ([asked.irrep] if asked.irrep else sector_group(system, sector).characters)
    ]


def affordable_terms(operations: Sequence[float], images: int, least: int) -> int:
    """From the operations of a gradient with 1, 2, ... terms; 0 if `least` terms are too many."""
    settings = SETTINGS.search
    if least > len(operations) or operations[least - 1] > settings.block_gradient_work[1]:
        return 0
    within = int(np.searchsorted(operations, settings.block_gradient_work[0]))
    return max(min(within, settings.most_images // images), least)


def is_affordable(ansatz: BlockAnsatz, asked: Sector) -> bool:
    """Whether each block could hold every level up to the one that is asked for, and the next."""
    blocks = open_blocks(ansatz.system, asked)
    return all(ansatz.most_block_terms(block, asked.level + 1) for block in blocks)


def most_wanted(asked: Sector) -> int:
    """The states of one block that may have the full weight. Four species give triplets."""
    return min(3 * asked.level, SETTINGS.search.most_levels)


def most_terms(ansatz: BlockAnsatz, sector: Sector, levels: int) -> int:
    """Of a sum for this many levels, or else for as many as are affordable."""
    return next(filter(None, (ansatz.most_block_terms(sector, n) for n in range(levels, 0, -1))))


def final_terms(ansatz: BlockAnsatz, asked: Sector) -> dict[Sector, int]:
    """The most terms that each block may come to have."""
    levels = most_wanted(asked) + SPARE_LEVELS
    return {block: most_terms(ansatz, block, levels) for block in open_blocks(ansatz.system, asked)}


def counted_levels(
    ansatz: BlockAnsatz, asked: Sector, starts: tuple[Stored, ...] | None = None
) -> Steps[list[Level]]:
    """The level that is asked for, and then the next of each other block, which may be lower.

    A level's sector is its own block, with its number in that. `starts` are offered to every sum,
    with the terms of the lowest one, unless they are None.
    """
    system, sectors = ansatz.system, open_blocks(ansatz.system, asked)
    resolution = SETTINGS.search.block_resolution * interaction_scale(system)
    entrants = [
        Block(
            number,
            sector,
            uncertainty=box_gap(system) / SETTINGS.search.gains_to_come,
            resolution=resolution,
            penalty=2 * resolution,
            holds_close_levels=True,
            wanted=math.ceil(asked.level / len(sectors)),
        )
        for number, sector in enumerate(sectors)
    ]
    finished = yield from race(_Growth(ansatz, asked, starts), entrants)
    return _candidates(system, asked, {block.number: block for block in finished})


class _Growth(Course[Block]):
    name = "blocks"

    def __init__(
        self, ansatz: BlockAnsatz, asked: Sector, starts: tuple[Stored, ...] | None
    ) -> None:
        self.ansatz, self.starts = ansatz, starts
        self.level, self.most_wanted = asked.level, most_wanted(asked)
        # The n-th level rises when two lower ones prove to be one, and other blocks then go on.
        self.rounds = SETTINGS.search.growing_rounds + _LEAST_ROUNDS

    def briefed(self, entrants: list[Block]) -> list[Block]:
        ladder = _ladder(self.ansatz.system, entrants)
        ceiling, unsettled = ladder.energy(self.level), ladder.unsettled(self.level)
        return [
            self._briefed(block, ceiling, block.number in unsettled) if block.stored else block
            for block in entrants
        ]

    def _briefed(self, block: Block, ceiling: float, is_unsettled: bool) -> Block:
        under = block.levels_under(ceiling)
        wanted = min(max(under, 1), block.wanted + SPARE_LEVELS, self.most_wanted)
        # Only the levels that may be the n-th need to be precise.
        is_falling = any(
            abs(gain) > block.resolution and ceiling - member.energy <= member.doubt
            for member, gain in zip(block.members[:under], block.gains, strict=False)
        )
        is_young = block.rounds < _LEAST_ROUNDS or wanted > block.wanted
        has_reason = is_falling or is_unsettled or is_young or block.excess_cancellation > 2
        # One round from random terms may leave any error, so only the second can rule a block out.
        may_matter = under > 0 or block.rounds == 1
        if has_reason and may_matter and block.rounds <= SETTINGS.search.growing_rounds:
            return replace(block, wanted=wanted, is_open=True)
        return replace(block, is_open=False)

    def floors(self, entrants: Sequence[Block], lowest: Block) -> list[float]:
        return [-math.inf if block.is_open else math.inf for block in entrants]

    def is_converged(self, entrant: Block, lowest: Block) -> bool:
        return not entrant.is_open

    def shared(self, lowest: Block) -> tuple[Stored, ...]:
        return shared_states(lowest, self.starts)

    def next_terms(self, block: Block) -> int:
        """One for each level at first, and then half as many again in each round."""
        levels = block.wanted + SPARE_LEVELS
        # If its terms cancel too much, more would lower the sign further. They must be worth that.
        gain = max(block.gains[: block.wanted], default=0.0)
        is_held = block.excess_cancellation > 1 and gain < _GAIN_WORTH_A_SIGN * block.resolution
        grown = max(block.terms + (0 if is_held else max(block.terms // 2, 2)), levels)
        return max(min(grown, most_terms(self.ansatz, block.sector, levels)), block.terms)

    def operations(self, entrant: Block) -> float:
        gradient = self.ansatz.block_operations(entrant.sector, self.next_terms(entrant))
        return lowering_operations(gradient)

    def advance(self, entrant: Block, piece: int, pieces: int, *arrays: Arrays) -> Output:
        ansatz, (own, *shared) = self.ansatz, arrays
        random = np.random.default_rng((ansatz.seed, _STREAM, entrant.number, entrant.rounds))
        spare = (0.5 ** (1 + entrant.rounds + place) for place in range(SPARE_LEVELS))
        free_energy = FreeEnergy(
            ansatz.terms_in(entrant.sector),
            entrant.resolution,
            entrant.penalty,
            weights=(*[1.0] * entrant.wanted, *spare),
        )
        count, window = self.next_terms(entrant), box_gap(ansatz.system)
        return free_energy.grown(own, shared, count, window, random)


def _ladder(system: System, blocks: Sequence[Block]) -> Ladder:
    return Ladder(system, (member for block in blocks for member in block.members))


def _candidates(system: System, asked: Sector, blocks: dict[int, Block]) -> list[Level]:
    ladder = _ladder(system, list(blocks.values()))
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
