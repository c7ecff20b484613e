"""Orbitals in the self-consistent field of the bath, as starting points for a trial state.

On a coarse lattice a nucleus has several mean-field solutions, each pinned to the sites in its own
way. So the iteration starts from several arrangements.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.lattice import Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import waves
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import cumulants
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import meeting_weights
from ilmc_hpc.sampling.auxiliary_field.trial_state import SPECIES_LANES, Values
from ilmc_hpc.symmetry.vectors import site_coordinates

ITERATIONS = 60
# About these points, in sites, the fermions first occupy the nearest sites.
_MIDDLES = ((0.2, 0.2, 0.2), (0.5, 0.5, 0.0), (0.5, 0.5, 0.5), (0.0, 0.0, 0.0))


def starting_orbitals(system: System) -> list[Values]:
    """Each [orbital, site]: on neighbouring sites, on every other site, and standing waves."""
    lattice, count = system.lattice, max(system.bath.particles)
    points, found = site_coordinates(lattice), {}
    for middle, is_sparse in product(_MIDDLES, (False, True)):
        distances = np.square(points - middle[: lattice.dimensions]).sum(axis=1).round(9)
        sites = np.lexsort((distances, is_sparse * points.sum(axis=1) % 2))[:count]
        occupied = 1.0 * (sites[:, None] == np.arange(lattice.volume))
        found[frozenset(sites)] = convolved(lattice, (2 + laplacian(lattice)) ** -2.0, occupied)
    filling = waves.lowest_waves(lattice, count, "pairs")
    return [*found.values(), waves.functions_of(lattice, filling)]


def self_consistent(system: System, start: Values) -> tuple[float, Values]:
    """The energy in MeV to first order in a_t, and the orbitals [site, orbital, species].

    A contact of k fermions adds (kappa_k / k!) f_k sum_n rho(n)^k to the logarithm of the step
    factor, where f_k is the chance that k fermions are of different species.
    """
    lattice, bath = system.lattice, system.bath
    occupations = (np.arange(len(start))[:, None] < bath.occupied_species) * 1.0
    species = occupations.shape[1]
    gain = np.polynomial.Polynomial(
        [cumulants(system).get(k, 0.0) * math.comb(species, k) / species**k for k in range(5)]
    )
    local = smearing_factors(lattice, bath.local_smearing)
    smearing = smearing_factors(lattice, bath.nonlocal_smearing)

    def density(smeared: Values) -> Values:
        return convolved(lattice, local, occupations.sum(axis=1) @ smeared**2)

    def potential(orbitals: Values) -> tuple[Values, float]:
        smeared = convolved(lattice, smearing, orbitals)
        field = convolved(lattice, local, gain.deriv()(density(smeared)))
        return convolved(lattice, smearing, field * smeared), np.abs(field).max()

    kinetic = 1 - system.bath_dispersion.factors
    orbitals = _relaxed(lattice, kinetic, smearing**2, potential, start)
    moving = occupations.sum(axis=1) @ (orbitals * convolved(lattice, kinetic, orbitals))
    energy = moving.sum() - gain(density(convolved(lattice, smearing, orbitals))).sum()
    by_species = np.zeros((lattice.volume, len(start), SPECIES_LANES))
    by_species[:, :, :species] = orbitals.T[:, :, None] * occupations
    return float(energy * lattice.inverse_time_step), by_species


def cluster_gap(system: System) -> float:
    """In MeV: the mean field's estimate of the lowest collective excitation of the bath.

    For closed shells it is the energy that splits off one fermion of each species, such as an alpha
    particle. An open shell is deformed, and changes its shape at almost no cost.
    """
    counts, dimensions = system.bath.occupied_species, system.lattice.dimensions
    # Those of a harmonic well: 1, 4, 10, 20 in three dimensions.
    closed_shells = {math.comb(shell + dimensions, dimensions) for shell in range(max(counts))}
    if not closed_shells.issuperset(counts):
        return 0.0

    def energy(particles: list[int]) -> float:
        part = replace(system, bath=replace(system.bath, particles=tuple(particles), charges=None))
        return min(self_consistent(part, start)[0] for start in starting_orbitals(part))

    apart = energy([count - 1 for count in counts]) + energy([1] * len(counts))
    return max(apart - energy(list(counts)), 0.0)


def impurity_functions(system: System, orbitals: Values) -> Values:
    """[impurity, site]: the lowest level of each in the density of these orthonormal orbitals."""
    lattice, density = system.lattice, felt_density(system, orbitals)
    pairs = (1 - 1 / len(system.bath.occupied_species)) * density**2 / 2
    found = []
    for who, dispersion in enumerate(system.impurity_dispersions):
        v, u = meeting_weights(system)[who]
        field = dispersion.stay * (v * density + u * pairs)
        recoil = 1 + dispersion.mass / (system.bath.total * system.bath.mass)

        def potential(function: Values, field: Values = field) -> tuple[Values, float]:
            return field * function, np.abs(field).max()

        flat = np.ones((1, lattice.volume))
        found.append(_relaxed(lattice, recoil * (1 - dispersion.factors), 1.0, potential, flat)[0])
    return np.abs(np.reshape(found, (-1, lattice.volume)))


def felt_density(system: System, orbitals: Values) -> Values:
    """The smeared density that the impurities feel."""
    lattice, felt = system.lattice, system.impurity_smearing
    functions = orbitals.reshape(lattice.volume, -1).T
    smeared = convolved(lattice, smearing_factors(lattice, felt.non_local), functions)
    return convolved(lattice, smearing_factors(lattice, felt.local), np.square(smeared).sum(axis=0))


def convolved(lattice: Lattice, factors: Values, functions: Values) -> Values:
    """An even operator, given at every momentum, applied to functions [..., site]."""
    axes = tuple(range(-lattice.dimensions, 0))
    modes = np.fft.rfftn(functions.reshape(-1, *lattice.shape), axes=axes)
    modes *= factors[..., : modes.shape[-1]]
    return np.fft.irfftn(modes, lattice.shape, axes).reshape(functions.shape)


def smearing_factors(lattice: Lattice, smearing: float) -> Values:
    """1 + smearing A, at every momentum."""
    return 1 + smearing * (2 * lattice.dimensions - laplacian(lattice))


def _relaxed(
    lattice: Lattice,
    kinetic: Values,
    scale: Values | float,
    potential: Callable[[Values], tuple[Values, float]],
    orbitals: Values,
) -> Values:
    """Descends towards the lowest levels of kinetic - potential, in their order.

    `potential` also returns a size which, times `scale`, bounds it at each momentum. Each step
    divides the residual by that bound plus the kinetic energy.
    """
    for _ in range(ITERATIONS):
        orbitals = np.linalg.qr(orbitals.T)[0].T
        attracted, size = potential(orbitals)
        moved = attracted - convolved(lattice, kinetic, orbitals)
        levels = moved @ orbitals.T
        residual = moved - np.tril(levels) @ orbitals
        bound = size * np.max(scale) + max(-levels.diagonal().min(), 0.0) + 1e-12
        orbitals = orbitals + convolved(lattice, 1 / (bound + kinetic), residual)
    return np.asarray(np.linalg.qr(orbitals.T)[0].T)
