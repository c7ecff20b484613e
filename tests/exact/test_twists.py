"""A twisted bath against dense matrices with a phase on every hop."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.dense_levels import assert_has_the_dense_levels, dense_levels, fock_space, parities
from support.spectra import spectrum
from support.systems import make_system

import ilmc_hpc as ilmc
from ilmc_hpc.exact import observables, solve
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.symmetry.vectors import momentum_order, site_coordinates

ONE = [(6.0, -0.5)]
SMEARED = {"bath_coupling": -0.4, "smearing": (0.2, 0.15)}
SYSTEMS = {
    "antiperiodic": make_system(1, 6, [2], ONE, twist=(0.5,)),
    "odd and antiperiodic": make_system(1, 5, [3], ONE, twist=(-0.5,), kinetic="improved"),
    "a whole twist": make_system(1, 5, [1, 1], ONE, twist=(2.0,), bath_coupling=-0.3),
    "smeared": make_system(
        1, 4, [2, 1], ONE, twist=(0.3,), impurity_smearing=(0.1, 0.2), **SMEARED
    ),
    "like impurities": make_system(1, 4, [1], ONE * 2, HARD_CORE, twist=(0.5,)),
    "point contact": make_system(1, 6, [3, 2], (), twist=(0.2,), bath_coupling=-0.3),
    "dimer": make_system(2, 3, [1], ONE, twist=(0.3, -0.7)),
    "dimer of fermions": make_system(2, 3, [1, 1], (), twist=(0.5, 0.2), bath_coupling=-0.5),
    "free fermions": make_system(2, 3, [3], (), twist=(0.5, 0.0)),
    "square": make_system(2, 4, [2], (), twist=(0.5, 0.5), **SMEARED),
}


def every_momentum(system):
    return sorted(map(tuple, site_coordinates(system.lattice).tolist()), key=momentum_order)


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_momentum_and_irrep(name):
    system = SYSTEMS[name]
    for momentum, exchange in product(every_momentum(system)[:7], parities(system)):
        for irrep in (None, *sector_group(system, Sector(momentum)).characters):
            assert_has_the_dense_levels(system, Sector(momentum, exchange, irrep), most=2)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_search_reports_the_first_sector_of_each_level(name):
    system = SYSTEMS[name]
    sectors = [Sector(*each) for each in product(every_momentum(system), parities(system))]
    found = [(energy, sector) for sector in sectors for energy, _ in dense_levels(system, sector)]
    for level in (1, 2, 3):
        lowest, result = min(energy for energy, _ in found), solve(system, Sector(level=level))
        first = next(sector for energy, sector in found if energy < lowest + 1e-7)
        assert result.energy == pytest.approx(lowest, abs=1e-7)
        assert result.sector == replace(first, level=level)
        found = [(energy, sector) for energy, sector in found if energy > lowest + 1e-7]


@pytest.mark.parametrize("by_occupation", [False, True])
@pytest.mark.parametrize("name", ["smeared", "point contact"])
def test_both_ways_to_apply_the_matrix(name, by_occupation):
    system, dense = SYSTEMS[name], fock_space(SYSTEMS[name])
    projector = dense.projector((1,))
    expected = np.linalg.eigvalsh(projector @ dense.matrix @ projector)
    found = spectrum(system, Sector((1,)), by_occupation)
    assert found == pytest.approx(expected[abs(expected) > 1e-9], abs=1e-11)


def test_three_unlike_axes_of_a_cube():
    system = make_system(3, 4, [2], (), twist=(0.5, 0.0, 0.0))
    group = sector_group(system, Sector((-1, 0, 2)))
    assert group.name == "D2h"
    # With the momenta (1/2, 0, k) and (-1/2, 0, 2 - k), the wave function is odd along x. It is
    # even along y, and for k = 1 or -1 it can be even or odd along z.
    lowest = solve(system, Sector((-1, 0, 2))).energy
    energies = {i: solve(system, Sector((-1, 0, 2), None, i)).energy for i in ("B3-", "B2+", "B1+")}
    assert [energies["B3-"], energies["B2+"]] == pytest.approx([lowest] * 2, abs=1e-7)
    assert energies["B1+"] > lowest + 1


def test_pairing_carries_the_twist_of_both_fermions():
    system = make_system(1, 6, [1, 1], (), twist=(0.2,))
    expected = np.cos(2 * np.pi * 0.4 * np.array([0, 1, 2, 3, -2, -1]) / 6) / 36
    assert observables(system, Sector()).pairing == pytest.approx(expected, abs=1e-9)
    # A whole twist only renames the momenta.
    system = SYSTEMS["a whole twist"]
    twisted = observables(system, Sector((1 - 4,)))
    periodic = observables(replace(system, bath=replace(system.bath, twist=())), Sector((1,)))
    assert twisted.pairing == pytest.approx(periodic.pairing, abs=1e-8)
    assert twisted.inverse_effective_mass == pytest.approx(periodic.inverse_effective_mass)


def test_a_twist_closes_another_shell():
    system = SYSTEMS["antiperiodic"]
    found = observables(system, Sector())
    waves = np.exp(2j * np.pi / 6 * np.outer([0, -1], range(6))) / np.sqrt(6)
    sea = fock_space(system).removal(*((1, wave) for wave in waves))
    (member,) = dense_levels(system, found.sector)[0][1].T
    assert found.sector.momentum == (-1,)
    assert found.residue == pytest.approx(np.linalg.norm(sea @ member) ** 2, abs=1e-7)
    assert observables(SYSTEMS["odd and antiperiodic"], Sector()).residue is None


def test_the_separation_energy_is_from_the_twisted_sea():
    keys = {"lattice": {"dimensions": 1, "size": 8}, "bath": {"particles": 2, "twist": 0.3}}
    keys |= {"impurities": {"count": 1, "bath_coupling": -0.2}, "run.separation_energy": True}
    (point,) = ilmc.solve_exactly(ilmc.make_job(keys))
    factors = 1 - (1 - np.cos(2 * np.pi * np.array([0.3, -0.7]) / 8)) / 3 / 9.3892
    assert point.core.energy == pytest.approx(-300 * np.log(factors).sum())
    assert point.separation_energy.value == pytest.approx(-point.polaron.shift)
