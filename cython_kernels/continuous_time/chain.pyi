from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cython_kernels.continuous_time.cloud import Cloud
from cython_kernels.continuous_time.pairs import PairedEnd
from cython_kernels.continuous_time.species import Species

class VertexChain:
    vertices: NDArray[np.void]
    counts: NDArray[np.intc]
    end_sites: NDArray[np.intc]
    cloud: Cloud
    path: NDArray[np.float64]
    cuts: NDArray[np.float64]
    jump_weights: NDArray[np.float64]
    def __init__(
        self,
        end: PairedEnd,
        windows: int,
        capacity: int,
        strength: float,
        rates: Sequence[float],
        jump_window: int = -1,
        impurity: Species | None = None,
        cloud: Cloud | None = None,
    ) -> None: ...
    def start(self, stream: np.random.BitGenerator) -> None: ...
    def advance(
        self, stream: np.random.BitGenerator, moves: NDArray[np.intc], energies: NDArray[np.float64]
    ) -> None: ...
