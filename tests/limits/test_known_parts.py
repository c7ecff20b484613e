"""What a limit knows without a fit: Lüscher's tail, thresholds, and the particle-hole ansatz."""

import math

import numpy as np
import pytest
from support.known_limits import MASS, solved

import ilmc_hpc as ilmc
from ilmc_hpc.limits import particle_hole
from ilmc_hpc.limits.break_up import into_dimers
from ilmc_hpc.limits.particle_hole import Continuum
from ilmc_hpc.limits.zero_range import box_shift

PAIR = {"bath.particles": 1, "impurities.count": 1, "lattice.inverse_time_step": "infinite"}


def point_of(settings):
    return ilmc.make_job(settings).points[0]


def test_the_unitary_pair_is_at_the_root_of_the_zeta_function():
    shift = box_shift(np.zeros(1), np.array([7.0, math.inf]), 3)
    assert shift * (7 / (2 * math.pi)) ** 2 == pytest.approx([-0.0959007, 0], abs=2e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_tail_is_that_of_a_shallow_dimer_on_the_lattice(dimensions):
    binding, size = 0.02, 60
    settings = {"lattice.size": size, "lattice.dimensions": dimensions}
    settings |= {"impurities.bath_coupling": {"dimer_energy": -binding}}
    kappa = math.sqrt(MASS * binding) / 100
    expected = 100**2 / MASS * box_shift(np.array(kappa), np.array([size]), dimensions)[0]
    assert solved(PAIR | settings).energy + binding == pytest.approx(expected, rel=0.03)


DIMERS = {
    "bath.mutual_coupling": {"dimer_energy": -2.0},
    "impurities.bath_coupling": {"dimer_energy": -3.0},
    "impurities.mutual_coupling": {"dimer_energy": -5.0},
}


@pytest.mark.parametrize(
    ("settings", "threshold"),
    [
        ({"bath.particles": 1, "impurities.count": 1}, 0),
        ({"bath.particles": 4, "impurities.count": 1}, -3),
        ({"bath.particles": 1}, -5),
        ({"bath.particles": 1, "state.exchange": -1}, -3),
        ({"bath.particles": 2}, -6),
        ({"bath.particles": [1, 1]}, -7),
        ({"bath.particles": [3, 2], "impurities.count": 1}, -7),
        ({"bath.particles": [2, 2], "impurities.count": 0, "state.irrep": "T1-"}, math.inf),
    ],
)
def test_the_threshold_is_the_lowest_way_to_form_dimers(settings, threshold):
    point = point_of(DIMERS | settings)
    assert into_dimers(point.tune(), point.sector).threshold == pytest.approx(threshold)


@pytest.mark.parametrize(("inverse_length", "shift"), [(-1, -0.2677), (0, -0.6066), (0.5, -1.1736)])
def test_the_ansatz_has_its_known_values_in_an_infinite_sea(inverse_length, shift):
    found = particle_hole.infinite_sea_shift(Continuum(3, 1.0, inverse_length))
    assert found == pytest.approx(shift, abs=1e-4)


@pytest.mark.parametrize(("dimensions", "fermions"), [(1, 101), (2, 317), (3, 515)])
def test_large_shells_approach_the_infinite_sea(dimensions, fermions):
    continuum = Continuum(dimensions, 1.5, 0.4)
    assert fermions in particle_hole.closed_shells(fermions, dimensions)
    found = particle_hole.closed_shell_shift(continuum, fermions)
    assert found == pytest.approx(particle_hole.infinite_sea_shift(continuum), abs=2e-3)


def test_fine_lattices_approach_the_shell_in_the_continuum():
    settings = {"lattice": {"dimensions": 2, "size": 200}, "bath.particles": 5}
    settings |= {"impurities.count": 1, "impurities.mass": {"ratio": 2}, "run.energy_unit": "E_F"}
    point = point_of(settings | {"impurities.bath_coupling": {"dimer_energy": "-1.5 E_F"}})
    found = point.units.difference(particle_hole.lattice_shift(point.tune()))
    expected = particle_hole.closed_shell_shift(Continuum(2, 0.5, 1.0), 5)
    assert found == pytest.approx(expected, abs=1e-3)


def test_the_ansatz_is_exact_for_one_fermion():
    settings = {"bath.particles": 1, "impurities.count": 1, "impurities.mass": 400.0}
    found = particle_hole.lattice_shift(point_of(settings).tune())
    assert found == pytest.approx(solved(settings).energy, abs=1e-7)
