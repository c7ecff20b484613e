"""A fit as text: its plan, its steps and its result."""

import math
from typing import TYPE_CHECKING

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.display.streams import note
from ilmc_hpc.display.text import columns, counted
from ilmc_hpc.fits.result import FitResult
from ilmc_hpc.job.couplings import number_in
from ilmc_hpc.job.wording import shown_key, toml_text
from ilmc_hpc.storage.fit_schema import FitRecord, FittedDatum, FittedParameter

if TYPE_CHECKING:
    from ilmc_hpc.fits.plan import Plan


class FitProgress:
    """A line on standard error for each place that the fit reaches."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown, self._last = is_shown, ""

    def __call__(self, record: FitRecord) -> None:
        place = ", ".join(f"{each.name} = {each.value:.5g}" for each in record.parameters)
        if self._is_shown and place != self._last:
            note(f"Fitting near {place}")
        self._last = place


def plan_text(plan: "Plan") -> str:
    """What `ilmc check` prints."""
    parameters = plan.fit.parameters
    starts = [(each.name, toml_text(each.written)) for each in parameters]
    rows = [("datum", "quantity", "value", "method", "to an error of", "depends on")]
    for datum, row in zip(plan.fit.data, plan.rows, strict=True):
        measured = "predicted" if datum.value is None else _measured(datum.value, datum.error)
        need = math.hypot(*(source.need for source in row.terms if not source.is_noiseless))
        precision = "that of its run" if any(source.finest is None for source in row.terms) else ""
        precision = precision or (f"{need:.2g}" if need else "")
        acting = ", ".join(parameters[index].name for index in sorted(row.parameters))
        method = plan.method_of(row) + ", as a limit" * bool(datum.point.limit_keys)
        rows.append((shown_key(datum.name), datum.quantity, measured, method, precision, acting))
    data = sum(datum.value is not None for datum in plan.fit.data)
    verdict = (
        f"The input is valid: a fit of {counted(len(parameters), 'parameter')} to "
        f"{counted(data, 'value')}, with {counted(len(plan.rows) - data, 'prediction')}."
    )
    return "\n\n".join([columns([("parameter", "start"), *starts]), columns(rows), verdict])


def fit_text(fit: FitResult) -> str:
    heading = ("datum", "quantity", "model", "measured", "method", "warnings")
    paragraphs = [_parameter_table(fit), columns([heading, *map(_datum_row, fit.data)])]
    if fit.chi_squared is not None:
        freedom = counted(fit.degrees_of_freedom, "degree")
        paragraphs.append(f"chi^2 = {fit.chi_squared:.2f} for {freedom} of freedom.")
    warnings = [f"{warning.code}: {warning.message}" for warning in fit.warnings]
    warnings += [
        f"{warning.code}, of {shown_key(datum.name)}: {warning.message}"
        for datum in fit.data
        for warning in datum.warnings
    ]
    if not fit.finished:
        warnings.append(
            fit.record.failure
            or "The fit is unfinished, and these numbers are those of its last step. The same "
            "command goes on."
        )
    return "\n\n".join(filter(None, [*paragraphs, "\n".join(warnings)]))


def _parameter_table(fit: FitResult) -> str:
    parameters, covariance = list(fit.parameters.values()), fit.covariance
    rows = []
    for index, each in enumerate(parameters):
        correlations = [
            f"{covariance[index, before] / (each.error * (other.error or 1)):+z.3f}"
            for before, other in enumerate(parameters[:index])
            if each.error and other.error is not None
        ]
        rows.append((each.name, _written_with_error(each), " ".join(correlations)))
    has_correlations = any(row[-1] for row in rows)
    return columns([("parameter", "value", "correlations" * has_correlations), *rows])


def _written_with_error(parameter: FittedParameter) -> str:
    """As in { dimer_energy = -2.22(3) }."""
    text, written = format_value(parameter.value, parameter.error), parameter.written
    if not parameter.error:  # a coupling in MeV^-2 has no digits within six decimals
        text = f"{parameter.value:.7g}"
    number = number_in(written)
    if number is None:
        return toml_text(written)
    text = f"{text} {number.unit}".rstrip()
    return f"{number.name} = {text}" if number.name else text


def _datum_row(datum: FittedDatum) -> tuple[str, ...]:
    return (
        shown_key(datum.name),
        f"{datum.quantity} ({datum.unit})" if datum.unit else datum.quantity,
        format_value(datum.value, datum.error),
        "" if datum.measured is None else _measured(datum.measured, datum.measured_error),
        datum.method,
        " ".join(dict.fromkeys(warning.code for warning in datum.warnings)),
    )


def _measured(value: float, error: float | None) -> str:
    return format_value(value, error) if error else f"{value:.10g}"
