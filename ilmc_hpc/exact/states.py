"""Exact states: the ground state's wave function, and plane waves evolved in Euclidean time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations, product

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.cost import Cost, require_reach
from ilmc_hpc.exact.level import checked_matrix, one_state
from ilmc_hpc.exact.solver import lowest_sector
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.validity import check_system
from ilmc_hpc.symmetry.sectors import symmetric_sector


@dataclass(frozen=True)
class GroundState:
    """The state that a sector names. Of a degenerate level it is an arbitrary member."""

    energy: float
    sector: Sector
    basis: Basis = field(repr=False)
    amplitudes: NDArray[np.float64] = field(repr=False)

    def wave_function(self) -> NDArray[np.complex128]:
        """The normalised amplitude with the first particle at the origin.

        The particles are the impurities and then the bath, species by species. Each but the first
        has one axis, over the flat site index. The second of two static impurities has none, and
        the phase that a twist adds is left out.
        """
        basis, lattice = self.basis, self.basis.lattice
        others = len(basis.momenta) - 1
        require_reach(Cost(48 * lattice.volume**others))
        if not others:
            return np.ones((), dtype=np.complex128)
        amplitudes = self.amplitudes
        if basis.species[0].bosonic:  # both orders of a doubly occupied level are one element
            amplitudes = (
                np.where(basis.momenta[0] == basis.momenta[1], math.sqrt(2), 1) * amplitudes
            )
        table = np.zeros((lattice.volume,) * others, amplitudes.dtype)
        fermions = basis.slots[1:] if basis.species[0].bosonic else basis.slots
        pairs = [pair for slots in fermions for pair in combinations(slots, 2)]
        for orders in product(*map(permutations, basis.slots)):
            order = [particle for own in orders for particle in own]
            sign = (-1) ** sum(order[first] > order[second] for first, second in pairs)
            table[tuple(basis.momenta[particle] for particle in order[1:])] = sign * amplitudes
        positions = np.fft.ifftn(table.reshape(lattice.shape * others)).reshape(table.shape)
        return np.asarray(positions / np.linalg.norm(positions))


def ground_state(system: System, sector: Sector) -> GroundState:
    """Like `solve`, but always by Lanczos, and with the eigenvector."""
    found = one_state(system, lowest_sector(system, sector))
    return GroundState(found.energy, found.sector, found.basis, found.members[0])


def plane_wave_energies(system: System, time_steps: Sequence[int]) -> NDArray[np.float64]:
    """E(L_t) = -ln[Z(L_t + 1) / Z(L_t)] / a_t in MeV, for the trial state with all at rest.

    Z(L_t) is the expectation of M^L_t. With a hard core the trial state is zero where the
    impurities coincide.
    """
    check_system(system)
    if system.lattice.is_hamiltonian:
        raise InputError(
            'lattice.inverse_time_step = "infinite" has no time steps, and so no E(L_t). Give a '
            "finite lattice.inverse_time_step."
        )
    if any(count > 1 for count in system.bath.particles):
        raise InputError(
            "two fermions of one species cannot both be at rest. Give bath.particles at most "
            "one particle a species."
        )
    if min(time_steps, default=0) < 0:
        raise InputError(f"time_steps = {min(time_steps)} is negative. Give 0 or more.")
    at_rest = replace(symmetric_sector(system), momentum=(0,) * system.lattice.dimensions)
    matrix = checked_matrix(system, at_rest)
    vector = matrix.allowed(matrix.basis.all_at_rest())
    offset = matrix.offset
    ratios: list[float] = []  # Z(L_t + 1) / Z(L_t) - offset
    # M is symmetric, so the vector after n steps gives the ratios at L_t = 2n and 2n + 1.
    while len(ratios) <= max(time_steps, default=0):
        vector /= np.linalg.norm(vector)
        change = matrix.allowed(matrix.apply(vector))
        overlap = float(np.vdot(vector, change).real)
        square = float(np.vdot(change, change).real)
        ratios += [overlap, (offset * overlap + square) / (offset + overlap)]
        vector = offset * vector + change
    return np.array([matrix.energy(ratios[steps]) for steps in time_steps])
