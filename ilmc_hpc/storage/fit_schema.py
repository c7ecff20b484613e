"""The record of a fit, under the rules of `schema`. Its numbers are in the job's units."""

from dataclasses import dataclass
from typing import Any

from ilmc_hpc.model.problems import ResultWarning


@dataclass(frozen=True)
class Evaluation:
    """One quantity at one point, as it was when it had first been computed to one target."""

    key: str  # a digest of the point, the quantity, the method and the target
    value: float | None  # None if there is none, for the reason in `refusal`
    error: float = 0.0
    systematic_error: float = 0.0  # the part of `error` that neighbouring points share
    warnings: tuple[ResultWarning, ...] = ()
    refusal: str = ""
    unit: str = ""


@dataclass(frozen=True)
class FittedParameter:
    """The number in a key's written form, or a parameter that the fit itself names."""

    name: str
    value: float
    error: float | None  # None until the data's slopes are known
    written: Any  # as in an input, such as { scattering_length = 3.1 }


@dataclass(frozen=True)
class FittedDatum:
    """A measurement with the model's value for it, or a prediction. Unknown numbers are None."""

    name: str
    quantity: str
    unit: str
    method: str
    measured: float | None
    measured_error: float | None
    value: float | None = None
    error: float | None = None  # from all sources, with their correlations
    fit_error: float | None = None  # from the covariance of the parameters alone
    computing_error: float | None = None  # from sampling and limits, at fixed parameters
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class FitRecord:
    """The best fit so far, and every evaluation that has led to it."""

    parameters: tuple[FittedParameter, ...] = ()
    data: tuple[FittedDatum, ...] = ()
    covariance: tuple[tuple[float, ...], ...] = ()  # of the parameters
    data_covariance: tuple[tuple[float, ...], ...] = ()  # of the model's values
    chi_squared: float | None = None
    finished: bool = False
    failure: str = ""  # why the fit has no result, if it has given up
    warnings: tuple[ResultWarning, ...] = ()
    evaluations: tuple[Evaluation, ...] = ()
