from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cython_kernels.auxiliary_field.bath import FieldBath

class PathEnd:
    bath: FieldBath
    momenta: int
    terms: int
    def __init__(
        self, bath: FieldBath, impurities: Any, terms: Sequence[Any], phases: NDArray[np.float64]
    ) -> None: ...
    def measured(
        self,
        arrivals: NDArray[np.float64],
        sites: NDArray[np.intc],
        bit_generator: np.random.BitGenerator,
    ) -> NDArray[np.float64]: ...
    def surveyed(
        self,
        orbitals: NDArray[np.float64],
        a: int,
        b: int,
        index: int,
        bit_generator: np.random.BitGenerator,
    ) -> tuple[NDArray[np.intc], NDArray[np.float64], NDArray[np.float64]]: ...
