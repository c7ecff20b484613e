"""The race of symmetry blocks, for an n-th level or the lowest of an irrep. Energies are in MeV.

A block is a momentum, an exchange parity and one row of an irrep. Each has a sum of projected
terms, which lowers the mean energy of its levels up to the n-th of all blocks. The next two levels
have a smaller weight. One of them falls through the others if the sum has missed a lower level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.fermi_seas import free_energies
from ilmc_hpc.symmetry.sectors import open_parities
from ilmc_hpc.symmetry.shells import laplacian
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.variational.counting import Ladder, Member
from ilmc_hpc.variational.race import Stored
from ilmc_hpc.variational.sums import Growth, Sum, TermAnsatz, lowering_operations
from ilmc_hpc.variational.tasks import Findings, SectorEnergy

SPARE_LEVELS = 2
_PENALTY_RISE = 4  # in one round, at most
_GAIN_WORTH_A_SIGN = 10  # in resolutions, which is about the default target error
_LEAST_ROUNDS = 3  # since the first few terms may miss a level altogether


class BlockAnsatz(TermAnsatz, Protocol):
    """A form of term whose elements of M are exact, also when it is projected on an irrep."""

    def most_block_terms(self, sector: Sector, levels: int) -> int:
        """That are affordable, and of use to a sum for this many levels; 0 if too few are."""

    def block_operations(self, sector: Sector, terms: int) -> float:
        """Of one gradient."""


@dataclass(frozen=True, kw_only=True)
class Block(Sum):
    wanted: int  # the levels that have the full weight
    is_open: bool = True  # whether it needs another round

    @property
    def weights(self) -> tuple[float, ...]:
        spare = (0.5 ** (1 + self.rounds + place) for place in range(SPARE_LEVELS))
        return *[1.0] * self.wanted, *spare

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

    def demand(self, asked: Sector, ceiling: float, is_unsettled: bool) -> tuple[int, bool]:
        """For a level at this `ceiling`: the states of full weight, and whether to go on."""
        under = self.levels_under(ceiling)
        wanted = min(max(under, 1), self.wanted + SPARE_LEVELS, most_wanted(asked))
        # Only the levels that may be the n-th need to be precise.
        is_falling = any(
            abs(gain) > self.resolution and ceiling - member.energy <= member.doubt
            for member, gain in zip(self.members[:under], self.gains, strict=False)
        )
        is_young = self.rounds < _LEAST_ROUNDS or wanted > self.wanted
        has_reason = is_falling or is_unsettled or is_young or self.excess_cancellation > 2
        # One round from random terms may leave any error, so only the second can rule a block out.
        return wanted, has_reason and (under > 0 or self.rounds == 1)

    def briefed(self, demands: Sequence[tuple[int, bool]]) -> Self:
        """Ready for its next round. There are no demands before the first."""
        if not demands:
            return self
        wanted, goes_on = zip(*demands, strict=True)
        if any(goes_on) and self.rounds <= SETTINGS.search.growing_rounds:
            return replace(self, wanted=max(wanted), is_open=True)
        return replace(self, is_open=False)


def open_sectors(system: System, asked: Sector) -> list[Sector]:
    """A cluster is lowest when it is slow, and a dilute gas where it is lowest without forces."""
    if asked.momentum is None:
        free, lattice = free_energies(system), system.lattice
        twists = system.bath.total * np.array(system.bath.twist or 0)
        by_speed = sorted(free, key=lambda total: float(laplacian(total + twists, lattice.size)))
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


def allows(asked: Sector, block: Sector) -> bool:
    """Of a block that is open to some level with the same momentum and exchange parity."""
    return asked.irrep in (None, block.irrep)


def affordable_terms(operations: Sequence[float], images: int, least: int) -> int:
    """From the operations of a gradient with 1, 2, ... terms; 0 if `least` terms are too many."""
    settings = SETTINGS.search
    if least > len(operations) or operations[least - 1] > settings.block_gradient_work[1]:
        return 0
    within = int(np.searchsorted(operations, settings.block_gradient_work[0]))
    return max(min(within, settings.most_images // images), least)


def is_affordable(ansatz: BlockAnsatz, asked: Sector) -> bool:
    """Whether each block could hold every level up to the one that is asked for, and the next."""
    return asked.level <= SETTINGS.search.most_levels and all(
        ansatz.most_block_terms(block, asked.level + 1)
        for block in open_blocks(ansatz.system, asked)
    )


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


class BlockGrowth(Growth[Block]):
    """One race for every level of a scheme. A block goes on while any of those levels needs it."""

    name, stream = "blocks", 2**32 + 17
    ansatz: BlockAnsatz

    def __init__(
        self,
        ansatz: BlockAnsatz,
        asked: Sector,
        scheme: Sequence[Sector],
        starts: tuple[Stored, ...] | None,
    ) -> None:
        """No task depends on which level of the scheme is `asked` for."""
        self.ansatz, self.asked, self.scheme, self.starts = ansatz, asked, scheme, starts
        # The n-th level rises when two lower ones prove to be one, and other blocks then go on.
        self.rounds = SETTINGS.search.growing_rounds + _LEAST_ROUNDS

    def briefed(self, entrants: list[Block]) -> list[Block]:
        demands: dict[int, list[tuple[int, bool]]] = {block.number: [] for block in entrants}
        for asked in self.scheme:
            own = [block for block in entrants if block.stored and allows(asked, block.sector)]
            ladder = ladder_of(self.ansatz.system, own)
            ceiling, unsettled = ladder.energy(asked.level), ladder.unsettled(asked.level)
            for block in own:
                is_unsettled = block.number in unsettled
                demands[block.number].append(block.demand(asked, ceiling, is_unsettled))
        return [block.briefed(demands[block.number]) for block in entrants]

    def preliminary(self, entrants: list[Block]) -> SectorEnergy | None:
        own = {block.number: block for block in entrants if allows(self.asked, block.sector)}
        levels = ladder_of(self.ansatz.system, list(own.values())).levels
        if len(levels) < self.asked.level:
            return None
        member = levels[self.asked.level - 1][0]
        return SectorEnergy(own[member.block].sector, member.energy, member.doubt)

    def floors(self, entrants: Sequence[Block], lowest: Block) -> list[float]:
        return [-math.inf if block.is_open else math.inf for block in entrants]

    def is_converged(self, entrant: Block, lowest: Block) -> bool:
        return not entrant.is_open

    def next_terms(self, entrant: Block) -> int:
        """One for each level at first, and then half as many again in each round."""
        levels, terms = entrant.wanted + SPARE_LEVELS, entrant.terms
        # If its terms cancel too much, more would lower the sign further. They must be worth that.
        gain = max(entrant.gains[: entrant.wanted], default=0.0) / entrant.resolution
        is_held = entrant.excess_cancellation > 1 and gain < _GAIN_WORTH_A_SIGN
        grown = max(terms + (0 if is_held else max(terms // 2, 2)), levels)
        return max(min(grown, most_terms(self.ansatz, entrant.sector, levels)), terms)

    def operations(self, entrant: Block) -> float:
        gradient = self.ansatz.block_operations(entrant.sector, self.next_terms(entrant))
        return lowering_operations(gradient)


def ladder_of(system: System, blocks: Sequence[Block]) -> Ladder:
    return Ladder(system, (member for block in blocks for member in block.members))
