"""A fit as users see it."""

import os
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.analysis.tables import json_text
from ilmc_hpc.model.problems import InputError, ResultWarning
from ilmc_hpc.storage import read_output
from ilmc_hpc.storage.fit_schema import FitRecord, FittedDatum, FittedParameter

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FitResult:
    """In the job's units. Until it is `finished`, its numbers are those of the last step."""

    record: FitRecord = field(repr=False)
    #: Whether a signal asked this run to stop. It may have finished all the same.
    signalled: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        named: list[FittedParameter | FittedDatum] = [*self.record.parameters, *self.data]
        lines = [f"{each.name} = {format_value(each.value, each.error)}" for each in named]
        return "\n".join(lines + ["(unfinished)"] * (not self.finished))

    __repr__ = __str__

    @property
    def parameters(self) -> dict[str, FittedParameter]:
        """By name, each with its `value`, its `error`, and the form `written` in an input."""
        return {parameter.name: parameter for parameter in self.record.parameters}

    @property
    def covariance(self) -> NDArray[np.float64]:
        """Of the parameters, in their order."""
        return _covariance(self.record.covariance, self.record.parameters)

    @property
    def data(self) -> tuple[FittedDatum, ...]:
        """In the input's order, each with its `name`, and the model's `value` and `error`."""
        return self.record.data

    @property
    def data_covariance(self) -> NDArray[np.float64]:
        """Of the model's values, for the error of a difference of two."""
        return _covariance(self.record.data_covariance, self.data)

    @property
    def chi_squared(self) -> float | None:
        return self.record.chi_squared

    @property
    def degrees_of_freedom(self) -> int:
        return sum(datum.measured is not None for datum in self.data) - len(self.parameters)

    @property
    def finished(self) -> bool:
        return self.record.finished

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """Of the fit itself. Each datum has those of its runs."""
        return self.record.warnings

    def to_json(self) -> str:
        """What `ilmc fit --json` prints."""
        parameters: dict[str, Any] = {
            name: {"value": each.value, "error": each.error, "written": each.written}
            for name, each in self.parameters.items()
        }
        return json_text(
            {
                "parameters": parameters,
                "covariance": self.covariance.tolist(),
                "chi_squared": self.chi_squared,
                "degrees_of_freedom": self.degrees_of_freedom,
                "data": [asdict(datum) for datum in self.data],
                "data_covariance": self.data_covariance.tolist(),
                "finished": self.finished,
                "failure": self.record.failure or None,
                "warnings": [asdict(warning) for warning in self.warnings],
            }
        )

    def draw(self) -> "Figure":
        """The model's values beside the data."""
        from ilmc_hpc.fits.figure import draw_fit  # matplotlib is slow to load

        return draw_fit(self.record)


def load_fit(path: str | os.PathLike[str]) -> FitResult:
    """From the last checkpoint, also of a fit that is running or has failed."""
    if (record := read_output(path, with_bins=False).fit) is None:
        raise InputError(f"{path} holds no fit. Read it with load_results.")
    return FitResult(record)


def _covariance(
    stored: tuple[tuple[float, ...], ...], named: tuple[FittedParameter | FittedDatum, ...]
) -> NDArray[np.float64]:
    """NaN where an error is not known."""
    known = np.array([np.nan if each.error is None else 1.0 for each in named])
    return np.asarray(np.outer(known, known) * (stored or np.nan))
