"""The search for the lowest levels: a race of single terms, and then what the ansatz makes of them.

An ansatz whose elements of M are exact goes on to the race of sums; see `sums.SumAnsatz`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.variational.counting import Count
from ilmc_hpc.variational.race import Course, Entrant, Steps, Stored, race


@dataclass(frozen=True)
class Level:
    """An approximate eigenstate. Energies are in MeV."""

    sector: Sector
    start: Any  # that of the entrant from which it came
    energy: float = math.inf  # exact at L_t = 0, if the ansatz can compute that
    irrep: str | None = None  # of the momentum's little group; none if mixed or not known
    neighbours: tuple[float, ...] = ()  # its distances to the other levels found in its sector
    stored: Stored | None = None
    index: int = 0  # among the levels that are stored there
    terms: int = 1
    may_lack_neighbours: bool = False  # whether there may be more close levels than were resolved
    # Of an irrep or an excited level:
    gap: float = 0.0  # the height above which there are levels that are not among its neighbours
    count: Count = field(default_factory=Count)
    is_degenerate: bool = False  # with another multiplet of the same momentum and exchange parity


class Ansatz(Protocol):
    """A form of trial state, for one system."""

    def starts(self) -> list[Entrant]:
        """The single terms that enter the race."""

    def courses(self) -> Sequence[Course[Entrant]]:
        """What is done to them, one race after the other."""

    def levels(self, starts: list[Entrant]) -> Steps[list[Level]]:
        """From the ranked starts to the levels that may be lowest, likeliest first."""


def lowest_levels(ansatz: Ansatz) -> Steps[list[Level]]:
    starts = ansatz.starts()
    for course in ansatz.courses():
        starts = yield from race(course, starts)
    return (yield from ansatz.levels(starts))


def symmetric_irrep(system: System) -> str:
    """That of a state at rest which no rotation changes."""
    return next(iter(sector_group(system, Sector()).characters))


def nodeless_irrep(system: System) -> str:
    """Reflecting a ring reverses the order of its N fermions, which is odd for N = 3, 7, ..."""
    return "A-" if max(system.bath.particles, default=0) % 4 == 3 else symmetric_irrep(system)
