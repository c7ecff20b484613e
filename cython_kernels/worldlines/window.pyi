from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.common.matrices import OrbitalAlgebra
from cython_kernels.worldlines.steps import StepRules

class Window:
    longest: int
    rules: StepRules
    algebra: OrbitalAlgebra
    def __init__(
        self, rules: StepRules, algebra: OrbitalAlgebra, longest: int, orbital_growth: float
    ) -> None: ...
    def propagated(
        self, orbitals: NDArray[Any], paths: NDArray[np.intc]
    ) -> tuple[NDArray[Any], float]: ...

class InnerClosure:
    def __init__(self, window: Window) -> None: ...
    def weights(
        self, right: NDArray[Any], left: NDArray[Any], paths: NDArray[np.intc]
    ) -> NDArray[np.complex128]: ...
