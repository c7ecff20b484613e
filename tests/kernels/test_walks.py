import numpy as np
import pytest
from scipy.stats import chisquare
from support.plain_steps import free_matrix

from cython_kernels.common.walks import FreeWalk, Geometry
from cython_kernels.worldlines.sweeps import stretch_borders


@pytest.mark.parametrize(("dimensions", "size"), [(1, 7), (2, 4), (3, 5)])
def test_propagator(dimensions, size):
    geometry, matrix = Geometry(dimensions, size), free_matrix(dimensions, size, 0.04)
    expected = np.array([np.linalg.matrix_power(matrix, steps)[0] for steps in range(9)]).T
    np.testing.assert_allclose(geometry.propagator(0.04, 8)[geometry.orbits], expected, rtol=1e-13)


@pytest.mark.parametrize("keep_end", [False, True])
def test_redrawn_paths_have_the_free_distribution(keep_end):
    walk, matrix = FreeWalk(Geometry(2, 3), 0.1, 4), free_matrix(2, 3, 0.1)
    stream, counts = np.random.PCG64DXSM(1), np.zeros((9, 9))
    for _ in range(40_000):
        path = np.array([0, 0, 1, 4], np.intc)
        walk.redraw(path, keep_end, stream)
        counts[path[1], path[2]] += 1
    chances = matrix[0, :, None] * matrix * (matrix[:, 4] if keep_end else 1)
    chances /= chances.sum()
    assert not counts[chances == 0].any()
    assert chisquare(counts[chances > 0], counts.sum() * chances[chances > 0]).pvalue > 1e-4
    assert np.abs(counts / counts.sum() - chances).max() < 0.01


@pytest.mark.parametrize(
    ("longest", "last"), [(4, 4), (5, 4), (9, 9), (9, 5), (58, 57), (75, 18), (75, 75)]
)
def test_any_two_stretches_fit_into_a_window(longest, last):
    for time_steps in range(1, 400):
        borders = stretch_borders(time_steps, longest, last)
        assert len(borders) % 2 == 0
        assert np.array_equal(borders, time_steps - borders[::-1])
        assert np.diff(borders).min() > 0
        assert max(borders[2:] - borders[:-2], default=time_steps) <= longest
        assert borders[:3][-1] <= last
