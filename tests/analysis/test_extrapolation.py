import math

import numpy as np
import pytest
from support.exact_scans import PAIR, exact_energies
from support.systems import REFERENCES

from ilmc_hpc import InputError
from ilmc_hpc.analysis.extrapolation import (
    extrapolate_bound_state,
    extrapolate_powers,
    extrapolate_time_step,
)

SIZES = np.array([6.0, 7, 8, 10, 12, 14])


def test_the_time_step_extrapolates_to_nulattices_hamiltonian_energy():
    mass, rates = 938.918756, [600, 1200, 2400, 4800]
    settings = {"lattice": {"size": 3, "inverse_spacing": 98.6634902}, "bath.mass": mass}
    settings |= {"impurities.mass": mass, "impurities.bath_coupling": -0.4203281256}
    energies = exact_energies(PAIR | settings, "lattice.inverse_time_step", rates)
    published = REFERENCES["published"][0]["value"]
    assert abs(energies[-1] - published) > 0.01
    for order, tolerance in ((1, 3e-3), (2, 1e-4), (3, 1e-5)):
        limit = extrapolate_time_step(rates, energies, None, order)
        assert limit.value == pytest.approx(published, abs=tolerance)
        assert limit.p_value is None


def test_a_dimer_extrapolates_to_its_infinite_volume_energy():
    sizes, expected = [8, 10, 12, 14], REFERENCES["dimer_at_3_fm_by_L"]["infinite"]
    energies = exact_energies(PAIR, "lattice.size", sizes)
    assert abs(energies[-1] - expected) > 1e-3
    limit = extrapolate_bound_state(sizes, energies, None)
    assert limit.value == pytest.approx(expected, abs=1e-4)
    assert limit.curve(sizes) == pytest.approx(energies, abs=1e-4)
    momentum = math.sqrt(-938.92 * expected) / 100
    given = extrapolate_bound_state(sizes[1:], energies[1:], None, momentum)
    assert given.value == pytest.approx(expected, abs=1e-4)


def test_a_trimer_extrapolates_to_its_energy_in_a_large_box():
    settings, sizes = {"bath.particles": 1, "impurities.mutual_coupling": 0.2}, [10, 12, 14, 16]
    limit = extrapolate_bound_state(sizes, exact_energies(settings, "lattice.size", sizes), None)
    expected = REFERENCES["trimer_at_3_fm_by_L"]["C_II=0.2"]["25"]
    assert limit.value == pytest.approx(expected, abs=2e-4)


def test_an_unbound_pair_extrapolates_to_its_threshold():
    sizes = [10, 12, 14, 17, 20]
    settings = PAIR | {"impurities.bath_coupling": {"scattering_length": -2.0}}
    energies = exact_energies(settings, "lattice.size", sizes)
    limit = extrapolate_powers(sizes, energies, None, [3, 4, 5])
    assert limit.value == pytest.approx(0, abs=1e-4)
    leading = 4 * math.pi * -2.0 / 197.3269804 * 100**3 / 938.92  # 4 pi a / m, in MeV sites^3
    assert limit.parameters[1] == pytest.approx(leading, rel=0.02)


@pytest.mark.parametrize(
    ("extrapolate", "shape"),
    [
        (lambda *data: extrapolate_powers(*data, [1, 3]), 2 / SIZES - 30 / SIZES**3),
        (extrapolate_bound_state, -200 * np.exp(-0.5 * SIZES) / SIZES),
    ],
)
def test_errors_and_p_values_are_calibrated_on_correlated_data(extrapolate, shape):
    rng, errors = np.random.default_rng(5), np.linspace(0.005, 0.02, 6)
    covariance = np.outer(errors, errors) * (0.4 + 0.6 * np.eye(6))
    draws = rng.multivariate_normal(shape - 4, covariance, 150, method="cholesky")
    fits = [extrapolate(SIZES, values, covariance) for values in draws]
    pulls = np.array([(fit.value + 4) / fit.error for fit in fits])
    assert abs(pulls.mean()) < 4 / math.sqrt(150)
    assert pulls.std() == pytest.approx(1, abs=4 / math.sqrt(300))
    assert np.mean([fit.p_value for fit in fits]) == pytest.approx(0.5, abs=4 / math.sqrt(12 * 150))


def test_a_straight_line_has_the_textbook_error_and_a_wrong_form_is_exposed():
    limit = extrapolate_time_step([300, 600], [1.2, 1.1], [0.03, 0.02])
    assert (limit.value, limit.error) == pytest.approx((1.0, 0.05))  # 2 y2 - y1
    assert str(limit) == "1.000(50)"
    assert extrapolate_powers(SIZES, 100 / SIZES**3, 0.001, [1]).p_value < 1e-6


def test_an_exact_point_among_sampled_ones_is_passed_through():
    limit = extrapolate_powers([4, 8, 16], [2.0, 1.53, 1.22], [0.0, 0.05, 0.05], [1])
    assert limit.curve(4) == pytest.approx(2.0, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([4, 6], [1, 2, 3], 0.1, [1]), "one length"),
        (([4, 6], [1, math.nan], 0.1, [1]), "no energy yet"),
        (([4, 4], [1, 2], 0.1, [1]), "only 1 different"),
        (([4, 6], [1, 2], [0.1], [1]), "2 known errors"),
        (([4, 6], [1, 2], -0.1, [1]), "negative"),
        (([4, 6], [1, 2], [[1, 2], [2, 1]], [1]), "positive definite"),
        (([4, 6, 8], [1, 2, 3], 0.1, [1, 1]), "different"),
    ],
)
def test_bad_data_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        extrapolate_powers(*arguments)


def test_values_with_no_exponential_give_no_limit():
    with pytest.raises(InputError, match=r"no exponential|do not determine"):
        extrapolate_bound_state(SIZES, [1.0, 1.01, 0.99, 1.0, 1.01, 0.995], 0.01)
