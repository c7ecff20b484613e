from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Expansion:
    def __init__(
        self, steps: Sequence[tuple[int, int, int, int]], results: Sequence[int]
    ) -> None: ...
    def values(self, elements: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def derivatives(
        self, elements: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...
