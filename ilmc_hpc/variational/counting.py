"""Counts the distinct levels among variational energies, which are only upper bounds.

Levels of different irreps or momenta may be exactly degenerate: where the contacts miss them, in a
box of four sites a side, which is a hypercube, and under the permutations of three species.
Two energies that agree far better than chance allows are therefore taken as one level. Where the
energies are too uncertain to tell, the count is in doubt. Energies are in MeV.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.shells import box_gap


class Member(NamedTuple):
    """One state of a level."""

    energy: float
    doubt: float  # how far its energy may yet change
    block: int  # the number of its sector
    place: int  # among the states of that sector


@dataclass(frozen=True)
class Count:
    """What the number of a level rests on. The default is that of a lowest level."""

    level_below: float = -math.inf  # its variational energy
    # (e, d): if variational energies are off by more than e, the level may be another, d away.
    miscounts: tuple[tuple[float, float], ...] = ()


class Ladder:
    """The `levels`, in rising order, each as the list of its members."""

    def __init__(self, system: System, members: Iterable[Member]) -> None:
        self._system, self.levels = system, list[list[Member]]()
        moving = (impurity.mass for impurity in system.impurities if not impurity.is_static)
        self._recoil = system.bath.mass / max([system.bath.mass, *moving])
        for member in sorted(members):
            if self.levels and self._coincide(self.levels[-1][-1], member):
                self.levels[-1].append(member)
            else:
                self.levels.append([member])

    def energy(self, number: int) -> float:
        """Of the highest member of a level, counted from 1; infinite if there are fewer levels."""
        return self.levels[number - 1][-1].energy if number <= len(self.levels) else math.inf

    def unsettled(self, number: int) -> set[int]:
        """The blocks with a state whose better energy could change which level has this number."""
        lower = self.levels[: number - 1]
        pairs = [pair for pair in self._suspects(number) if _are_unresolved(*pair)]
        pairs += [pair for level in lower for pair in pairwise(level)]
        return {
            member.block for pair in pairs for member in pair if member.doubt > self._width(*pair)
        }

    def count(self, number: int) -> Count:
        """Each pair of lower levels that proves to be one moves the number to the next level."""
        if number == 1:
            return Count()
        splittings = sorted(
            0.0 if _are_unresolved(lower, upper) else upper.energy - lower.energy
            for lower, upper in self._suspects(number)
        )
        own, gap = self.energy(number), box_gap(self._system)
        shifts = (self.energy(number + 1 + merged) - own for merged in range(len(splittings)))
        known = (shift if math.isfinite(shift) else gap for shift in shifts)
        return Count(self.energy(number - 1), tuple(zip(splittings, known, strict=True)))

    def _suspects(self, number: int) -> list[tuple[Member, Member]]:
        """The neighbours up to this level that could be degenerate.

        With a heavy impurity, levels as close as its recoil are to be expected, and no sign of it.
        """
        pairs = ((lower[-1], upper[0]) for lower, upper in pairwise(self.levels[:number]))
        usual = SETTINGS.search.usual_splitting * self._recoil * box_gap(self._system)
        return [
            (lower, upper)
            for lower, upper in pairs
            if self._have_symmetry(lower, upper) or upper.energy - lower.energy < usual
        ]

    def _coincide(self, lower: Member, upper: Member) -> bool:
        width = self._width(lower, upper)
        doubt = max(lower.doubt, upper.doubt, SETTINGS.search.degeneracy * width)
        return upper.energy - lower.energy <= min(width, doubt)

    def _width(self, lower: Member, upper: Member) -> float:
        """The splitting that is too small to be chance. A symmetry makes a larger one credible.

        Two heavy impurities tunnel between their separations, which gives splittings of any size.
        So does a fermion between two static ones, but only within a block.
        """
        masses = [impurity.mass / self._system.bath.mass for impurity in self._system.impurities]
        are_heavy = len(masses) == 2 and min(masses) > SETTINGS.search.tunnelling_mass
        if are_heavy and (min(masses) < math.inf or lower.block == upper.block):
            return 0.0
        share = SETTINGS.search.coincidence[self._have_symmetry(lower, upper)]
        return share * self._recoil * interaction_scale(self._system)

    def _have_symmetry(self, lower: Member, upper: Member) -> bool:
        """Whether the system has one beyond the space group that could relate these two states."""
        lattice, bath = self._system.lattice, self._system.bath
        is_hypercube = lattice.size == 4 and lattice.dimensions > 1
        are_many = len(bath.occupied_species) > 2
        return is_hypercube or (are_many and lower.block == upper.block)


def _are_unresolved(lower: Member, upper: Member) -> bool:
    return upper.energy - lower.energy < max(lower.doubt, upper.doubt)


def interaction_scale(system: System) -> float:
    """In MeV: the strongest contact's first-order energy, kept within 1/16 to 1/2 of the gap."""
    lattice, gap = system.lattice, box_gap(system)
    shifts = (
        abs(contact.coupling) / lattice.volume ** (contact.bodies - 1)
        for contact in system.contacts
        if contact.fermions
    )
    first_order = max(shifts, default=0.0) * lattice.inverse_spacing
    return float(np.clip(first_order, gap / 16, gap / 2))
