import numpy as np
from numpy.typing import ArrayLike, NDArray

from cython_kernels.common.walks import Geometry

class Basis:
    geometry: Geometry
    lines: int
    local_count: int
    wave_count: int
    first_wave: int
    size: int
    local_functions: ArrayLike
    wave_laplacian: NDArray[np.float64]
    waves: ArrayLike
    def __init__(
        self,
        geometry: Geometry,
        lines: int,
        profiles: NDArray[np.float64],
        shapes: NDArray[np.float64],
        momenta: NDArray[np.int64],
    ) -> None: ...
