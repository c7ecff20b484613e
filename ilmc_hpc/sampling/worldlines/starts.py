"""The starting points from which the lowest state is sought: bound fermions and a Fermi sea."""

import json
from dataclasses import astuple, dataclass
from itertools import product
from typing import Any

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.worldlines.basis import wanted_waves
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.seas import Sea, lowest_seas
from ilmc_hpc.sampling.worldlines.trial_state import Scalars
from ilmc_hpc.symmetry.sectors import open_parities
from ilmc_hpc.symmetry.shells import bath_momenta, box_gap, shell_of
from ilmc_hpc.symmetry.vectors import Momentum, opposite, site_coordinates

# In units of the box's gap: the basis has the waves of seas this far above their family's lowest.
_NEARBY_SEA = 0.6
_SMALL_SPACE = 5**6  # configurations of the impurities

Family = tuple[int, int | None, bool, bool]


@dataclass(frozen=True)
class Start:
    """`bound` fermions sit on the impurities, which carry the momentum that the sea does not."""

    sector: Sector
    bound: int
    sea: Sea
    # For a real state, whether each wave whose opposite is empty becomes a sine or a cosine.
    sines: tuple[bool, ...] | None
    free_energy: float  # MeV: of the sea and the recoil, with no interaction
    # Whether one fermion bound to like impurities changes sign between them, as in an s-wave of a
    # dimer and an impurity of parity -1. No descent from the other form reaches that state.
    antibonding: bool

    @property
    def family(self) -> Family:
        """Within a family, the interaction shifts every free energy by about the same.

        A product of standing waves mixes several recoils, and so is a family apart.
        """
        return self.bound, self.sector.exchange, len(self.sines or ()) > 1, self.antibonding

    def to_findings(self) -> list[Any]:
        return list(json.loads(json.dumps(astuple(self))))

    @classmethod
    def from_findings(cls, row: list[Any]) -> "Start":
        (momentum, exchange, *_), bound, sea, sines, *rest = row
        sines = sines if sines is None else tuple(sines)
        return cls(Sector(tuple(momentum), exchange), bound, tuple(map(tuple, sea)), sines, *rest)

    @property
    def is_complex(self) -> bool:
        return self.sines is None

    def has_open_shell(self, system: System) -> bool:
        """Whether a fermion of the sea can change its momentum and gain no kinetic energy."""
        top = max((shell_of(k, system) for k in self.sea), default=-1)
        return len(self.sea) < int(np.count_nonzero(bath_momenta(system)[1] <= top))

    def describe(self, impurities: int) -> str:
        free = len(self.sea)
        clusters = [["impurity", "dimer"], ["two impurities", "trimer", "two dimers"]]
        name = "dimer + impurity" if self.antibonding else clusters[impurities - 1][self.bound]
        return name + (f" + {free} fermion{'s' * (free > 1)}" if free else "")


def list_starts(system: System, wanted: Sector) -> list[Start]:
    """For each way to bind, the seas of lowest free energy, in rising order."""
    attractive = sum(impurity.bath_coupling < 0 for impurity in system.impurities)
    exchanges = open_parities(system, wanted)
    # Where starts are cheap, every momentum gets some. Heavy impurities leave them all close.
    everywhere = system.lattice.volume ** len(system.impurities) <= _SMALL_SPACE
    found = []
    for bound in range(min(attractive, system.bath.total) + 1):
        bondings = [False, True] if bound == 1 and system.has_like_impurities else [False]
        for energy, momentum, sea in lowest_seas(system, bound, wanted.momentum, everywhere):
            forms = _forms(system, momentum, sea)
            for exchange, sines, odd in product(exchanges, forms, bondings):
                found.append(Start(Sector(momentum, exchange), bound, sea, sines, energy, odd))
    return sorted(found, key=lambda start: start.free_energy)


def shortlist(system: System, wanted: Sector) -> tuple[list[Start], int]:
    """The starts that fit in a basis made for the most promising ones, and its last shell."""
    starts = list_starts(system, wanted)
    shells = {k: shell_of(k, system) for start in starts for k in start.sea}
    needs = [max((shells[k] for k in start.sea), default=0) for start in starts]
    leaders = {start.family: start for start in reversed(starts)}
    may_bind = any(start.bound for start in starts)

    def is_promising(start: Start) -> bool:
        # Two impurities that attract the bath nearly always bind, and waves cost them dearly.
        is_unlikely = len(system.impurities) == 2 and may_bind and not start.bound
        excess = start.free_energy - leaders[start.family].free_energy
        return start is leaders[start.family] or (
            excess < _NEARBY_SEA * box_gap(system) and not is_unlikely
        )

    needed = max(need for start, need in zip(starts, needs, strict=True) if is_promising(start))
    shells_by_wave = bath_momenta(system)[1]
    last_shell = max(needed, int(shells_by_wave[wanted_waves(system, wanted) - 1]))
    fitting = [start for start, need in zip(starts, needs, strict=True) if need <= last_shell]
    return fitting, last_shell


def unpaired_waves(sea: Sea, size: int) -> list[Momentum]:
    return [k for k in sea if opposite(k, size) not in sea]


def _forms(system: System, momentum: Momentum, sea: Sea) -> list[tuple[bool, ...] | None]:
    """Where P = -P the eigenstates are real, and standing waves tell their symmetries apart."""
    lattice = system.lattice
    if system.bath.twist or momentum != opposite(momentum, lattice.size):
        return [None]
    count = len(unpaired_waves(sea, lattice.size))
    standing = [tuple(index < sines for index in range(count)) for sines in range(count + 1)]
    return [*standing, None] if count > 1 else [*standing]


def wave_coefficients(frame: Frame, k: Momentum) -> Scalars:
    """exp(ik(r - a)) in the frame's basis."""
    pairs, size = frame.tables.wave_pairs.tolist(), frame.system.lattice.size
    forward, coefficients = list(k) in pairs, np.zeros(frame.basis.size, complex)
    if frame.tables.is_twisted:
        coefficients[frame.basis.first_wave + pairs.index(list(k))] = 1
        return coefficients
    row = frame.basis.first_wave + 2 * pairs.index(list(k if forward else opposite(k, size)))
    coefficients[row : row + 2] = 1, 1j if forward else -1j
    return coefficients


def starting_orbitals(frame: Frame, start: Start) -> Scalars:
    """Coefficients [kept s, basis function, orbital], not yet orthonormal."""
    system, size = frame.system, frame.system.lattice.size
    orbitals = np.zeros((len(frame.kept), frame.basis.size, system.bath.total), complex)
    separations = site_coordinates(system.lattice)[frame.kept]
    # A fermion that hops from a to b gathers the phase of the twist.
    gathered = np.exp(-2j * np.pi / size * (separations * (system.bath.twist or 0)).sum(axis=1))
    for line, impurity in enumerate(system.impurities if start.bound else ()):
        # A trimer is more compact than a dimer, so it starts from the second profile.
        shared = start.bound < len(system.impurities)
        profile = shared and not start.antibonding
        strength = max(-impurity.bath_coupling, 0.0) * (-1) ** (line * start.antibonding)
        row = line * frame.basis.local_count + profile
        orbitals[:, row, 0 if shared else line] = strength * gathered**line

    unpaired = unpaired_waves(start.sea, size)
    # Waves stand about the midpoint, so that either impurity takes the recoil, or a static one.
    centres = (
        separations * (1 - system.impurities[0].is_static + system.impurities[-1].is_static) / 2
    )
    for column, k in enumerate(start.sea, start=start.bound):
        wave = wave_coefficients(frame, k)
        if start.sines is None:
            orbitals[:, :, column] = wave
        elif k in unpaired:
            wave = np.outer(np.exp(-2j * np.pi / size * (centres @ k)), wave)
            orbitals[:, :, column] = wave.imag if start.sines[unpaired.index(k)] else wave.real
        else:
            orbitals[:, :, column] = wave.real if k >= opposite(k, size) else wave.imag
    return orbitals if start.sines is None else orbitals.real.copy()
