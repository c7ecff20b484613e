"""What a point measured beside its energy: numbers, and functions of a distance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.statistics.observables import estimate_means
from ilmc_hpc.storage import StoredPoint

_MEAN_SQUARE, _ROOT = "mean_square_separation", "rms_separation"
_UNITS = {  # by the part of the name before a dot
    "separation": "probability",
    _MEAN_SQUARE: "fm^2",
    _ROOT: "fm",
    "bath_density": "fermions per site",
    "contact": "MeV per lattice unit",
}
_MOST_POSITIONS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Observable:
    """A number has no `positions` and one entry in each array. What is not known is NaN."""

    name: str
    unit: str
    positions: NDArray[np.float64] | None  # distances in fm
    values: NDArray[np.float64]
    errors: NDArray[np.float64]
    warnings: tuple[ResultWarning, ...] = ()

    def __str__(self) -> str:
        return "\n".join(self.lines())

    @property
    def value(self) -> float:
        """Of a number."""
        return self.values.item()

    @property
    def error(self) -> float:
        return self.errors.item()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def is_shown(self) -> bool:
        """Tables and figures leave out a mean square, since they have its root."""
        return self.name != _MEAN_SQUARE

    def lines(self) -> list[str]:
        """For people: of a function only the shortest distances."""
        if not self.is_shown:
            return []
        texts = list(map(format_value, self.values.tolist(), self.errors.tolist()))
        doubts = "".join(f" [{each.code}]" for each in self.warnings)
        if self.positions is None:
            return [f"{self.name} = {texts[0]} {self.unit}".rstrip() + doubts]
        rows = [f"  {x:6.2f} fm  {text}" for x, text in zip(self.positions, texts, strict=True)]
        if (hidden := len(rows) - _MOST_POSITIONS_SHOWN) > 1:
            rows[-hidden:] = [f"  and {hidden} more distances, in the JSON and the figure"]
        return [f"{self.label}:{doubts}", *rows]

    def as_dict(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "positions": None if self.positions is None else self.positions.tolist(),
            "value": self.value if self.positions is None else self.values.tolist(),
            "error": self.error if self.positions is None else self.errors.tolist(),
            "warnings": [{"code": each.code, "message": each.message} for each in self.warnings],
        }


def observables_of(point: StoredPoint) -> dict[str, Observable]:
    """Empty until a chain has started."""
    found = {}
    is_first_release = point.plan is not None and point.plan.revision == 1
    for measured in point.plan.observables if point.plan and point.bins else ():
        name = measured.name
        means = estimate_means(point.observable_bins(name), trusts_window=is_first_release)
        unit = _UNITS.get(name.partition(".")[0], "")
        positions = np.array(measured.positions, dtype=np.float64) if measured.positions else None
        found[name] = Observable(name, unit, positions, means.values, means.errors, means.warnings)
        if name == _MEAN_SQUARE:
            found[_ROOT] = _root_of(found[name])
    return found


def _root_of(square: Observable) -> Observable:
    root = math.sqrt(square.value) if square.value > 0 else math.nan  # signs can make it negative
    values, errors = np.array([root]), square.errors / (2 * root)
    return replace(square, name=_ROOT, unit=_UNITS[_ROOT], values=values, errors=errors)
