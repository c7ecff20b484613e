from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.walks import Geometry

class FieldBath:
    geometry: Geometry
    species: int
    orbitals: int
    particles: int
    values: int
    block: int
    def __init__(
        self,
        geometry: Geometry,
        counts: Sequence[int],
        hop: float,
        strength: float,
        local_smearing: float,
        nonlocal_smearing: float,
        table: Any,
    ) -> None: ...
    def checked(self, orbitals: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def stepped(
        self, orbitals: NDArray[np.float64], field: NDArray[np.uint8]
    ) -> NDArray[np.float64]: ...
    def orthonormalised(
        self, orbitals: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], float]: ...
    def proposed(
        self,
        left: NDArray[np.float64],
        right: NDArray[np.float64],
        old_field: NDArray[np.uint8],
        bit_generator: np.random.BitGenerator,
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8], float]: ...
