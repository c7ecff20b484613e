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
from ilmc_hpc.symmetry.sectors import LEVEL_WIDTH_MEV
from ilmc_hpc.symmetry.shells import box_gap

_LAG = 4  # in doubts: how far the second state of a degenerate level may be above the first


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
        pairs = [pair for pair in self._suspects(number) if self._are_unresolved(*pair)]
        pairs += self._merged(number)
        return {
            member.block
            for pair in pairs
            for member in pair
            if member.doubt > self._width(*pair) or _splitting(*pair) > self._agreement(*pair)
        }

    def count(self, number: int) -> Count:
        """Each pair of lower levels that proves to be one moves the number to the next level.

        Each lower level that proves to be two moves it to the level before.
        """
        if number == 1:
            return Count()
        splittings = sorted(
            0.0 if self._are_unresolved(*pair) else _splitting(*pair)
            for pair in self._suspects(number)
        )
        own, gap = self.energy(number), box_gap(self._system)
        shifts = (self.energy(number + 1 + merged) - own for merged in range(len(splittings)))
        known = (shift if math.isfinite(shift) else gap for shift in shifts)
        miscounts = list(zip(splittings, known, strict=True))
        if loose := sum(
            _splitting(*pair) > max(_doubt(*pair), self._agreement(*pair))
            for pair in self._merged(number)
        ):
            miscounts.append((0.0, own - self.energy(max(number - loose, 1))))
        return Count(self.energy(number - 1), tuple(miscounts))

    def _merged(self, number: int) -> list[tuple[Member, Member]]:
        """The neighbours within each level below this one."""
        return [pair for level in self.levels[: number - 1] for pair in pairwise(level)]

    def _suspects(self, number: int) -> list[tuple[Member, Member]]:
        """The neighbours up to this level that could be degenerate.

        With a heavy impurity, levels as close as its recoil are to be expected, and no sign of it.
        """
        pairs = ((lower[-1], upper[0]) for lower, upper in pairwise(self.levels[:number]))
        usual = SETTINGS.search.usual_splitting * self._recoil * box_gap(self._system)
        return [
            (lower, upper)
            for lower, upper in pairs
            if self._have_symmetry(lower, upper) or _splitting(lower, upper) < usual
        ]

    def _coincide(self, lower: Member, upper: Member) -> bool:
        possible = min(self._width(lower, upper), _LAG * _doubt(lower, upper))
        return _splitting(lower, upper) <= max(possible, self._agreement(lower, upper))

    def _are_unresolved(self, lower: Member, upper: Member) -> bool:
        lag = _LAG if self._have_symmetry(lower, upper) else 1
        return _splitting(lower, upper) < lag * _doubt(lower, upper)

    def _agreement(self, lower: Member, upper: Member) -> float:
        """The splitting that needs no closer look, unless the energies stand still."""
        is_exact = _doubt(lower, upper) < LEVEL_WIDTH_MEV
        share = 0.0 if is_exact else SETTINGS.search.degeneracy
        return max(share * self._width(lower, upper), LEVEL_WIDTH_MEV)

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
        # A weak force splits in second order what it leaves degenerate in first.
        scale = interaction_scale(self._system)
        weakness = min(_first_order(self._system, among_like=True) / scale, 1.0)
        return share * self._recoil * scale * weakness**2

    def _have_symmetry(self, lower: Member, upper: Member) -> bool:
        """Whether the system has one beyond the space group that could relate these two states."""
        lattice, bath = self._system.lattice, self._system.bath
        is_hypercube = lattice.size == 4 and lattice.dimensions > 1
        are_many = len(bath.occupied_species) > 2
        return is_hypercube or (are_many and lower.block == upper.block)


def _splitting(lower: Member, upper: Member) -> float:
    return upper.energy - lower.energy


def _doubt(lower: Member, upper: Member) -> float:
    return max(lower.doubt, upper.doubt)


def interaction_scale(system: System) -> float:
    """In MeV: the strongest contact's first-order energy, kept within 1/16 to 1/2 of the gap."""
    gap = box_gap(system)
    return float(np.clip(_first_order(system), gap / 16, gap / 2))


def _first_order(system: System, among_like: bool = False) -> float:
    """In MeV. With `among_like`, one species feels itself only through the local smearing."""
    lattice, bath = system.lattice, system.bath
    felt = abs(bath.local_smearing) if among_like and len(bath.occupied_species) == 1 else 1.0
    shifts = (
        abs(contact.coupling)
        * felt ** (contact.fermions - 1)
        / lattice.volume ** (contact.bodies - 1)
        for contact in system.contacts
        if contact.fermions
    )
    return max(shifts, default=0.0) * lattice.inverse_spacing
