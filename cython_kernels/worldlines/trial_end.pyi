from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.worldlines.basis import Basis
from cython_kernels.worldlines.terms import Terms
from cython_kernels.worldlines.window import Window

class TrialEnd:
    def __init__(
        self,
        window: Window,
        basis: Basis,
        terms: Terms,
        amplitudes: NDArray[Any],
        guide: NDArray[np.float64],
        phases: NDArray[np.complex128],
    ) -> None: ...
    def orbitals(
        self, a: int, b: int, term: int
    ) -> tuple[NDArray[Any], NDArray[np.complex128]]: ...
