import numpy as np
from numpy.typing import NDArray

from cython_kernels.continuous_time.pairs import PairedEnd

class Cloud:
    factors: NDArray[np.float64]
    orbitals: NDArray[np.float64]
    def __init__(self, end: PairedEnd, coupling: float, hop: float) -> None: ...
    def local_energy(self, site: int) -> float: ...
