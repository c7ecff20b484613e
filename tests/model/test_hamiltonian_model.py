"""Tuning and validity without a time step."""

import math

import pytest
from scipy.special import gamma
from support.systems import NUCLEON, make_system

from ilmc_hpc.model.couplings import UNITARY, DimerEnergy, ScatteringLength, TrimerEnergy
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.positive_field import check_positive_field
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import HARD_CORE, Bath
from ilmc_hpc.model.tuning import tune, tune_bath, tune_impurity
from ilmc_hpc.model.validity import check_system

PLAIN = Bath((1, 1), NUCLEON)
WATSON = math.sqrt(6) / (32 * math.pi**3) * math.prod(gamma(n / 24) for n in (1, 5, 7, 11))


@pytest.mark.parametrize("fm", [math.inf, 3.0, -5.0, 0.3])
def test_scattering_lengths_follow_from_watsons_integral(fm):
    expected = -1 / (NUCLEON * (WATSON / 6 - HBAR_C / 100 / (4 * math.pi * fm)))
    found = tune_bath(ScatteringLength(fm), Lattice(inverse_time_step=math.inf), PLAIN)
    assert found == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("mev", [-1e-3, -2.2, -1e5])
def test_a_dimer_on_a_line_has_a_closed_form(mev):
    hopping = 1 / NUCLEON  # of the relative motion
    expected = -math.sqrt((2 * hopping - mev / 100) ** 2 - 4 * hopping**2)
    found = tune_bath(DimerEnergy(mev), Lattice(1, 10, 100.0, math.inf), PLAIN)
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("form", [UNITARY, DimerEnergy(-2.2), TrimerEnergy(-8.5, 6)])
@pytest.mark.parametrize("smearing", [Smearing(), Smearing(0.1, 0.2)])
@pytest.mark.parametrize("kinetic", ["nearest", "improved"])
def test_every_tuning_is_that_of_a_tiny_step(form, smearing, kinetic):
    bath = Bath((1, 1, 1), NUCLEON, 0.0, smearing.local, smearing.non_local, kinetic, 0.01)

    def couplings(inverse_time_step):
        lattice = Lattice(inverse_time_step=inverse_time_step)
        return [
            tune_bath(form, lattice, bath),
            tune_impurity(form, lattice, 11.0, bath, smearing),
            tune(form, lattice, (11.0, 7.0), bath, "exponential", smearing),
        ]

    assert couplings(math.inf) == pytest.approx(couplings(1e11), rel=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"bath_mass": 0.1},
        {"mutual": 50.0},
        {"mutual": -500.0, "same_site": "exponential"},
        {"impurities": [(NUCLEON, 50.0)]},
        {"particles": (1, 1, 1), "three_body_coupling": 50.0},
    ],
)
def test_what_is_too_strong_for_a_step_is_valid(keys):
    with pytest.raises(InputError, match="inverse_time_step"):
        check_system(make_system(**keys))
    check_system(make_system(inverse_time_step=math.inf, **keys))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mutual": 1e9}, 'write "hard-core"'),
        ({"impurities": [(NUCLEON, HARD_CORE)]}, 'cannot be "hard-core"'),
        ({"bath_mass": 1e14}, "Lower the mass"),
    ],
)
def test_what_rounding_would_spoil_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        check_system(make_system(inverse_time_step=math.inf, **keys))


def test_a_three_body_force_alone_has_no_positive_field():
    system = make_system(particles=(1,) * 4, three_body_coupling=0.1, inverse_time_step=math.inf)
    with pytest.raises(InputError, match="without an attractive"):
        check_positive_field(system)


def test_free_fermions_have_the_sum_of_their_kinetic_energies():
    system = make_system(1, 4, (3, 1), (), inverse_time_step=math.inf, twist=(0.5,))
    low, high = ((1 - math.cos(angle)) / NUCLEON for angle in (math.pi / 4, 3 * math.pi / 4))
    assert system.free_bath_energy == pytest.approx(100 * (3 * low + high))
