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
FORMS = [
    (lambda *data: extrapolate_powers(*data, [1, 3]), lambda size: 2 / size - 30 / size**3),
    (extrapolate_bound_state, lambda size: -200 * np.exp(-0.5 * size) / size),
]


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


@pytest.mark.parametrize(("extrapolate", "shape"), FORMS)
def test_errors_and_p_values_are_calibrated_on_correlated_data(extrapolate, shape):
    rng, errors = np.random.default_rng(5), np.linspace(0.005, 0.02, 6)
    covariance = np.outer(errors, errors) * (0.4 + 0.6 * np.eye(6))
    draws = rng.multivariate_normal(shape(SIZES) - 4, covariance, 150, method="cholesky")
    fits = [extrapolate(SIZES, values, covariance) for values in draws]
    pulls = np.array([(fit.value + 4) / fit.statistical_error for fit in fits])
    assert abs(pulls.mean()) < 4 / math.sqrt(150)
    assert pulls.std() == pytest.approx(1, abs=4 / math.sqrt(300))
    assert np.mean([fit.p_value for fit in fits]) == pytest.approx(0.5, abs=4 / math.sqrt(12 * 150))


def test_a_straight_line_has_the_textbook_error_and_a_wrong_form_is_exposed():
    limit = extrapolate_time_step([300, 600], [1.2, 1.1], [0.03, 0.02])
    assert (limit.value, limit.statistical_error) == pytest.approx((1.0, 0.05))  # 2 y2 - y1
    assert limit.error**2 == pytest.approx(0.05**2 + limit.systematic_error**2)
    assert str(limit) == f"1.000({1000 * limit.error:.0f})"
    assert extrapolate_powers(SIZES, 100 / SIZES**3, 0.001, [1]).p_value < 1e-6


def test_a_form_that_the_data_confirm_has_only_its_statistical_error():
    rates = np.array([200.0, 400, 800])
    limit = extrapolate_time_step(rates, -5 + 30 / rates, 1e-6)
    assert limit.error == pytest.approx(math.sqrt(1.5) * 1e-6, rel=0.01)


@pytest.mark.parametrize("rough_size", [0.5, 5.0, 9.0, 40.0])
@pytest.mark.parametrize(("extrapolate", "shape"), FORMS)
def test_a_rough_point_changes_nothing(extrapolate, shape, rough_size):
    values = shape(SIZES) - 4 + 1e-6 * np.array([1, -1, 0, 1, 0, -1])
    alone = extrapolate(SIZES, values, 1e-6)
    rough = shape(rough_size) - 4
    error = 1e3 * abs(rough)
    fit = extrapolate([rough_size, *SIZES], [rough + error, *values], [error, *[1e-6] * 6])
    assert fit.value == pytest.approx(alone.value, abs=0.01 * alone.error)
    assert fit.error == pytest.approx(alone.error, rel=0.01)


@pytest.mark.parametrize("masked", ["sizes", "values", "errors", "covariance"])
@pytest.mark.parametrize(("extrapolate", "shape"), FORMS)
def test_a_masked_point_is_left_out(extrapolate, shape, masked):
    is_bad = SIZES == 8
    data = {"sizes": SIZES, "values": shape(SIZES) + 99 * is_bad, "errors": np.full(6, 1e-3)}
    expected = extrapolate(*(column[~is_bad] for column in data.values()))
    if masked == "covariance":
        data["errors"] = np.ma.array(1e-6 * np.eye(6), mask=is_bad | is_bad[:, None])
    else:
        data[masked] = np.ma.masked_invalid(np.where(is_bad, np.nan, data[masked]))
    fit = extrapolate(*data.values())
    assert (fit.value, fit.error) == pytest.approx((expected.value, expected.error))


def test_the_error_covers_the_limit_of_a_trimer_that_is_larger_than_its_boxes():
    settings, sizes = {"bath.particles": 1, "impurities.mutual_coupling": 0.5}, range(6, 13)
    limit = extrapolate_bound_state(sizes, exact_energies(settings, "lattice.size", sizes), None)
    # L = 35 has -4.0723, and L = 45 has -4.0670.
    assert abs(limit.value + 4.065) < 3 * limit.error < 0.6


def test_a_curve_through_every_point_has_the_error_of_its_form():
    """The unitary trimer at L = 20, which has -37.729 MeV at 1/a_t = 10^6 MeV."""
    energies, errors = [-25.3719, -29.0668, -33.1528], [0.0013, 0.0012, 0.0021]
    limit = extrapolate_time_step([200, 300, 600], energies, errors, order=2)
    assert 10 * limit.statistical_error < abs(limit.value + 37.729) < limit.error < 0.5


@pytest.mark.parametrize(("extrapolate", "shape"), FORMS)
def test_the_error_follows_the_units_and_not_the_zero_of_the_values(extrapolate, shape):
    values = shape(SIZES) + 3 / SIZES**4
    fit, other = (
        extrapolate(SIZES, values, None),
        extrapolate(1.97 * SIZES, 1e3 * values + 50, None),
    )
    assert (other.value - 50, other.error) == pytest.approx(
        (1e3 * fit.value, 1e3 * fit.error), 1e-5
    )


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
        (([4, 6], [1, 2], [[1, 0.5], [0, 1]], [1]), "not symmetric"),
        (([4, 6], [1, 2], [[1, 0], [0.5, 1]], [1]), "not symmetric"),
        (([4, 6], [1, 2], [[0, 0.5], [0.5, 1]], [1]), "positive definite"),
        (([4, 6], [1, 2], [[-1, 0], [0, 1]], [1]), "negative"),
        (([4, 6], np.ma.array([1, 2], mask=[0, 1]), 0.1, [1]), "only 1 different"),
        (([4, 6], ["-1.2(3)", 2], 0.1, [1]), "lists of numbers"),
        (([4, 6, 8], [1, 2, 3], 0.1, [1, 1]), "different"),
    ],
)
def test_bad_data_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        extrapolate_powers(*arguments)


def test_a_binding_momentum_in_mev_or_a_negative_order_is_refused():
    with pytest.raises(InputError, match="inverse units of the sizes"):
        extrapolate_bound_state(SIZES, -1 / SIZES, None, binding_momentum=45.7)
    with pytest.raises(InputError, match="whole number"):
        extrapolate_time_step(SIZES, -1 / SIZES, None, order=-1)


def test_values_with_no_exponential_give_no_limit():
    with pytest.raises(InputError, match=r"no exponential|do not determine"):
        extrapolate_bound_state(SIZES, [1.0, 1.01, 0.99, 1.0, 1.01, 0.995], 0.01)
