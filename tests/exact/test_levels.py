"""Irreps and excited levels against dense matrices in Fock space, with rotations of the sites."""

import math
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.dense_levels import assert_has_the_dense_levels, dense_levels, fock_space, parities
from support.random_systems import systems
from support.systems import NUCLEON, make_system

import ilmc_hpc as ilmc
from ilmc_hpc.exact import ground_state, observables, solve, transfer, trimer
from ilmc_hpc.exact.level import lowest_levels
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.model.validity import forced_momentum
from ilmc_hpc.symmetry.twists import sector_group

LIKE = ((7.0, -0.6), (7.0, -0.6))
UNLIKE = ((11.0, -0.7), (4.0, -0.3))
SMEARED = {"bath_coupling": -0.4, "smearing": (0.2, 0.15)}
# Each with the momenta that are checked.
SYSTEMS = {
    "like, hard core": (make_system(1, 4, [2], LIKE, HARD_CORE), [(0,), (1,), (2,)]),
    "unlike": (make_system(1, 5, [1], UNLIKE, 0.3), [(0,)]),
    "2 + 2": (make_system(1, 4, [2, 2], (), bath_coupling=-0.5), [(0,), (2,)]),
    "three like fermions, 2D": (make_system(2, 3, [3], (), **SMEARED), [(0, 0), (1, 1), (0, 1)]),
    "free fermions, 2D": (make_system(2, 3, [3], ()), [(0, 0), (1, 0)]),
    "like, no bath, 2D": (make_system(2, 4, [0], LIKE, -0.5), [(0, 0), (2, 0), (2, 2)]),
    "two fermions, 3D": (make_system(3, 3, [2], (), **SMEARED), [(0, 0, 0), (1, 1, 1), (0, 1, -1)]),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_irrep_has_the_dense_levels(name):
    system, momenta = SYSTEMS[name]
    for momentum, exchange in product(momenta, parities(system)):
        for irrep in (None, *sector_group(system, Sector(momentum)).characters):
            assert_has_the_dense_levels(system, Sector(momentum, exchange, irrep))


@pytest.mark.parametrize("by_occupation", [False, True])
def test_both_ways_to_apply_the_matrix(by_occupation):
    system = make_system(1, 4, [2, 1], UNLIKE[:1], **SMEARED)
    with patch.object(transfer, "suits_occupation_basis", lambda *_: by_occupation):
        for irrep in ("A+", "A-"):
            assert_has_the_dense_levels(system, Sector((2,), None, irrep))


def test_high_levels_stay_accurate_where_a_hard_core_leaves_few_states():
    system = make_system(1, 4, [1], [(NUCLEON, 1.0), (60.0, 0.0)], HARD_CORE, bath_mass=4.0)
    for irrep in (None, "A+", "A-"):
        assert_has_the_dense_levels(system, Sector((0,), None, irrep), most=13)


@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(systems(most_states=130), st.data())
def test_random_systems(system, data):
    lattice = system.lattice
    components = st.tuples(*[st.integers(-1, lattice.size // 2)] * lattice.dimensions)
    momentum = forced_momentum(system) or data.draw(components)
    irrep = data.draw(st.sampled_from([*sector_group(system, Sector(momentum)).characters, None]))
    exchange = data.draw(st.sampled_from(parities(system)))
    assert_has_the_dense_levels(system, Sector(momentum, exchange, irrep))


@pytest.mark.parametrize("name", list(SYSTEMS)[:6])
def test_an_open_request_counts_across_sectors(name):
    system = SYSTEMS[name][0]
    factors = np.linalg.eigvalsh(fock_space(system).matrix)
    energies = -300 * np.log(factors[factors > 1e-9][::-1])
    distinct = energies[np.diff(energies, prepend=-np.inf) > 1e-7]
    for level, energy in enumerate(distinct[:5], start=1):
        result = solve(system, Sector(level=level))
        own = dense_levels(system, result.sector)[result.own_level - 1][0]
        assert result.sector.level == level
        assert [result.energy, own] == pytest.approx([energy] * 2, abs=1e-7)
        assert observables(system, Sector(level=level)).sector == result.own_sector
        assert ground_state(system, Sector(level=level)).energy == pytest.approx(energy, abs=1e-7)


def test_a_job_gets_the_observables_of_the_level_that_was_counted_across_sectors():
    def solved(state):
        keys = {"lattice": {"dimensions": 1, "size": 8}, "impurities.bath_coupling": -0.3}
        keys |= {"bath.particles": 1, "run.observables": True, "state": state}
        return ilmc.solve_exactly(ilmc.make_job(keys))[0]

    second, moving = solved({"level": 2}), solved({"momentum": [1]})
    assert second.state == Sector((1,), 1, None, 2)
    assert second.observables["separation"].values == pytest.approx(
        moving.observables["separation"].values
    )


def test_two_like_fermions_at_rest_are_a_vector_and_a_closed_shell_has_its_determinant_sign():
    pair = make_system(3, 4, [2], (), **SMEARED)
    assert solve(pair, Sector((0, 0, 0)), with_observables=True).irrep == "T1-"
    assert solve(pair, Sector(irrep="T1-")).sector == Sector((0, 0, 0), None, "T1-")
    assert observables(make_system(1, 7, [3], ()), Sector()).irrep == "A-"
    assert solve(make_system(3, 6, [1]), Sector()).irrep == "A1+"
    with pytest.raises(InputError, match="no irrep of C4v"):
        solve(pair, Sector((1, 0, 0), None, "T1-"))


TRIMERS = {
    "like": {"impurities": LIKE, "mutual": -0.2},
    "like, hard core": {"impurities": LIKE, "mutual": HARD_CORE},
    "like, exponential": {"impurities": LIKE, "mutual": -0.4, "same_site": "exponential"},
    "unlike": {"impurities": UNLIKE, "mutual": 0.3},
    "all alike": {"impurities": [(NUCLEON, -0.7)] * 2, "mutual": -0.7},
    "three species": {"particles": [1, 1, 1], "impurities": (), "bath_coupling": -0.7},
}


@pytest.mark.parametrize("name", TRIMERS)
@pytest.mark.parametrize(("dimensions", "size", "irrep"), [(3, 4, "A1+"), (2, 8, "A1")])
def test_the_faddeev_equations_miss_no_symmetric_level(name, dimensions, size, irrep):
    system = make_system(dimensions, size, **TRIMERS[name])
    ceiling = 1.9 * 100 * (1 - math.cos(2 * math.pi / size)) / 11  # under the first free level
    for exchange in parities(system):
        sector = Sector((0,) * dimensions, exchange, irrep, 4)
        expected = [level.energy for level in lowest_levels(system, sector, ceiling)]
        assert trimer.applies(system, sector)
        assert trimer.energies(system, sector, ceiling) == pytest.approx(expected, abs=1e-7)
        assert len(expected) > (exchange != -1)


def test_a_second_trimer_in_a_box_beyond_lanczos():
    system = make_system(3, 20, [1], [(NUCLEON, -0.5077291779)] * 2, -0.5077291779)
    first, second = (solve(system, Sector(irrep="A1+", level=level)) for level in (1, 2))
    assert second.sector == Sector((0, 0, 0), 1, "A1+", 2)
    assert first.energy < second.energy < -3.967194  # under the dimer
