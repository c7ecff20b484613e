from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cython_kernels.common.walks import Geometry

class Correlator:
    def __init__(
        self, geometry: Geometry, kernels: Iterable[NDArray[np.float64]], twist: ArrayLike = ...
    ) -> None: ...
    def summed(self, values: NDArray[np.float64]) -> NDArray[np.float64]: ...
