"""Propagation and determinant ratios in a window, against products of dense matrices."""

import numpy as np
import pytest
from support.plain_steps import path_matrix, random_orbitals, random_paths
from support.systems import NUCLEON, make_system

from cython_kernels.common.matrices import OrbitalAlgebra
from cython_kernels.worldlines.window import InnerClosure, Window
from ilmc_hpc.sampling.worldlines.rules import step_rules

UNLIKE = ((11.0, -0.45), (7.0, 0.3))
SYSTEMS = {
    "one impurity": make_system(3, 4, (3,), ((NUCLEON, -0.5),)),
    "one orbital": make_system(3, 5, (1,), mutual=0.2),
    "two orbitals": make_system(3, 4, (2,), mutual=0.2),
    "out of reach": make_system(2, 16, (1,), mutual=0.2),
    "unlike": make_system(2, 5, (2,), UNLIKE, -0.3),
    "long ring": make_system(1, 60, (5,), mutual=0.4),
    "many orbitals": make_system(3, 4, (17,), mutual=0.2),
    "no orbitals": make_system(3, 3, (0,), mutual=0.2),
    "near the pole": make_system(3, 3, (3,), mutual=2.2),
}
pytestmark = [
    pytest.mark.usefixtures("vector_path"),
    pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS),
    pytest.mark.parametrize("is_complex", [False, True]),
]


def set_up(system, is_complex, longest):
    random, count = np.random.default_rng(7), system.bath.total
    window = Window(step_rules(system), OrbitalAlgebra(count, is_complex), longest, 1.0)
    return window, *random_orbitals((2, system.lattice.volume, count), is_complex, random), random


def plain_weight(system, paths, left, right):
    matrix, factor = path_matrix(system, paths)
    return factor * np.linalg.det(left.conj().T @ matrix @ right)


def test_weights_of_many_paths_in_one_window(system, is_complex):
    window, left, right, random = set_up(system, is_complex, 8)
    lines = len(system.impurities)
    paths = np.array([random_paths(window.rules.geometry, lines, 7, random) for _ in range(6)])
    expected = [plain_weight(system, each, left, right) for each in paths]
    np.testing.assert_allclose(
        InnerClosure(window).weights(right, left, paths), expected, rtol=1e-8
    )


def test_propagation_through_several_windows(system, is_complex):
    window, left, right, random = set_up(system, is_complex, 5)
    paths = random_paths(window.rules.geometry, len(system.impurities), 13, random)
    orbitals, log_weight = window.propagated(right, paths)
    found = np.exp(log_weight) * np.linalg.det(left.conj().T @ orbitals)
    assert found == pytest.approx(plain_weight(system, paths, left, right), rel=1e-8)
