"""One stage of a job. A limit or a fit chooses its next finite points when a stage is finished."""

from dataclasses import dataclass, field

from ilmc_hpc.job import Point
from ilmc_hpc.storage.schema import Derived


@dataclass(frozen=True)
class Stage:
    points: tuple[Point, ...]  # to sample, each to its own target
    derived: Derived = field(default_factory=Derived)  # stored with them as it is
