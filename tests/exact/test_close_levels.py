"""Degenerate and nearly degenerate spectra, where a small residual says little."""

from itertools import product

import numpy as np
import pytest
from support.fock_space import FockSpace
from support.systems import NUCLEON, make_system

import ilmc_hpc as ilmc
from ilmc_hpc.exact import ground_state, solve
from ilmc_hpc.exact.lanczos import Lanczos
from ilmc_hpc.model.system import HARD_CORE, Sector

# Each takes a mass in lattice units, of 100 MeV.
HEAVY = {
    "apart": lambda m: make_system(1, 6, [1], [(m, -0.2)] * 2, 0.3),
    "two fermions": lambda m: make_system(1, 4, [2], [(m, -0.2)] * 2, HARD_CORE),
    "open shell": lambda m: make_system(1, 6, [2], [(m, 0.3)]),
    "two species": lambda m: make_system(1, 4, [2, 1], [(m, -0.1)], bath_coupling=-0.2),
    "Faddeev, apart": lambda m: make_system(2, 3, [1], [(m, -0.2)] * 2, 0.3),
    "Faddeev, repelled": lambda m: make_system(2, 3, [1], [(m, 0.3)] * 2, 0.3),
    "Faddeev, unlike": lambda m: make_system(2, 3, [1], [(m / 4, 0.3), (m, -1e-5)], -1e-5),
}
WEAK = [
    make_system(*box, [(NUCLEON, coupling)])
    for box in [(1, 6, [2]), (1, 4, [2, 2]), (2, 3, [2])]
    for coupling in (0.0, 1e-7, -1e-5)
]


def assert_matches_fock_space(system):
    dense, result = FockSpace(system), solve(system, Sector())
    lowest = system.lattice.energy(np.linalg.eigvalsh(dense.matrix)[-1])
    assert result.energy == pytest.approx(lowest, abs=1e-7)
    assert ground_state(system, result.sector).energy == pytest.approx(lowest, abs=1e-7)
    for level in result.next_levels:
        expected = dense.lowest_energy(level.sector.momentum, level.sector.exchange)
        assert level.energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("name", "mev"), list(product(HEAVY, [1e4, 1e6, 1e9, 1e12])))
def test_heavy_impurities(name, mev):
    assert_matches_fock_space(HEAVY[name](mev / 100))


@pytest.mark.parametrize("system", WEAK)
def test_open_shells_that_a_weak_coupling_hardly_splits(system):
    assert_matches_fock_space(system)


def test_static_impurities_sit_where_a_single_fermion_is_lowest():
    sites, alpha = np.arange(16).reshape(4, 4), 1 / 3
    hops = sum(np.eye(16)[np.roll(sites, *each).ravel()] for each in product((1, -1), (0, 1)))
    free = np.eye(16) + alpha / (2 * NUCLEON) * (hops - 4 * np.eye(16))
    factors = []
    for second in range(16):
        wells = np.diag(np.bincount([0, second], minlength=16))
        step = (1 - alpha * 0.15 * (second == 0)) * free + alpha * 0.2 * wells
        factors.append(np.linalg.eigvalsh(step)[-1])
    impurities = {"mass": 1e12, "bath_coupling": -0.2, "mutual_coupling": 0.15}
    job = ilmc.make_job(
        {"lattice": {"dimensions": 2, "size": 4}, "bath.particles": 1, "impurities": impurities}
    )
    energy = ilmc.solve_exactly(job)[0].energy
    assert energy == pytest.approx(-300 * np.log(max(factors)), abs=1e-7)
    assert energy == pytest.approx(-8.370197, abs=1e-6)


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-8, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("floor", [None, 0.5])
def test_one_level_is_found_just_beyond_a_large_multiplet(gap, floor):
    """`floor` places the level to beat within the gap, which tempts an early rejection."""
    levels = np.concatenate([[1 + gap], np.ones(2000), np.linspace(0.5, 0.9, 50)])
    lanczos = Lanczos.from_random(lambda vector: levels * vector, len(levels))
    to_beat = 1 + floor * gap if floor else -np.inf
    assert lanczos.eigenvalue(1e-10, to_beat) == pytest.approx(1 + gap, abs=1e-10)


@pytest.mark.parametrize("overlap", [1e-3, 1e-4, 1e-5])
def test_a_level_that_the_start_hardly_overlaps_is_converged_once_it_appears(overlap):
    levels, start = np.append(np.linspace(0.5, 0.9, 50), 1.0), np.append(np.ones(50), overlap)
    lanczos = Lanczos(lambda vector: levels * vector, start, 1e-6 / 51)
    assert lanczos.eigenvalue(1e-10) == pytest.approx(1, abs=1e-10)
