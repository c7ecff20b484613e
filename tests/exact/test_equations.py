"""Each equation that takes the place of Lanczos, against Lanczos."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.systems import NUCLEON, make_system

from ilmc_hpc.exact import bethe_energy, dimer, fermi_sea, ground_state, observables, solve, trimer
from ilmc_hpc.model.dispersion import Dispersion
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector

LIKE = ((7.0, -0.6), (7.0, -0.6))
UNLIKE = ((11.0, -0.7), (4.0, -0.3))
BOXES = [(3, 3), (3, 4), (3, 5), (2, 4), (2, 7), (2, 8)]

DIMERS = {
    "impurity and fermion": {"particles": [1], "impurities": [(4.0, -0.7)]},
    "barely attractive": {"particles": [1], "impurities": [(4.0, -1e-7)]},
    "two species": {"particles": [1, 0, 1], "impurities": (), "bath_coupling": -3.0},
    "like impurities": {"particles": [0], "impurities": LIKE, "mutual": -0.5},
    "exponential": {
        "particles": [],
        "impurities": UNLIKE,
        "mutual": -1,
        "same_site": "exponential",
    },
}
TRIMERS = {
    "like": {"impurities": LIKE, "mutual": -0.2},
    "like, near the pole": {"impurities": LIKE, "mutual": 2.2},
    "like, hard core": {"impurities": LIKE, "mutual": HARD_CORE},
    "like, exponential": {"impurities": LIKE, "mutual": 4.0, "same_site": "exponential"},
    "unlike": {"impurities": UNLIKE, "mutual": 0.3},
    "unlike, hard core": {"impurities": UNLIKE, "mutual": HARD_CORE},
    "unlike, exponential": {"impurities": UNLIKE, "mutual": -0.8, "same_site": "exponential"},
    "one mass, three couplings": {"impurities": [(NUCLEON, -0.5), (NUCLEON, 0.2)], "mutual": -0.1},
    "all repel": {"impurities": [(5.0, 0.3), (8.0, 0.2)], "mutual": 0.4},
    "one is free": {"impurities": [(5.0, -0.9), (8.0, 0.0)]},
    "all are free": {"impurities": [(5.0, 0.0), (8.0, 0.0)]},
    "deeply bound": {"impurities": [(5.0, -9.0), (8.0, -4.0)], "mutual": -2.0},
    "negative free factors": {"impurities": [(1.3, -0.9), (8.0, -0.4)], "mutual": 0.1},
    "two species": {"particles": [1, 1], "impurities": [(11.0, -0.2)], "bath_coupling": -0.45},
    "three species": {"particles": [1, 1, 1], "impurities": (), "bath_coupling": -0.3},
    **{
        f"smeared by {smearing}": {
            "particles": [1, 1, 1],
            "impurities": (),
            "bath_coupling": -0.1,
            "smearing": smearing,
        }
        for smearing in [(0.2, 0), (0, 0.2), (0.1, 0.3)]
    },
}


def assert_matches_lanczos(equation, system, sector):
    assert equation.applies(system, sector)
    (energy,) = equation.energies(system, sector, np.inf)
    assert energy == pytest.approx(ground_state(system, sector).energy, abs=1e-7)


@pytest.mark.parametrize("name", DIMERS)
@pytest.mark.parametrize(("dimensions", "size"), [(1, 9), (2, 6), (3, 5)])
def test_dimer(name, dimensions, size):
    system = make_system(dimensions, size, **DIMERS[name])
    for momentum in [(0, 0, 0), (1, 0, 0), (3, -2, 1)]:
        sector = Sector(momentum[:dimensions], 1 if system.has_like_impurities else None)
        assert_matches_lanczos(dimer, system, sector)


@pytest.mark.parametrize("name", TRIMERS)
@pytest.mark.parametrize(("dimensions", "size"), BOXES)
def test_trimer(name, dimensions, size):
    system = make_system(dimensions, size, **TRIMERS[name])
    sector = Sector((0,) * dimensions, 1 if system.has_like_impurities else None)
    assert_matches_lanczos(trimer, system, sector)


@pytest.mark.parametrize(
    "name", ["like, hard core", "unlike", "all repel", "smeared by (0.1, 0.3)"]
)
def test_trimer_started_from_a_smaller_box(name):
    system = make_system(2, 17, **TRIMERS[name])
    assert_matches_lanczos(
        trimer, system, Sector((0, 0), 1 if system.has_like_impurities else None)
    )


@pytest.mark.parametrize("name", [name for name in TRIMERS if "smeared" not in name])
@pytest.mark.parametrize(("dimensions", "size"), [(3, 4), (2, 7)])
def test_the_faddeev_amplitudes_give_the_state(name, dimensions, size):
    system = make_system(dimensions, size, **TRIMERS[name])
    expected = ground_state(system, Sector())
    assert trimer.gives_state(system, expected.sector)
    found = trimer.state(system, expected.basis)
    assert found / (found @ expected.amplitudes) == pytest.approx(expected.amplitudes, abs=1e-7)


def test_lanczos_takes_over_where_repulsion_lifts_three_bodies_past_a_free_level():
    system = make_system(2, 4, [1], [(300.0, 1.0), (200.0, 1.2)], 0.5, bath_mass=3.0)
    sector = Sector((0, 0))
    assert trimer.energies(system, sector, np.inf) is None
    assert solve(system, sector).energy == pytest.approx(ground_state(system, sector).energy)
    assert observables(system, sector).energy == pytest.approx(solve(system, sector).energy)


@pytest.mark.parametrize("particles", [[1], [3], [5], [14], [2, 2]])
def test_fermi_sea(particles):
    system = make_system(2, 4, particles, ())
    for momentum in product(range(3), repeat=2):
        assert_matches_lanczos(fermi_sea, system, Sector(momentum))


def test_closed_shells_far_beyond_lanczos():
    system = make_system(3, 10, [33, 7], ())
    factors = np.sort(Dispersion(system.lattice, NUCLEON).factors, axis=None)
    result = solve(system, Sector())
    assert result.sector == Sector((0, 0, 0))
    assert result.energy == pytest.approx(-300 * np.log([*factors[-33:], *factors[-7:]]).sum())


@pytest.mark.parametrize("coupling", [-1.5, -0.2, -1e-3, 0.0, 0.213011, 3.0])
@pytest.mark.parametrize(("size", "fermions"), [(7, 1), (10, 3), (9, 5), (8, 7)])
def test_bethe_ansatz_is_the_limit_of_a_vanishing_time_step(size, fermions, coupling):
    def ring(inverse_time_step):
        impurity = (NUCLEON, coupling)
        return make_system(1, size, [fermions], [impurity], inverse_time_step=inverse_time_step)

    coarse, middle, fine = (solve(ring(each), Sector()).energy for each in (2e4, 4e4, 8e4))
    limit = (8 * fine - 6 * middle + coarse) / 3
    assert bethe_energy(ring(3000.0)) == pytest.approx(limit, abs=1e-5)


def test_bethe_ansatz_for_15_fermions_on_40_sites_at_weak_and_infinite_repulsion():
    def energy(coupling):
        return bethe_energy(make_system(1, 40, [15], [(NUCLEON, coupling)], inverse_time_step=1e9))

    def free(momenta):
        return 100 * np.sum(1 - np.cos(2 * np.pi * momenta / 40)) / NUCLEON

    # To first order the impurity at rest feels the mean density.
    assert energy(1e-6) - free(np.arange(-7, 8)) == pytest.approx(100 * 1e-6 * 15 / 40, rel=1e-3)
    # Impenetrable particles have the energy of 16 free fermions with antiperiodic boundaries.
    assert energy(1e6) == pytest.approx(free(np.arange(-7.5, 8)), abs=1e-4)


def test_bethe_ansatz_refuses_what_it_does_not_solve():
    ring = make_system(1, 9, [3], [(NUCLEON, 0.2)])
    others = [
        replace(ring, bath=replace(ring.bath, particles=each)) for each in [(2,), (9,), (2, 1)]
    ]
    others += [make_system(2, 9, [3], [(NUCLEON, 0.2)]), make_system(1, 9, [3], [(5.0, 0.2)])]
    for system in (*others, make_system(1, 9, [3])):
        with pytest.raises(InputError, match="Bethe ansatz needs"):
            bethe_energy(system)
