from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.walks import Geometry

class Basis:
    geometry: Geometry
    lines: int
    local_count: int
    wave_count: int
    first_wave: int
    size: int
    is_twisted: bool
    links: NDArray[Any]
    local_functions: NDArray[Any]
    wave_laplacian: NDArray[np.float64]
    waves: NDArray[Any]
    def __init__(
        self,
        geometry: Geometry,
        lines: int,
        profiles: NDArray[Any],
        shapes: NDArray[np.float64],
        momenta: NDArray[np.int64],
        twist: Sequence[float] = (),
    ) -> None: ...
