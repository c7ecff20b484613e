import numpy as np
from numpy.typing import NDArray

class Geometry:
    dimensions: int
    size: int
    volume: int
    orbit_count: int
    step_count: int
    steps: NDArray[np.intc]
    orbits: NDArray[np.intc]
    orbit_sites: NDArray[np.intp]
    def __init__(self, dimensions: int, size: int) -> None: ...
    def spread(
        self, profiles: NDArray[np.float64], hop: float, steps: int
    ) -> NDArray[np.float64]: ...
    def propagator(self, hop: float, steps: int) -> NDArray[np.float64]: ...

class FreeWalk:
    stay: float
    hop: float
    def __init__(self, geometry: Geometry, hop: float, longest: int) -> None: ...
    def redraw(
        self, path: NDArray[np.intc], keep_end: bool, bit_generator: np.random.BitGenerator
    ) -> None: ...
