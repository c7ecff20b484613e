"""Fits the Jastrow factor around an impurity, by the least variance of the local energy."""

import numpy as np
from scipy.optimize import least_squares

from cython_kernels.continuous_time.cloud import Cloud
from ilmc_hpc.model.system import System
from ilmc_hpc.model.vertices import step_rate
from ilmc_hpc.sampling.continuous_time.chain import (
    make_chain,
    pass_moves,
    pass_operations,
    passes,
    start_chain,
)
from ilmc_hpc.sampling.continuous_time.trial_state import Floats
from ilmc_hpc.sampling.streams import new_stream
from ilmc_hpc.symmetry.vectors import site_coordinates
from ilmc_hpc.variational.tasks import Arrays

_WINDOWS = 4  # the variance comes from fast decays, so a short path will do
_SAMPLES = (32, 64, 128)  # of each round, drawn with the factor of the one before
_EVALUATIONS = 4  # of the variance and its slopes, in a round
_LARGEST_TERM = 4.0  # of ln S, so that the orbitals keep their precision


def fitting_operations(system: System) -> float:
    return (2 + passes(system)) * sum(_SAMPLES) * pass_operations(system, _WINDOWS)


def fit_cloud(system: System, arrays: Arrays, seed: int) -> Floats:
    """S [displacement]. Its logarithm has a term on the site, and two that fall with distance."""
    distances = np.linalg.norm(site_coordinates(system.lattice), axis=1)
    basis = np.column_stack([distances == 0, np.exp(-distances), np.exp(-distances / 3)])
    chain, source = make_chain(system, arrays, _WINDOWS), new_stream(np.random.SeedSequence(seed))
    start_chain(system, chain, source)
    terms, moves = np.zeros(basis.shape[1]), np.tile(pass_moves(_WINDOWS), passes(system))
    for count in _SAMPLES:
        samples = []
        for _ in range(count):
            chain.advance(source, moves, np.zeros(1))
            samples.append((chain.cloud.orbitals.copy(), int(chain.end_sites[0])))
        given = chain.cloud, basis, samples, step_rate(system)
        bounds = -_LARGEST_TERM, _LARGEST_TERM
        terms = least_squares(_misses, terms, bounds=bounds, max_nfev=_EVALUATIONS, args=given).x
        chain.cloud.factors[:] = np.exp(basis @ terms)
    return chain.cloud.factors


def _misses(
    terms: Floats, cloud: Cloud, basis: Floats, samples: list[tuple[Floats, int]], unit: float
) -> Floats:
    """Of the local energies from their mean. Terms that they leave open are drawn to zero."""
    cloud.factors[:] = np.exp(basis @ terms)
    energies = np.zeros(len(samples))
    for index, (orbitals, site) in enumerate(samples):
        cloud.orbitals[:] = orbitals
        energies[index] = cloud.local_energy(site) / unit
    return np.append(energies - energies.mean(), energies.std() * terms)
