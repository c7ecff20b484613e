from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.chain import FieldChain
from cython_kernels.auxiliary_field.ends import PathEnd

class SeparationChain(FieldChain):
    def __init__(
        self,
        end: PathEnd,
        impurities: Any,
        at_rest: Any,
        jastrow: NDArray[np.float64],
        steps: int,
        margin: int,
        window: int,
        excursion: int,
        visits: int,
    ) -> None: ...
