"""A limit as users see it: a point like any other, with the finite points behind it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ilmc_hpc.analysis.results import PointResult
from ilmc_hpc.storage.limit_schema import ENERGY, LimitRecord


@dataclass(frozen=True, kw_only=True)
class LimitResult(PointResult):
    """`system` and `state` are those of the member that is nearest to the limit."""

    record: LimitRecord = field(repr=False)
    members: tuple[PointResult, ...] = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        points = [member.as_dict() for member in self.members]
        return super().as_dict() | {"limit": asdict(self.record) | {"points": points}}


def limit_result(
    parameters: dict[str, Any],
    label: str,
    record: LimitRecord,
    members: Sequence[PointResult],
    finished: bool,
) -> PointResult:
    """There must be a member, but none needs a result yet."""
    energy = next((value for value in record.values if value.name == ENERGY), None)
    return LimitResult(
        parameters,
        members[-1].system,
        members[-1].state,
        energy.value if energy else None,
        math.hypot(energy.statistical_error, energy.systematic_error) if energy else None,
        label,
        finished=finished,
        warnings=record.warnings,
        record=record,
        members=tuple(members),
    )
