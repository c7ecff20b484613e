"""Static impurities against dense matrices in which they are held on their sites."""

import math
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from support.dense_levels import assert_has_the_dense_levels, dense_levels, fock_space
from support.systems import NUCLEON, make_system

import ilmc_hpc as ilmc
from ilmc_hpc.exact import observables, solve, static, transfer
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.symmetry.twists import sector_group

A, B = (math.inf, -0.5, 0.2), (math.inf, 0.3, -0.1)
SMEARED = {"bath_coupling": -0.4, "smearing": (0.2, 0.15)}
ONE_BODY = {
    "one": make_system(2, 3, [2], [B]),
    "one, twisted": make_system(1, 6, [3], [A], twist=(0.5,), impurity_smearing=(0, 0.2)),
    "two": make_system(1, 5, [2], [A, B], HARD_CORE, separation=(2,), kinetic="improved"),
    "two, opposite": make_system(1, 4, [2], [A, A], 0.4, separation=(2,)),
    "two, twisted": make_system(
        1, 5, [2], [A, B], separation=(-1,), twist=(0.3,), impurity_smearing=(0, 0.2)
    ),
    "two, 2D": make_system(2, 3, [1], [A, B], separation=(1, 1)),
    "together": make_system(1, 4, [2], [A, B], 0.4, separation=(0,)),
    "exponential": make_system(1, 4, [3], [A, A], -0.4, separation=(0,), same_site="exponential"),
    "no bath": make_system(1, 4, [0], [A, B], 0.4, separation=(0,)),
}
CORRELATED = {
    "one, two free species": make_system(1, 4, [2, 1], [A]),
    "one, antiperiodic": make_system(1, 4, [2, 1], [A], twist=(0.5,), **SMEARED),
    "one beside a moving one": make_system(1, 4, [2], [(6.0, -0.4), A], HARD_CORE),
    "three bodies": make_system(2, 3, [1], [A, (6.0, -0.4)], -0.2),
    "two, local smearing": make_system(
        1, 5, [2], [A, B], separation=(2,), impurity_smearing=(0.2, 0.1)
    ),
    "two, paired": make_system(1, 3, [2, 1], [A, B], separation=(1,), twist=(0.2,), **SMEARED),
    "two, nodeless": make_system(1, 4, [1, 1], [A, A], separation=(2,), bath_coupling=-0.3),
    "together, paired": make_system(
        1, 3, [1, 2], [A, B], 0.5, separation=(0,), same_site="exponential", **SMEARED
    ),
}
SYSTEMS = ONE_BODY | CORRELATED


def at_rest(system):
    return Sector((0,) * system.lattice.dimensions)


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_irrep_has_the_dense_levels(name):
    system = SYSTEMS[name]
    assert static.applies(system, Sector()) == (name in ONE_BODY)
    assert solve(system, Sector()) == solve(system, at_rest(system))
    for irrep in (None, *sector_group(system, Sector()).characters):
        assert_has_the_dense_levels(system, replace(at_rest(system), irrep=irrep), most=4)


@pytest.mark.parametrize("by_occupation", [False, True])
def test_both_ways_to_apply_the_matrix(by_occupation):
    system = make_system(
        1, 3, [2, 2], [A, B], separation=(1,), impurity_smearing=(0.1, 0.1), **SMEARED
    )
    with patch.object(transfer, "suits_occupation_basis", lambda *_: by_occupation):
        assert_has_the_dense_levels(system, at_rest(system))


@pytest.mark.parametrize("name", ["two, twisted", "two, 2D", "two, paired", "together"])
def test_observables_of_two(name):
    system = SYSTEMS[name]
    found, lattice = observables(system, Sector()), system.lattice
    weights = np.mean(abs(dense_levels(system, at_rest(system))[0][1]) ** 2, axis=1)
    sites = np.array(fock_space(system).states)[:, 2:] % lattice.volume
    density = sum(np.bincount(own, weights, lattice.volume) for own in sites.T)
    around_a, around_b = found.bath_densities
    assert around_a.ravel() == pytest.approx(density, abs=1e-7)
    assert around_b.flat[0] == pytest.approx(around_a[system.separation])
    assert found.separation[system.separation] == 1

    def energy(change):
        second = replace(system.impurities[1], bath_coupling=B[1] + change)
        return solve(replace(system, impurities=(system.impurities[0], second)), Sector()).energy

    contact = next(each for each in system.contacts if each.impurities == (1,))
    assert found.slope([contact]) == pytest.approx((energy(1e-4) - energy(-1e-4)) / 2e-4, abs=1e-3)


def test_the_potential_between_two_in_a_large_fermi_sea():
    keys = {"bath.particles": 33, "impurities": {"mass": "infinite", "bath_coupling": "unitary"}}
    results = ilmc.solve_exactly(ilmc.make_job(keys | {"scan": {"impurities.separation": [1, 4]}}))
    sites, hop = np.arange(1000).reshape(10, 10, 10), 1 / (6 * NUCLEON)
    neighbours = [np.roll(sites, step, axis).ravel() for step in (1, -1) for axis in range(3)]
    free = (1 - 6 * hop) * np.eye(1000) + hop * sum(np.eye(1000)[each] for each in neighbours)
    for point, distance in zip(results, (1, 4), strict=True):
        wells = np.bincount([0, sites[distance, 0, 0]], minlength=1000)
        step = free - point.system.impurities[0].bath_coupling / 3 * np.diag(wells)
        expected = -300 * np.log(np.linalg.eigvalsh(step)[-33:]).sum()
        assert point.energy == pytest.approx(expected, abs=1e-7)


def test_tuning_with_an_infinite_mass():
    def system(mass, coupling):
        impurities = {"count": 1, "mass": mass, "bath_coupling": coupling}
        job = ilmc.make_job({"lattice.size": 40, "bath.particles": 1, "impurities": impurities})
        return job.points[0].tune()

    bound = system("infinite", {"dimer_energy": -5.0})
    assert solve(bound, Sector()).energy == pytest.approx(-5.0, abs=1e-6)
    # At unitarity 1 / C is Watson's integral.
    (impurity,) = system("infinite", "unitary").impurities
    assert impurity.bath_coupling == pytest.approx(-1 / (2 * NUCLEON * 0.2527310098587))
    static, heavy = (system(m, {"scattering_length": 3}).impurities[0] for m in ("inf", 1e12))
    assert static.bath_coupling == pytest.approx(heavy.bath_coupling, rel=1e-8)
