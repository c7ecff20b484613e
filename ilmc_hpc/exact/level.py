"""The lowest level of one sector by Lanczos: its energy, or all of its members."""

import math
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from ilmc_hpc.exact import progress, trimer
from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.lanczos import Lanczos, Vector
from ilmc_hpc.exact.sectors import is_nodeless
from ilmc_hpc.exact.transfer import TransferMatrix
from ilmc_hpc.exact.transfer_cost import matrix_cost
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System

# The tolerance applies within a sector and again between sectors, which makes 1e-7 MeV in all.
TOLERANCE_MEV = 5e-8
# A random vector has components of about 1. If a projection leaves less than this, it is rounding.
_NOTHING_LEFT = 1e-8


@dataclass(frozen=True)
class Eigenspace:
    """Orthonormal states with the lowest energy of a sector, in MeV."""

    energy: float
    sector: Sector
    basis: Basis = field(repr=False)
    members: tuple[Vector, ...] = field(repr=False)


def checked_matrix(system: System, sector: Sector) -> TransferMatrix:
    require_reach(matrix_cost(system, sector.exchange).of(sectors=1, runs=1))
    return TransferMatrix(system, sector)


def lowest_energy(system: System, sector: Sector, ignore_above: float = math.inf) -> float:
    """A result over `ignore_above` is only an upper bound."""
    matrix = checked_matrix(system, sector)
    floor = matrix.eigenvalue(ignore_above) if ignore_above < math.inf else -math.inf
    return matrix.energy(_lanczos(system, sector, matrix).eigenvalue(_tolerance(system), floor))


def lowest_state(system: System, sector: Sector) -> Eigenspace:
    """One member of the lowest level, by Lanczos alone."""
    matrix = checked_matrix(system, sector)
    energy, vector = _eigenstate(system, matrix, _lanczos(system, sector, matrix))
    return Eigenspace(energy, sector, matrix.basis, (vector,))


def lowest_level(system: System, sector: Sector) -> Eigenspace:
    """All members of the lowest level. Each is sought orthogonal to those already known."""
    matrix, tolerance = checked_matrix(system, sector), _tolerance(system)
    progress.begin("finding the state")
    start = trimer.state(system, matrix.basis) if trimer.gives_state(system, sector) else None
    if start is None:
        lanczos = _lanczos(system, sector, matrix)
    else:  # Lanczos only checks it, and improves the last digits
        lanczos = Lanczos(matrix.apply, start, 0.5, matrix.allowed, matrix.offset)
    energy, first = _eigenstate(system, matrix, lanczos)
    members = [first]

    def outside_level(vector: Vector) -> Vector:
        vector = matrix.allowed(vector)
        for member in members:
            vector = vector - (member @ vector) * member
        return vector

    floor, size = matrix.eigenvalue(energy + 2 * TOLERANCE_MEV), matrix.basis.size
    working_bytes = matrix_cost(system, sector.exchange).bytes
    # Each search needs a new seed. What the last start had of this level is now a known member.
    for seed in () if is_nodeless(system, sector) else count(1):
        progress.begin(f"seeking state {seed + 1} of the same energy")
        search = Lanczos.from_random(matrix.apply, size, outside_level, matrix.offset, seed)
        if np.linalg.norm(outside_level(search.start)) < _NOTHING_LEFT:
            break
        if not (found := search.eigenpair(tolerance, ignore_below=floor)):
            break
        require_reach(Cost(working_bytes + 8 * size * len(members)))
        members.append(found[1])
    return Eigenspace(energy, sector, matrix.basis, tuple(members))


def require_energy(energy: float) -> float:
    """The energy, unless it is infinite, which stands for a step factor that is not positive."""
    if energy == math.inf:
        raise InputError(
            "a time step multiplies every state of this sector by a negative factor, so none has "
            "an energy. Raise lattice.inverse_time_step, or choose another state.momentum."
        )
    return energy + 0.0  # turns -0.0 into 0.0


def _eigenstate(system: System, matrix: TransferMatrix, lanczos: Lanczos) -> tuple[float, Vector]:
    found = lanczos.eigenpair(_tolerance(system))
    assert found is not None
    return require_energy(matrix.energy(found[0])), found[1]


def _lanczos(system: System, sector: Sector, matrix: TransferMatrix) -> Lanczos:
    basis = matrix.basis
    if not is_nodeless(system, sector):
        return Lanczos.from_random(matrix.apply, basis.size, matrix.allowed, matrix.offset)
    # All at rest is constant on the D relative positions. Its overlap with a normalised state that
    # is nowhere negative is at least 1 / sqrt(D), however tightly that state is localised.
    positions = float(system.lattice.volume) ** (len(basis.momenta) - 1)
    return Lanczos(matrix.apply, basis.all_at_rest(), 1 / positions, matrix.allowed, matrix.offset)


def _tolerance(system: System) -> float:
    """The relative error allowed in an eigenvalue of M."""
    return TOLERANCE_MEV / system.lattice.inverse_time_step
