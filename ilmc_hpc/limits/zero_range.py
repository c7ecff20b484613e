"""The lowest energy of two partners with a contact force in a periodic box, by Lüscher's formula.

Their relative momentum is i u / L. With gamma their binding momentum, or in three dimensions their
inverse scattering length, u follows from I, the sum of the free propagator over the box's images:

    1D: gamma L = u / (1 + 2 u I)     2D: gamma L = u exp(-2 pi I)     3D: gamma L = u - 4 pi I
"""

import math
from functools import cache

import numpy as np

from ilmc_hpc.analysis.fit_data import Vector

_DECAYS = np.concatenate([np.geomspace(0.02, 2, 600, endpoint=False), np.arange(2, 60, 0.02)])
_LOG_TIME_STEP = 0.1


def box_shift(inverse_length: Vector, sizes: Vector, dimensions: int) -> Vector:
    """p^2 in the box less p^2 in infinite volume, in lattice units. A size may be infinite."""
    products, logarithms = _table(dimensions)
    is_finite = np.isfinite(sizes)
    sizes = np.where(is_finite, sizes, 1.0)
    found = np.interp(np.arcsinh(inverse_length * sizes), products, logarithms)
    return np.asarray(-np.exp(found) / sizes**2 * is_finite)


@cache
def _table(dimensions: int) -> tuple[Vector, Vector]:
    """asinh(gamma L), and the logarithm of -L^2 times the shift."""
    u, images = _DECAYS, _image_sum(dimensions)
    if dimensions == 1:
        excess = 2 * u**2 * images / (1 + 2 * u * images)  # u - gamma L, with all its digits
    elif dimensions == 2:
        excess = -u * np.expm1(-2 * math.pi * images)
    else:
        excess = 4 * math.pi * images
    return np.arcsinh(u - excess), np.log(np.where(excess < u, excess * (2 * u - excess), u**2))


def _image_sum(dimensions: int) -> Vector:
    """The integral over t of exp(-u^2 t) times the heat kernel of all images."""
    times = np.exp(np.arange(-8, 12, _LOG_TIME_STEP))
    n = np.arange(1, 13)[:, None]
    # The images along one axis, over the box itself. At long times they are summed as waves.
    near = 2 * np.exp(-(n**2) / (4 * times)).sum(axis=0)
    beside = np.where(times < 1, near, np.sqrt(4 * math.pi * times) - 1)
    kernel = np.expm1(dimensions * np.log1p(beside)) / (4 * math.pi * times) ** (dimensions / 2)
    return np.asarray(np.exp(-np.outer(_DECAYS**2, times)) @ (kernel * times) * _LOG_TIME_STEP)
