from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

CHUNK: int

class DensityProducts:
    def __init__(
        self,
        neighbours: NDArray[np.int64],
        densities: Sequence[tuple[int, int, float]],
        products: Sequence[tuple[int, float, Sequence[int]]],
    ) -> None: ...
    def fill(
        self, left: NDArray[np.float64], right: NDArray[np.float64], elements: NDArray[np.float64]
    ) -> None: ...
    def gradient(
        self, left: NDArray[np.float64], right: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...
