import numpy as np
from numpy.typing import NDArray

from cython_kernels.continuous_time.species import Species

class PairedEnd:
    def __init__(
        self,
        bath: Species,
        amplitudes: NDArray[np.float64],
        energies: NDArray[np.float64],
        coupling: float,
    ) -> None: ...
