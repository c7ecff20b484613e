from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.orbitals import SlaterAlgebra
from cython_kernels.common.walks import Geometry

class FieldBath(SlaterAlgebra):
    values: int
    def __init__(
        self,
        geometry: Geometry,
        counts: Sequence[int],
        are_alike: bool,
        dispersion: Any,
        smearing: Any,
        table: Any,
    ) -> None: ...
    def stepped(
        self, orbitals: NDArray[np.float64], field: NDArray[np.uint8], repeats: int = 1
    ) -> NDArray[np.float64]: ...
    def proposed(
        self,
        left: NDArray[np.float64],
        right: NDArray[np.float64],
        old_field: NDArray[np.uint8],
        bit_generator: np.random.BitGenerator,
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8], float]: ...
