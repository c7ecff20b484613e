"""The Faddeev equations for three distinct particles at rest, with any masses and contacts.

Write M = K + G^T W G, with a row of G for each pair and momentum of its spectator. Above all free
factors, M has as many eigenvalues above z as W G (z - K)^-1 G^T has above 1. The root of the n-th
one is therefore the n-th state with the cube's symmetry. `is_nodeless` shows that the first is the
lowest of all.

A small time step puts z and K close to 1, so they appear as an excess and a deficit. In those, the
equations also hold for the Hamiltonian: see `model.lattice`.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize, 13 MB, only when it is used
from scipy.linalg import cho_factor, cho_solve

from ilmc_hpc.exact import progress
from ilmc_hpc.exact.basis import Basis
from ilmc_hpc.exact.cost import Cost
from ilmc_hpc.exact.lanczos import Lanczos, Operator, orthogonal_to
from ilmc_hpc.exact.sectors import is_nodeless, level_energies
from ilmc_hpc.exact.terms import Particles
from ilmc_hpc.model.smearing import UNSMEARED
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.model.three_body import Orbits, inverse_strength_for_trimer, orbit_count
from ilmc_hpc.symmetry.sectors import symmetric_sector
from ilmc_hpc.symmetry.vectors import Floats

_TOLERANCE_MEV = 1e-8
_KERNEL_TOLERANCE = 1e-10  # relative; the binding energy has about the same error
# The kernel has a pole at `_Equations.floor`. At a distance d from it, in units of the contacts'
# weights, rounding spoils the kernel by 1e-16 / d.
_POLE_DISTANCE = 1e-5
_NEGLIGIBLE = 1e-3  # an eigenvalue of the kernel so far from 1 need not be resolved
_SMALL_BOX = 7
_SECANT_STEPS = 10


def applies(system: System, sector: Sector) -> bool:
    """Not in one dimension, where the symmetry saves so little that Lanczos is faster."""
    bodies, lowest = len(system.impurities) + system.bath.total, Sector(sector.momentum)
    if bodies != 3 or system.lattice.dimensions == 1 or system.separation:
        return False
    if is_nodeless(system, sector):
        return not _is_smeared(system) or not (system.impurities or system.bath.three_body_coupling)
    is_symmetric = bool(sector.irrep) and is_nodeless(system, replace(lowest, irrep=sector.irrep))
    return is_symmetric and not _is_smeared(system)


def cost(system: System, sector: Sector, sectors: int) -> Cost:
    """The lowest root takes about six evaluations of the kernel, and any other twice as many."""
    volume, orbits = system.lattice.volume, orbit_count(system.lattice)
    if _is_smeared(system):
        return Cost(5000 * volume + 4_000_000, 0.05 + 2e-6 * orbits * volume)
    channels = set(_channels(system, sector))
    kernels, rows = len({channel.mass for channel in channels}), len(channels) * orbits
    building = kernels * orbits * (4e-4 + 2e-8 * volume)
    solving = rows**2 * (2e-7 + 2e-11 * rows)
    # The matrix, its parts sorted by sign, and the kernels that it was built from.
    memory = 8 * (2 * len(channels) ** 2 + 4) * (orbits + 2) ** 2 + 1_000_000
    return Cost(memory, (2 * sector.level - 1) * (0.05 + building + solving))


def energies(system: System, sector: Sector, ceiling: float) -> list[float] | None:
    """None if a level that is needed lies beyond the first excited free one, or next to it."""
    lattice = system.lattice
    found: list[float] = []
    least = lattice.excess_of_energy(ceiling)
    while len(level_energies(found)) < sector.level:
        if (excess := _excess(system, sector, len(found), least)) is None:
            is_complete = least >= _eigenvalue_problem(system, sector, 0)[1]
            return level_energies(found) if is_complete else None
        found.append(lattice.energy_of_excess(excess))
    return level_energies(found)


def gives_state(system: System, sector: Sector) -> bool:
    return is_nodeless(system, sector) and applies(system, sector) and not _is_smeared(system)


def state(system: System, basis: Basis) -> Floats | None:
    """The lowest state, not normalised. None where `energies` is."""
    sector = symmetric_sector(system)
    if (excess := _excess(system, sector)) is None:
        return None
    return _Equations(system, sector).state(excess, basis)


def _excess(
    system: System, sector: Sector, index: int = 0, least: float = -math.inf
) -> float | None:
    """That of the state with `index` others below its energy, if it is over `least`."""
    lattice = system.lattice
    eigenvalue, lowest, ceiling = _eigenvalue_problem(system, sector, index)
    lowest, tolerance = max(lowest, least), _TOLERANCE_MEV / lattice.excess_unit

    @cache
    def mismatch(excess: float) -> float:
        """The eigenvalue falls with z. Its inverse is nearly linear, which suits the search."""
        progress.step()
        return 1 / eigenvalue(excess) - 1

    if lattice.size > _SMALL_BOX:
        # Half the box costs next to nothing, and a bound state has nearly the same energy in it.
        smaller = replace(system, lattice=replace(lattice, size=lattice.size // 2))
        guess = _excess(smaller, sector, index, least)
        root = None if guess is None else _secant(mismatch, guess, lowest, ceiling, tolerance)
        if root is not None:
            return root
    if mismatch(lowest) > 0:
        return None
    return float(scipy.optimize.brentq(mismatch, lowest, ceiling, xtol=tolerance))


def _is_smeared(system: System) -> bool:
    return any(vertex.smearing != UNSMEARED for vertex in Particles.of(system, None).vertices)


def _eigenvalue_problem(
    system: System, sector: Sector, index: int
) -> tuple[Callable[[float], float], float, float]:
    """The kernel's eigenvalue of this index as a function of the excess, and where to search."""
    lattice, particles = system.lattice, Particles.of(system, None)
    if not _is_smeared(system):
        equations = _Equations(system, sector)
        # Repulsion can raise an eigenvalue only where the spectator's K is negative.
        weights = sum(max(v.weight, -lattice.epsilon * v.weight) for v in particles.vertices)
        margin = max(-0.01 * equations.floor, _POLE_DISTANCE * weights)
        ceiling = 1.001 * weights + margin
        return partial(equations.eigenvalue, index), equations.floor + margin, ceiling
    smearing, strength = system.bath.smearing, particles.vertices[0].weight
    legs, profile = 1 + 6 * smearing.non_local, smearing.profile(lattice.dimensions)[1]

    def eigenvalue(excess: float) -> float:
        return strength * inverse_strength_for_trimer(
            system.bath_dispersion, smearing, lattice.energy_of_excess(excess)
        )

    reach = 6 * strength * legs**4 * profile.max()
    return eigenvalue, 1e-9 * reach, reach


def _secant(
    mismatch: Callable[[float], float], guess: float, low: float, high: float, tolerance: float
) -> float | None:
    """The root near a good guess, in fewer steps than from a bracket. None if it fails."""
    previous, current = guess + 1e-3 * (guess - low), guess
    for _ in range(_SECANT_STEPS):
        if not low < current < high or mismatch(current) == mismatch(previous):
            return None
        step = mismatch(current) * (current - previous) / (mismatch(current) - mismatch(previous))
        if abs(step) < tolerance and abs(mismatch(current)) < 1e-6:
            return current - step
        previous, current = current, current - step
    return None


class _Channel(NamedTuple):
    """A pair and its spectator. Channels that compare equal share one amplitude."""

    mass: float  # of the spectator
    weight: float  # of the pair's contact
    label: int


def _channels(system: System, sector: Sector) -> list[_Channel]:
    """By spectator. The nodeless state treats like particles alike, but other levels need not."""
    particles = Particles.of(system, None)
    weights = {tuple(sorted(vertex.legs)): vertex.weight for vertex in particles.vertices}
    if particles.hard_core:
        weights[particles.hard_core.legs] = -math.inf
    if sector.exchange == -1:  # the impurities never meet
        weights[0, 1] = 0.0
    labels = (0, 0, 0) if is_nodeless(system, sector) else (0, 0 if sector.exchange else 1, 2)
    pairs = ((1, 2), (0, 2), (0, 1))
    return [
        _Channel(spectator.dispersion.mass, weights.get(pair, 0.0), label)
        for spectator, pair, label in zip(particles.species, pairs, labels, strict=True)
    ]


class _Equations:
    """The Faddeev equations of point contacts. G has two rows besides those of the pairs.

    One is the state with all at rest. Its excess is lowered to `floor` in K and restored
    in W, so that the equations also hold for slightly positive energies. The other is all three on
    one site, which the exponential same-site step weights separately.
    """

    def __init__(self, system: System, sector: Sector) -> None:
        orbits, particles = Orbits(system.lattice), Particles.of(system, None)
        self.orbits, self.by_spectator = orbits, _channels(system, sector)
        self.channels = Counter(self.by_spectator)
        self.parity = sector.exchange or 1  # between the amplitudes of equal channels
        self.masses = [kind.dispersion.mass for kind in particles.species]
        # In any other free state at least two particles move.
        moving = (orbits.deficits(mass)[1:] for mass in self.masses)
        of_moduli = (np.where(system.lattice.factor(d) < 0, 2 - d, d) for d in moving)  # of |K|
        first, second, _ = sorted(float(deficits.min()) for deficits in of_moduli)
        self.floor = -system.lattice.joint_deficit(first, second)
        triple = sum(vertex.weight for vertex in particles.vertices if len(vertex.legs) == 3)
        pair_weights = [
            weight
            * (orbits.free_factors(mass) if weight > -math.inf else np.ones_like(orbits.sizes))
            for mass, weight, _ in self.channels
        ]
        even_rows = [-self.floor, triple] if self.parity == 1 else [0.0, 0.0]
        self.weights = np.concatenate([*pair_weights, even_rows])

    def eigenvalue(self, index: int, excess: float) -> float:
        """The kernel's eigenvalue that has `index` larger ones."""
        if index >= (size := np.count_nonzero(self.weights > 0)):
            return _NEGLIGIBLE
        search = self._kernel(excess)[0]
        larger: list[Floats] = []
        for seed in range(1, index + 1):
            if not (found := search.eigenpair(_KERNEL_TOLERANCE, _NEGLIGIBLE)):
                return _NEGLIGIBLE
            larger.append(found[1])
            outside = partial(orthogonal_to, larger)
            search = Lanczos.from_random(search.apply, int(size), outside, seed=seed)
        if not index:
            return search.eigenvalue(_KERNEL_TOLERANCE)
        return max(search.eigenvalue(_KERNEL_TOLERANCE, _NEGLIGIBLE), _NEGLIGIBLE)

    def state(self, excess: float, basis: Basis) -> Floats:
        """(z - K)^-1 G^T x, where the amplitudes x of the rows solve the equations at z."""
        kernel, all_rows = self._kernel(excess)
        found = kernel.eigenpair(_KERNEL_TOLERANCE)
        assert found is not None
        orbits, rows, volume = self.orbits, all_rows(found[1]), basis.lattice.volume
        by_channel = dict(zip(self.channels, rows[:-2].reshape(-1, len(orbits.sizes)), strict=True))
        amplitudes = np.full(basis.size, rows[-1] / volume)
        for channel, momenta in zip(self.by_spectator, basis.momenta, strict=True):
            norms = np.sqrt(orbits.sizes * self.channels[channel] * volume)
            amplitudes += (by_channel[channel] / norms)[orbits.numbers][momenta]
        at_rest = basis.all_at_rest()
        amplitudes += rows[-2] * at_rest
        amplitudes /= excess - basis.free_excesses() - self.floor * at_rest
        if basis.species[0].bosonic:  # one state stands for both orders of unequal momenta
            amplitudes[basis.momenta[0] != basis.momenta[1]] *= math.sqrt(2)
        return amplitudes

    def _kernel(self, excess: float) -> tuple[Lanczos, Operator]:
        """The kernel of the attractive rows, after the repulsive ones are summed to all orders.

        The function that is returned with it turns its eigenvector into the amplitudes of all rows.
        """
        propagator = self._propagator(excess)
        attractive, repulsive = np.flatnonzero(self.weights > 0), np.flatnonzero(self.weights < 0)
        roots = np.sqrt(self.weights[attractive])
        direct = propagator[np.ix_(attractive, attractive)]
        mixing = propagator[np.ix_(repulsive, attractive)]
        screening = propagator[np.ix_(repulsive, repulsive)]
        screening[np.diag_indices_from(screening)] -= 1 / self.weights[repulsive]
        factor = cho_factor(screening.T, overwrite_a=True) if len(repulsive) else None

        def all_rows(amplitude: Floats) -> Floats:
            rows = np.zeros_like(self.weights)
            rows[attractive] = roots * amplitude
            if factor:
                rows[repulsive] = -cho_solve(factor, mixing @ rows[attractive], check_finite=False)
            return rows

        def apply(amplitude: Floats) -> Floats:
            rows = all_rows(amplitude)
            return np.asarray(roots * (direct @ rows[attractive] + rows[repulsive] @ mixing))

        return Lanczos.from_random(apply, len(roots)), all_rows

    def _propagator(self, excess: float) -> Floats:
        """G (z - K)^-1 G^T."""
        orbits, count = self.orbits, len(self.orbits.sizes)
        volume, at_rest = orbits.lattice.volume, 1 / (excess - self.floor)
        kernels: dict[tuple[float, float], Floats] = {}

        def kernel(row_mass: float, column_mass: float) -> Floats:
            # No recursion here: the closure would hold itself, and keep the kernels alive.
            light, heavy = sorted((row_mass, column_mass))
            if (light, heavy) not in kernels:
                third = self._without(light, heavy)[0]
                with np.errstate(divide="ignore"):  # only in the element that is replaced
                    values = orbits.exchange_kernel((light, heavy, third), excess)
                values[0, 0] = at_rest / volume
                kernels[light, heavy] = values
            return kernels[light, heavy] if row_mass == light else kernels[light, heavy].T

        matrix = np.zeros((len(self.weights),) * 2)
        blocks = [slice(index * count, (index + 1) * count) for index in range(len(self.channels))]
        for rows, ((mass, *_), copies) in zip(blocks, self.channels.items(), strict=True):
            for columns, ((other, *_), others) in zip(blocks, self.channels.items(), strict=True):
                ways = self.parity * (copies - 1) if rows == columns else math.sqrt(copies * others)
                if ways:
                    np.multiply(kernel(mass, other), ways, out=matrix[rows, columns])
            loop = orbits.pair_loop(kernel(mass, self._without(mass)[0]))
            matrix[rows, rows][np.diag_indices(count)] += loop
            matrix[rows.start, -2] = matrix[-2, rows.start] = at_rest * math.sqrt(copies / volume)
        matrix[-2, -2] = at_rest
        on_one_site = np.sqrt(orbits.sizes / volume / next(iter(self.channels.values())))
        matrix[-1] = on_one_site @ matrix[:count]
        matrix[:, -1] = matrix[:, :count] @ on_one_site
        return matrix

    def _without(self, *taken: float) -> list[float]:
        return list((Counter(self.masses) - Counter(taken)).elements())
