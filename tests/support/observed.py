"""Compares the observables of a plan's chain with those of the exact eigenvector."""

import numpy as np
import pytest

from ilmc_hpc import exact
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.sampling.method import method_for

# The most that a value may miss by, and twice its largest error, over the observable's peak.
RELATIVE_BOUND = 0.1


def exact_values(system, sector):
    """By the sampler's names; functions of the distance in rising order."""
    found, size = exact.observables(system, sector), system.lattice.size
    sites = np.indices(system.lattice.shape)
    squares = np.square(np.minimum(sites, size - sites)).sum(axis=0)
    shells = [squares == each for each in np.unique(squares)]
    densities = [np.array([each[s].mean() for s in shells]) for each in found.bath_densities]
    contacts = found.impurity_bath_contacts
    values = {
        "distances": np.sqrt(np.unique(squares)) * HBAR_C / 100,
        "contact.impurities.bath_coupling": sum(contacts),
        "contact.impurities.mutual_coupling": found.impurity_impurity_contact,
        "contact.bath.mutual_coupling": found.bath_bath_contact,
    }
    for line, (density, contact) in enumerate(zip(densities, contacts, strict=True), 1):
        values["bath_density"] = np.mean(densities, axis=0)
        values[f"bath_density.{line}"] = density
        values[f"contact.impurities.bath_coupling.{line}"] = contact
    if found.separation is not None:
        values["separation"] = np.array([found.separation[s].sum() for s in shells])
        values["mean_square_separation"] = (found.separation * squares).sum() * (HBAR_C / 100) ** 2
    return values


def assert_agrees(system, sector, plan, sweeps):
    sampler, batches = method_for(system).make_sampler(system, plan), 40
    state = sampler.advance(sampler.start(np.random.SeedSequence(1)), plan.warm_up_sweeps)[0]
    rows = sampler.advance(state, sweeps)[1].reshape(batches, -1, plan.channels, 2).mean(axis=1)
    signs, signed = rows[..., 0], rows[..., 1]
    means = signed.sum(axis=0) / signs.sum(axis=0)
    errors = np.std(signed - means * signs, axis=0, ddof=1) / signs.mean(axis=0) / batches**0.5
    expected = exact_values(system, sector)
    for each in plan.observables:
        place, truth = plan.observable_channels[each.name], expected[each.name]
        miss, scale = np.abs(means[place] - truth), np.abs(truth).max()
        assert (miss <= 4 * errors[place] + 1e-4 * scale).all(), each.name
        assert errors[place].max() <= RELATIVE_BOUND / 2 * scale, each.name
        assert miss.max() <= RELATIVE_BOUND * scale, each.name
        if each.positions:
            assert each.positions == pytest.approx(expected["distances"])
