"""Wick's theorem for every observable between two determinants, against Fock space, to rounding."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.observed import dense_element, fock_space
from support.systems import make_system

from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.recorder import Recorder, Slices
from ilmc_hpc.sampling.wick import Determinant

SMEARED = {"smearing": (0.3, 0.2), "impurity_smearing": (0.25, -0.1)}
UNLIKE = ((6.0, -0.5, 0.3), (11.0, 0.2, -0.4))
BATH_CONTACTS = [f"contact.bath.{each}_coupling" for each in ("mutual", "three_body", "four_body")]
# The bath has no force of its own, and so needs no field. Its slopes do not vanish for that.
CASES = {
    "plane": (make_system(2, 3, (2,), (), charges=(1,), **SMEARED), ()),
    "four fermions": (make_system(1, 4, (2, 0, 2), (), charges=(1, 5, -2), **SMEARED), ()),
    "more than the rank": (make_system(1, 5, (4,), (), kinetic="improved", **SMEARED), ()),
    "one impurity": (make_system(1, 4, (2, 1), UNLIKE[:1], **SMEARED), (1,)),
    "closed shells": (make_system(1, 4, (3, 1), UNLIKE[:1], charges=(1, 0), **SMEARED), (1,)),
    "apart": (make_system(1, 3, (2,), UNLIKE, 0.4, **SMEARED), (0, 1)),
    "together": (make_system(1, 3, (2,), UNLIKE, 0.4, **SMEARED), (2, 2)),
    "exponential": (make_system(1, 3, (1, 1), UNLIKE, 0.4, same_site="exponential"), (2, 2)),
}


def one_body_steps(system, sites):
    """The step in which the impurities stay at these sites, as weights and one-body matrices.

    A polynomial :P(rho): is a sum of c :exp(x rho): over a few x, whose moments it fixes.
    """
    lattice, smearing, alpha = system.lattice, system.impurity_smearing, system.lattice.alpha
    unit = np.eye(lattice.volume).reshape(-1, *lattice.shape)
    axes = range(1, 1 + lattice.dimensions)
    free = np.fft.ifftn(np.fft.fftn(unit, axes=axes) * system.bath_dispersion.factors, axes=axes)
    around = sum(np.roll(unit, by, axis) for axis in axes for by in (1, -1)).reshape(len(unit), -1)
    spread, legs = (np.eye(len(unit)) + x * around for x in (smearing.local, smearing.non_local))

    factors = {}
    stays = [lattice.stay_weight(each.mass) for each in system.impurities]
    for site, stay, each in zip(sites, stays, system.impurities, strict=True):
        own = [stay, -alpha * each.bath_coupling, -alpha * each.three_body_coupling / 2]
        factors[site] = np.convolve(factors.get(site, 1.0), own)
    if len(factors) < len(sites) and system.same_site == "exact":
        factors[sites[0]][0] -= alpha * system.mutual_coupling
    elif len(factors) < len(sites):
        factors[sites[0]] *= math.exp(-alpha * system.mutual_coupling / math.prod(stays))

    nodes, ways = np.linspace(-0.5, 0.5, 5), []
    for site, factor in factors.items():
        moments = np.pad(factor, (0, 5 - len(factor))) * [1, 1, 2, 6, 24]
        weights = np.linalg.solve(np.vander(nodes, increasing=True).T, moments)
        density = legs @ np.diag(spread[site]) @ legs
        ways.append([(c, x * density) for c, x in zip(weights, nodes, strict=True)])
    for way in product(*ways):
        yield (
            math.prod(c for c, _ in way),
            free.real.reshape(len(unit), -1) + sum(x for _, x in way),
        )


def vector_of(system, sites, species):
    vector, ends = [], np.cumsum([len(sites), *map(len, species)])
    for state in np.array(fock_space(system).states) % system.lattice.volume:
        impurities, *own, _ = np.split(state, ends)
        value = math.prod(np.linalg.det(x[:, r]) for x, r in zip(species, own, strict=True))
        vector.append(value * (tuple(impurities) == sites))
    return np.array(vector)


@pytest.mark.parametrize("name", CASES)
def test_every_observable_is_the_matrix_element(name):
    system, sites = CASES[name]
    random, lattice = np.random.default_rng(1), system.lattice
    left, right = (
        [random.normal(size=(n, lattice.volume, 2)) @ [1, 1j] for n in system.bath.occupied_species]
        for _ in range(2)
    )
    interacting = replace(system, bath=replace(system.bath, mutual_coupling=-0.1))
    listed = {*list_observables(interacting), *list_observables(system)}
    listed = [x for x in listed if not x.name.startswith(("contact.bath", "inverse_effective"))]
    listed += map(Observable, BATH_CONTACTS[: system.bath.total - 1] if len(sites) < 2 else ())
    recorder, paths, total = Recorder(system, listed), np.array([sites] * 2, np.intc).T, 0
    for weight, step in one_body_steps(system, sites):
        pairs = [(r, r @ step, x.conj()) for x, r in zip(left, right, strict=True)]
        weight *= math.prod(np.linalg.det(x @ after.T) for _, after, x in pairs)
        species = [Determinant(lattice, *np.array(each)[:, None]) for each in pairs]
        total += recorder.row(paths, Slices(np.zeros(1, int), np.array([weight]), species))

    vectors = vector_of(system, sites, left), vector_of(system, sites, right)
    expected = np.hstack([dense_element(system, each.name, *vectors) for each in listed])
    assert total[:, 1] == pytest.approx(expected, rel=1e-6, abs=1e-7)
