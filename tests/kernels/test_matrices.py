import numpy as np
import pytest
from support.plain_steps import random_orbitals

from cython_kernels.common.matrices import OrbitalAlgebra

pytestmark = [
    pytest.mark.usefixtures("vector_path"),
    pytest.mark.parametrize("is_complex", [False, True]),
]


@pytest.mark.parametrize("count", [0, 1, 2, 3, 7, 33])
def test_overlap_and_orthonormalisation(count, is_complex):
    left, right = random_orbitals((2, 64, count), is_complex, np.random.default_rng(count))
    algebra = OrbitalAlgebra(count, is_complex)
    expected = np.linalg.det(left.conj().T @ right)
    assert algebra.overlap(left, right) == pytest.approx(expected, rel=1e-11)

    unit, log_norm = algebra.orthonormalised(right)
    np.testing.assert_allclose(unit.conj().T @ unit, np.eye(count), atol=1e-13)
    assert np.exp(log_norm) * algebra.overlap(left, unit) == pytest.approx(expected, rel=1e-11)


def test_nearly_parallel_orbitals_keep_their_determinant(is_complex):
    left, right = random_orbitals((2, 64, 3), is_complex, np.random.default_rng(5))
    mixing = np.array([[1, 1, 1], [0, 1e-9, 0], [0, 0, 1e-9]])
    unit, log_norm = OrbitalAlgebra(3, is_complex).orthonormalised(right @ mixing)
    expected = 1e-18 * np.linalg.det(left.conj().T @ right)
    found = np.exp(log_norm) * np.linalg.det(left.conj().T @ unit)
    assert found == pytest.approx(expected, rel=1e-5, abs=0)
    assert np.linalg.cond(unit) < 1e3
