from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.auxiliary_field.ends import PathEnd

class SummedEnd(PathEnd):
    def __init__(
        self,
        bath: FieldBath,
        impurities: Any,
        trial: Any,
        phases: NDArray[np.float64],
        contact: Sequence[tuple[int, float]],
        crowded: tuple[float, float],
    ) -> None: ...
