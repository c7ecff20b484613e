"""The residue, the effective mass and the bath's correlations, against dense matrices on sites."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from support.fock_space import FockSpace
from support.systems import make_system

from ilmc_hpc.exact import observables
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.system import Sector

ONE = [(6.0, -0.4)]
SMEARED = {"bath_coupling": -0.4, "smearing": (0.2, 0.15)}
CASES = {
    "closed shell": (make_system(1, 6, [3], ONE, charges=(2,)), Sector((0,))),
    "excited": (make_system(1, 6, [3], ONE, charges=(2,)), Sector((0,), level=3)),
    "two closed shells": (
        make_system(1, 4, [3, 1], [(6.0, 0.3, 0.1)], charges=(0, 1)),
        Sector((0,)),
    ),
    "twisted": (make_system(1, 6, [3], ONE, twist=(0.2,), charges=(1,)), Sector((0,))),
    "static": (make_system(1, 6, [3], [(np.inf, -0.4)], charges=(1,)), Sector((0,))),
    "open shell": (make_system(1, 5, [2], ONE), Sector((0,))),
    "paired": (make_system(1, 4, [2, 1], ONE, charges=(1, 3), **SMEARED), Sector((0,))),
    "paired, moving": (make_system(1, 5, [1, 0, 1], ONE, **SMEARED), Sector((1,))),
    "a doublet": (make_system(2, 3, [1], ONE), Sector((0, 0), level=3)),
    "moving in 2D": (make_system(2, 3, [1], ONE), Sector((1, 0))),
    "no contact, degenerate": (make_system(1, 5, [2], [(6.0, 0.0)]), Sector((0,), level=2)),
    "three species": (make_system(1, 4, [2, 1, 1], (), charges=(1, 0, 2), **SMEARED), Sector((1,))),
    "like impurities": (make_system(1, 3, [1, 2], ONE * 2, bath_coupling=-0.3), Sector((0,), -1)),
}

fock_space = cache(FockSpace)


def dense_members(system, sector):
    return fock_space(system).levels(sector.momentum, sector.exchange)[sector.level - 1][1]


def site_vectors(lattice):
    return np.indices(lattice.shape).reshape(lattice.dimensions, -1).T


def plane_waves(lattice):
    points = site_vectors(lattice)
    return np.exp(2j * np.pi / lattice.size * points @ points.T) / np.sqrt(lattice.volume)


def bath_species(system):
    return list(enumerate(system.bath.particles, start=len(system.impurities)))


def probability(system, members, *orbitals):
    return np.linalg.norm(fock_space(system).removal(*orbitals) @ members) ** 2 / len(members.T)


@pytest.mark.parametrize("name", CASES)
def test_the_momentum_distribution_and_the_residue(name):
    system, sector = CASES[name]
    found, members = observables(system, sector), dense_members(system, sector)
    lattice, waves = system.lattice, plane_waves(system.lattice)
    occupations = [
        sum(probability(system, members, (s, wave)) for s, _ in bath_species(system))
        for wave in waves
    ]
    assert found.momentum_distribution.ravel() == pytest.approx(occupations, abs=1e-7)
    if name.startswith(("open", "paired", "no contact", "three", "like")):
        assert found.residue is None
        return
    rising = np.argsort(-np.cos(2 * np.pi / lattice.size * site_vectors(lattice)).sum(axis=1))
    sea = [(s, waves[k]) for s, count in bath_species(system) for k in rising[:count]]
    assert found.residue == pytest.approx(probability(system, members, *sea), abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_pairing(name):
    system, sector = CASES[name]
    members, sites = dense_members(system, sector), np.eye(system.lattice.volume)
    expected = np.zeros(len(sites))
    for (s, _), (t, _) in combinations(bath_species(system), 2):
        removed = [fock_space(system).removal((s, x), (t, x)) @ members for x in sites]
        expected += [np.vdot(at_r, removed[0]).real / len(members.T) for at_r in removed]
    assert observables(system, sector).pairing.ravel() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_charge_radius(name):
    system, sector = CASES[name]
    found, lattice, bath = observables(system, sector), system.lattice, system.bath
    if bath.charges is None:
        assert found.charge_square_radius is None
        return
    charges, squares = np.repeat(bath.charges, bath.particles), []
    for modes in fock_space(system).states:
        points = site_vectors(lattice)[np.array(modes[-bath.total :]) % lattice.volume]
        gaps = abs(points[:, None] - points)
        distances = (np.minimum(gaps, lattice.size - gaps) ** 2).sum(axis=2)
        about_each = distances.mean(axis=1) - distances.mean() / 2
        squares.append(charges @ about_each / charges.sum() * (HBAR_C / 100) ** 2)
    expected = np.mean(squares @ abs(dense_members(system, sector)) ** 2)
    assert found.charge_square_radius == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_effective_mass_is_the_curvature_under_a_twist(name):
    system, sector = CASES[name]
    found, lattice = observables(system, sector), system.lattice
    if len(system.impurities) != 1 or system.has_static_impurity:
        assert found.inverse_effective_mass is None
        return

    def energies(twist):
        levels = FockSpace(system, twist).levels(sector.momentum)
        return np.repeat([energy for energy, _ in levels], [len(m.T) for _, m in levels])

    step, untwisted = 2e-3, energies(())
    members = abs(untwisted - found.energy) < 1e-6
    twists = product(np.eye(lattice.dimensions), (step, -step))
    rise = np.mean([energies(size * axis)[members] for axis, size in twists]) - found.energy
    hop = lattice.hop_weight(system.impurities[0].mass)
    free_rise = -300 * np.log1p(-4 * hop * np.sin(np.pi * step / lattice.size) ** 2)
    assert found.inverse_effective_mass == pytest.approx(rise / free_rise, rel=2e-4)


def test_an_irrep_that_is_degenerate_with_another_has_the_mass_of_the_whole_level():
    system, sector = CASES["no contact, degenerate"]
    whole, even = observables(system, sector), observables(system, Sector((0,), None, "A+"))
    assert (whole.degeneracy, even.degeneracy) == (2, 1)
    assert even.inverse_effective_mass == pytest.approx(whole.inverse_effective_mass, abs=1e-7)
