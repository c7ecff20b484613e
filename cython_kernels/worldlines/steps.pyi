from collections.abc import Sequence

from cython_kernels.common.walks import Geometry

class StepRules:
    geometry: Geometry
    lines: int
    hard_core: bool
    is_stiff: bool
    bath_hop: float
    together_factor: float
    twist: tuple[float, ...]
    def __init__(
        self,
        geometry: Geometry,
        bath_hop: float,
        hops: Sequence[float],
        stay_potentials: Sequence[float],
        together_factor: float = 1,
        together_potential: float = 0,
        twist: Sequence[float] = (),
    ) -> None: ...
