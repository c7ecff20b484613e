"""The levels of one sector by Lanczos: their energies, or all the members of one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ilmc_hpc.exact import progress, trimer
from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.lanczos import Lanczos, Vector, orthogonal_to
from ilmc_hpc.exact.rotations import Rotations
from ilmc_hpc.exact.sectors import (
    TOLERANCE_MEV,
    Level,
    is_nodeless,
    level_energies,
)
from ilmc_hpc.exact.transfer import TransferMatrix
from ilmc_hpc.exact.transfer_cost import sector_cost
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.symmetry.sectors import LEVEL_WIDTH_MEV, missing_level
from ilmc_hpc.symmetry.twists import sector_group

# Where levels are counted, the errors must be far less than the width of a level.
_COUNTING_TOLERANCE_MEV = TOLERANCE_MEV / 10
# A random vector has components of about 1. If a projection leaves less than this, it is rounding.
NOTHING_LEFT = 1e-8


@dataclass(frozen=True)
class Eigenspace:
    """Orthonormal states of one level of a sector. The energy is in MeV."""

    energy: float
    sector: Sector
    basis: Basis = field(repr=False)
    members: tuple[Vector, ...] = field(repr=False)


def checked_matrix(system: System, sector: Sector) -> TransferMatrix:
    require_reach(sector_cost(system, sector).of(sectors=1, runs=1))
    return TransferMatrix(system, sector)


def lowest_levels(system: System, sector: Sector, ceiling: float = math.inf) -> list[Level]:
    """The levels up to `sector.level` that exist. Those over `ceiling` may be missing."""
    spectrum = _Spectrum(system, sector)
    if sector.level == 1:  # it needs no vector
        energy = spectrum.lowest_energy(ceiling)
        return [Level(sector, energy + 0.0)] if energy < ceiling else []
    spectrum.find_levels(ceiling)
    return [
        Level(replace(sector, level=number), energy, spectrum.irrep_at(energy))
        for number, energy in enumerate(level_energies(spectrum.energies), start=1)
    ]


def one_state(system: System, sector: Sector) -> Eigenspace:
    """One member of the level, by Lanczos alone."""
    level = _Spectrum(system, sector).asked_level()
    return replace(level, members=level.members[:1])


def whole_level(system: System, sector: Sector) -> Eigenspace:
    """All members of the level."""
    spectrum = _Spectrum(system, sector)
    progress.begin("finding the state")
    if trimer.gives_state(system, sector):
        spectrum.guess = trimer.state(system, spectrum.matrix.basis)
    level = spectrum.asked_level()
    while not is_nodeless(system, sector):
        progress.begin(f"seeking state {len(level.members) + 1} of the same energy")
        if not spectrum.find_state(level.energy + LEVEL_WIDTH_MEV):
            break
        level = replace(level, members=spectrum.states_at(level.energy))
    return level


class _Spectrum:
    """The states of a sector by rising energy. Each is sought orthogonal to the known ones."""

    def __init__(self, system: System, sector: Sector) -> None:
        self._system, self._sector = system, sector
        self.matrix = checked_matrix(system, sector)
        self.guess: Vector | None = None  # the lowest state, but for its last digits
        self.energies: list[float] = []
        self._states: list[Vector] = []
        mev = TOLERANCE_MEV if sector.level == 1 else _COUNTING_TOLERANCE_MEV
        self._tolerance = mev / system.lattice.excess_unit  # relative, in an eigenvalue of M

    def lowest_energy(self, ceiling: float) -> float:
        """Infinite if there is no state. A result over `ceiling` is only an upper bound."""
        if not (search := self._search()):
            return math.inf
        floor = self.matrix.eigenvalue(ceiling)
        return self.matrix.energy(search.eigenvalue(self._tolerance, floor))

    def asked_level(self) -> Eigenspace:
        """With the members that are known once its first one is found."""
        self.find_levels(math.inf)
        energies = level_energies(self.energies)
        if len(energies) < self._sector.level:
            raise missing_level(self._sector, len(energies))
        members = self.states_at(energies[-1])
        return Eigenspace(energies[-1], self._sector, self.matrix.basis, members)

    def find_levels(self, ceiling: float) -> None:
        while len(level_energies(self.energies)) < self._sector.level:
            # A start can all but miss a level, which would spoil the count. A second one confirms.
            if not (self.find_state(ceiling) or self.find_state(ceiling, attempt=1)):
                return

    def find_state(self, ceiling: float, attempt: int = 0) -> bool:
        """Whether there is one more under the ceiling."""
        search = self._search(attempt)
        found = search and search.eigenpair(self._tolerance, self.matrix.eigenvalue(ceiling))
        if not found or (energy := self.matrix.energy(found[0]) + 0.0) == math.inf:
            return False
        self._add(energy, found[1])
        # Rotations give further members without a search. One that is mostly known already is
        # left out, since its small remainder would have a large error.
        images: Iterable[Vector] = () if self._sector.is_plain else self._rotations.images(found[1])
        for image in images:
            remainder = orthogonal_to(self._states, image)
            if np.linalg.norm(remainder) > 0.5:
                self._add(energy, remainder / np.linalg.norm(remainder))
        return True

    def states_at(self, energy: float) -> tuple[Vector, ...]:
        known = zip(self.energies, self._states, strict=True)
        return tuple(state for own, state in known if abs(own - energy) <= LEVEL_WIDTH_MEV)

    def irrep_at(self, energy: float) -> str | None:
        """A level's first state comes from a random start, so it has every irrep of the level."""
        return self._rotations.irrep_of(self.states_at(energy)[:1])

    def _add(self, energy: float, state: Vector) -> None:
        working_bytes = sector_cost(self._system, self._sector).bytes
        require_reach(Cost(working_bytes + state.nbytes * len(self._states)))
        self.energies.append(energy)
        self._states.append(state)

    def _search(self, attempt: int = 0) -> Lanczos | None:
        """None if no state is left."""
        matrix, basis, known = self.matrix, self.matrix.basis, len(self._states)
        if not known and self.guess is not None:
            return Lanczos(matrix.apply, self.guess, 0.5, self._allowed, matrix.factor)
        if is_nodeless(self._system, self._sector):
            # All at rest is constant on the D relative positions. Its overlap with a normalised
            # state that is nowhere negative is at least 1 / sqrt(D), however localised that is.
            weight = 1 / float(basis.lattice.volume) ** (len(basis.momenta) - 1)
            return Lanczos(matrix.apply, basis.all_at_rest(), weight, self._allowed, matrix.factor)
        # Each search needs a new seed. What the last start had of its level is now a known state.
        seed = known + attempt * basis.size
        search = Lanczos.from_random(matrix.apply, basis.size, self._allowed, matrix.factor, seed)
        return search if np.linalg.norm(self._allowed(search.start)) > NOTHING_LEFT else None

    def _allowed(self, vector: Vector) -> Vector:
        vector = self.matrix.allowed(vector)
        if irrep := self._sector.irrep:
            vector = self._rotations.project(vector, irrep)
        return orthogonal_to(self._states, vector)

    @cached_property
    def _rotations(self) -> Rotations:
        return Rotations(self.matrix.basis, sector_group(self._system, self._sector))
