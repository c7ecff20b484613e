from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.matrices import OrbitalAlgebra

class Terms:
    count: int
    algebra: OrbitalAlgebra
    def __init__(
        self,
        algebra: OrbitalAlgebra,
        coefficients: NDArray[Any],
        tables: NDArray[np.int64],
        rows: NDArray[np.int64],
        signs: NDArray[np.float64],
        amplitudes: NDArray[Any],
        turns: NDArray[np.complex128] | None = None,
        local_count: int = 0,
    ) -> None: ...
