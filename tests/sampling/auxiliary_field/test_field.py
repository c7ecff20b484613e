"""The values of the field, and their proposal."""

import math

import numpy as np
import pytest
from support.systems import make_system

from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import crowding, field_table, make_bath


def nucleons(particles, three=0.0, four=0.0, local=0.0):
    forces = {"three_body_coupling": three, "four_body_coupling": four}
    return make_system(3, 4, particles, (), bath_coupling=-0.15, smearing=(local, 0.1), **forces)


def taylor_coefficients(system, count):
    """Of exp(-alpha sum_k C_k x^k / k!), from the series of the exponential."""
    exponent = np.polynomial.Polynomial(
        [0, 0, *(-x.coupling / 3 / math.factorial(x.fermions) for x in system.bath.contacts)]
    )
    return sum(exponent**n / math.factorial(n) for n in range(count)).coef[:count]


ON_THE_BOUND = 2 * 0.15**2 / 3 - 0.1**2 / 0.15


@pytest.mark.parametrize(
    ("system", "highest"),
    [
        (nucleons((4, 4, 4, 4), local=0.1), 16),
        (nucleons((1, 1, 1), 0.5), 3),
        (nucleons((1, 1, 1), -0.02, 7.0), 3),
        (nucleons((5, 5, 5, 5), 0.04, -0.01), 4),
        (nucleons((1, 1, 1, 1), 0.1, ON_THE_BOUND), 4),
        (nucleons((2, 1, 1, 1), 0.02, local=0.1), 5),
        (nucleons((2, 2, 2, 2), 0.002, local=0.1), 8),
        # Positive weights allow no more than these.
        (nucleons((4, 4, 4, 4), 0.03, local=0.1), 5),
        (nucleons((4, 4, 4, 4), 0.1, 1.0001 * ON_THE_BOUND, local=0.1), 4),
    ],
)
def test_the_field_has_the_moments_that_the_contacts_ask_for(system, highest):
    table = field_table(system)
    moments = [table.weights @ (table.strength * table.nodes) ** k for k in range(highest + 1)]
    expected = taylor_coefficients(system, highest + 1) * np.cumprod([1, *range(1, highest + 1)])
    assert highest <= crowding(system)
    assert table.weights.min() > 0
    np.testing.assert_allclose(moments, expected, rtol=1e-7, atol=1e-12)


def test_the_metropolis_factor_undoes_the_bias_of_a_proposal():
    system = make_system(1, 3, (1, 1, 1, 1), (), bath_coupling=-0.6)
    bath, table, stream = make_bath(system), field_table(system), np.random.PCG64(5)
    left, right = np.random.default_rng(0).random((2, 3, 1, 4))
    old_field = np.ones(3, np.uint8)
    draws = [bath.proposed(left, right, old_field, stream)[1:] for _ in range(20_000)]
    fields, factors = np.array([each for each, _ in draws]), np.exp([each for _, each in draws])
    assert table.nodes[fields].mean() > 0.3
    reweighted = [np.average(fields[:, 0] == value, weights=factors) for value in range(3)]
    np.testing.assert_allclose(reweighted, table.weights, atol=0.02)
