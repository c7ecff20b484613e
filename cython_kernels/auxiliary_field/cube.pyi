from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cython_kernels.auxiliary_field.bath import FieldBath
from cython_kernels.auxiliary_field.ends import PathEnd

class CubeEnd(PathEnd):
    def __init__(
        self,
        bath: FieldBath,
        impurities: Any,
        terms: Sequence[Any],
        phases: NDArray[np.float64],
        side: int,
        budget: int,
        samples: int,
    ) -> None: ...
    def project(self, near: NDArray[Any], far: NDArray[Any], phases: NDArray[Any]) -> None: ...

class OverlapRecord(CubeEnd):
    visits: list[tuple[int, NDArray[Any], NDArray[np.float64]]]
    def __init__(
        self,
        bath: FieldBath,
        impurities: Any,
        terms: Sequence[Any],
        phases: NDArray[np.float64],
        side: int,
    ) -> None: ...

class OverlapGradient(CubeEnd):
    duals: ArrayLike
    shares: ArrayLike
    def __init__(
        self,
        bath: FieldBath,
        impurities: Any,
        terms: Sequence[Any],
        phases: NDArray[np.float64],
        side: int,
    ) -> None: ...
    def add_term(self, term: int, bit_generator: np.random.BitGenerator) -> float: ...
