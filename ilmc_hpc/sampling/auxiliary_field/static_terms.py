"""Single terms that fill the one-body levels in the potential of the static impurities.

The function of the first static impurity is a point, so the centre is its site. The levels come
from a small basis: the lowest standing waves, and bound shapes about each impurity.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import eigh, orth

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import waves
from ilmc_hpc.sampling.auxiliary_field.boundary import boundary_of
from ilmc_hpc.sampling.auxiliary_field.costs import largest_cluster
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import first_sites, meeting_weights
from ilmc_hpc.sampling.auxiliary_field.shapes import shapes_of
from ilmc_hpc.sampling.auxiliary_field.trial_state import Trial, Values, make_trial
from ilmc_hpc.symmetry.shells import has_closed_shells
from ilmc_hpc.symmetry.vectors import site_coordinates

_SQUARED_DECAYS = (0.1, 1.0, 10.0)  # kappa^2 of the shapes 1 / (kappa^2 + p^2)
_WAVES_PER_ORBITAL = 4
_TIE_BREAK = 1e-10  # of a step factor: it orders degenerate levels as their waves are ordered


def deforms_gas(system: System) -> bool:
    """Whether the bath is a gas of pairs, and a static impurity is too strong for first order.

    That is where its Born series fails for a pair, which feels twice the potential v:
    2 |v| G > 1, with G the mean of 1 / (1 - K) over the momenta but 0. Orbitals that were fitted
    to the bath alone are then far noisier than `pinned_levels`.
    """
    if not system.has_static_impurity or largest_cluster(system) > 2:
        return False
    are_static = [impurity.is_static for impurity in system.impurities]
    potentials = meeting_weights(system)[np.flatnonzero(are_static), 0]
    are_together = system.separation and not any(system.separation)
    potential = np.abs(potentials.sum() if are_together else potentials).max()
    deficits = 1 - replace(system.bath_dispersion, twist=()).factors.ravel()[1:]
    return bool(2 * potential * np.sum(1 / deficits) > system.lattice.volume)


def pinned_levels(system: System, feel_it: bool) -> Iterator[tuple[str, Trial | None]]:
    """For each order of an open shell. Unless they `feel_it`, the levels are standing waves."""
    lattice, counts, twist = system.lattice, system.bath.occupied_species, boundary_of(system).twist
    anchor = [impurity.is_static for impurity in system.impurities].index(True)
    impurities = [np.ones(lattice.volume) for _ in system.impurities]
    impurities[anchor][1:] = 0
    count = _WAVES_PER_ORBITAL * max(counts) if feel_it else max(counts)
    orders = waves.ORDERS[:1] if has_closed_shells(system) else waves.ORDERS
    fillings = (waves.lowest_waves(lattice, count, order, twist) for order in orders)
    found: list[Values] = []
    factors = (1, 2) if feel_it and system.has_bath_forces else (1,)  # a pair feels it twice
    for filling, factor in product(dict.fromkeys(fillings), factors):
        levels = waves.functions_of(lattice, filling)
        if feel_it:
            levels = _levels(system, levels, factor)
        species = [levels[:count] for count in counts]
        densities = np.array([np.square(own).sum(axis=0) for own in species])
        if not any(np.allclose(densities, other) for other in found):
            found.append(densities)
            trial = make_trial(species, impurities, shapes_of(system, None).pair, None, False)
            yield "levels about the static impurity" if feel_it else "plane waves", trial


def _levels(system: System, standing: Values, factor: float) -> Values:
    """[level, site]: the eigenvectors of one fermion's step, from the largest eigenvalue down.

    The impurities' potential is multiplied by `factor`.
    """
    boundary, smearing = boundary_of(system), system.impurity_smearing
    lattice, squares = system.lattice, boundary.laplacian()
    origin = 1.0 * (np.arange(lattice.volume) == 0)
    leg = boundary.convolved(smearing.leg_factor(squares, lattice.dimensions), origin)
    felt, strengths = [], []  # the density at a site is a sum of projectors on these orbitals
    for who, site in enumerate(first_sites(system)[: len(system.impurities)]):
        for step, weight in zip(*smearing.stencil(lattice.dimensions), strict=True):
            if system.impurities[who].is_static:
                felt.append(boundary.moved(leg, site_coordinates(lattice)[site] + step))
                strengths.append(factor * weight * meeting_weights(system)[who, 0])
    shapes = [
        boundary.convolved(1 / (decay + squares), np.array(felt)) for decay in _SQUARED_DECAYS
    ]
    basis = orth(np.vstack([standing, felt, *shapes]).T, rcond=1e-8).T
    on_felt, on_waves = basis @ np.transpose(felt), basis @ standing.T / np.sqrt(lattice.volume)
    free = 1 - system.bath_dispersion.scale * boundary.laplacian(system.bath.kinetic)
    step = basis @ boundary.convolved(free, basis).T
    step += on_felt * strengths @ on_felt.T
    step += _TIE_BREAK * on_waves * np.arange(len(standing), 0, -1) @ on_waves.T
    return np.asarray(eigh(step)[1][:, ::-1].T @ basis)
