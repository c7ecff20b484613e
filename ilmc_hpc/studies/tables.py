"""Numbers with errors, and tables of them as text."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tabulate import tabulate

import ilmc_hpc as ilmc


@dataclass(frozen=True)
class Value:
    value: float
    error: float = 0.0
    warnings: tuple[str, ...] = ()  # the codes of the runs that it rests on

    def __str__(self) -> str:
        return ilmc.format_value(self.value, self.error) if self.error else f"{self.value:.4f}"

    def __neg__(self) -> "Value":
        return Value(-self.value, self.error, self.warnings)

    def __sub__(self, other: "Value | float") -> "Value":
        """The errors add in quadrature, so the two values must be independent."""
        other = other if isinstance(other, Value) else Value(other)
        codes = tuple(dict.fromkeys(self.warnings + other.warnings))
        return Value(self.value - other.value, math.hypot(self.error, other.error), codes)

    @property
    def sign(self) -> int:
        """1 or -1, or else 0 if the value is within three errors of zero."""
        return int(self.value > 3 * self.error) - int(self.value < -3 * self.error)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    return tabulate(cells, header, tablefmt="github", disable_numparse=True)


def csv_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
