from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Species:
    def __init__(
        self,
        waves: NDArray[np.float64],
        energies: NDArray[np.float64],
        count: int,
        shifts: Sequence[float],
        most: int,
    ) -> None: ...
