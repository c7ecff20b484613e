"""Runs a fit on a calculator, and keeps its record up to date."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import chdtrc

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.fits import evaluating
from ilmc_hpc.fits.estimate import RESOLUTION, Estimate
from ilmc_hpc.fits.evaluating import Evaluator, StoppedError
from ilmc_hpc.fits.plan import Plan, listing
from ilmc_hpc.fits.probes import TOLERANCE, goals_for_errors, shortfall
from ilmc_hpc.fits.search import FitError, Search
from ilmc_hpc.job.wording import shown
from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.storage.fit_schema import FitRecord, FittedDatum, FittedParameter


class Calculator(evaluating.Calculator, Protocol):
    def store(self, fit: FitRecord) -> None: ...


def run_fit(
    plan: Plan, calculator: Calculator, stored: FitRecord | None, watch: Callable[[FitRecord], None]
) -> None:
    """The record that it stores is unfinished after a stop, and has a `failure` if there is no fit.

    `watch` sees the parameters whenever something new is about to be computed.
    """

    def record(estimate: Estimate | None) -> FitRecord:
        return _record(plan, search, evaluator, estimate)

    def before_computing() -> None:
        calculator.store(record(search.latest))
        watch(record(None))

    known = stored.evaluations if stored else ()
    evaluator = Evaluator(plan, calculator, known, before_computing)
    search = Search(plan.rows, evaluator)
    try:
        best = search.run()
        last = replace(record(best), finished=True, warnings=_warnings(plan, best))
    except StoppedError:
        last = record(search.latest)
    except FitError as error:
        last = record(search.latest)
        last = replace(last, failure=_failure(error, plan, last))
    calculator.store(last)


def _record(plan: Plan, search: Search, evaluator: Evaluator, best: Estimate | None) -> FitRecord:
    data = [
        FittedDatum(
            datum.name,
            datum.quantity,
            evaluator.units.get(next(iter(row.terms)), ""),
            plan.method_of(row),
            datum.value,
            datum.error,
            warnings=tuple(
                ResultWarning("no-value", search.failures[source])
                for source in row.terms
                if source in search.failures
            ),
        )
        for datum, row in zip(plan.fit.data, plan.rows, strict=True)
    ]
    position = (best or search).position.tolist()
    placed = list(zip(plan.fit.parameters, position, strict=True))
    parameters = [
        FittedParameter(each.name, each.value_at(x), None, each.written_with(each.value_at(x)))
        for each, x in placed
    ]
    record = FitRecord(tuple(parameters), tuple(data), evaluations=tuple(evaluator.known.values()))
    if best is None:
        return record

    of_position, of_rows = best.deviations()
    of_parameters = np.array([[each.slope_at(x)] for each, x in placed]) * of_position
    for index in set(best.free) - set(best.unfixed()):
        error = float(np.linalg.norm(of_parameters[index]))
        parameters[index] = replace(parameters[index], error=error)
    of_data = np.zeros((len(data), of_rows.shape[1]))
    for number, row in enumerate(best.rows):
        index = plan.rows.index(row)
        of_data[index] = of_rows[number]
        warnings = (
            each for source in row.terms for each in best.surrogates[source].nearest.warnings
        )
        data[index] = replace(
            data[index],
            value=float(best.values[number]),
            error=float(np.linalg.norm(of_rows[number])),
            fit_error=float(np.linalg.norm(best.slopes[number] @ of_position)),
            computing_error=float(best.computing_errors[number]),
            warnings=tuple(dict.fromkeys(warnings)),
        )
    return replace(
        record,
        parameters=tuple(parameters),
        data=tuple(data),
        covariance=tuple(map(tuple, (of_parameters @ of_parameters.T).tolist())),
        data_covariance=tuple(map(tuple, (of_data @ of_data.T).tolist())),
        chi_squared=best.chi_squared,
    )


def _warnings(plan: Plan, best: Estimate) -> tuple[ResultWarning, ...]:
    found, freedom = {}, int(best.is_measured.sum()) - len(best.position)
    if freedom and chdtrc(freedom, best.chi_squared) < SETTINGS.false_alarms:
        found["poor-fit"] = (
            "The model does not describe the data within their errors. The errors here assume "
            "that it does; scaled by the root of chi^2 per degree of freedom they would be "
            f"{np.sqrt(best.chi_squared / freedom):.2g} times as large."
        )
    if best.scatter > RESOLUTION * np.abs(best.values).max():
        found["errors-from-scatter"] = (
            "The data without an error cannot all be met. They were given the error "
            f"{best.scatter:.2g} that their misses show, which for an observable is relative."
        )
    if wide := np.flatnonzero(best.widths > 1).tolist():
        found["weakly-fixed"] = (
            f"The data hardly fix {listing(plan.fit.parameters, wide)}. The model is not linear "
            "over so wide a range, so the errors are rough."
        )
    rough = [
        shown(source.name)
        for source, surrogate in best.surrogates.items()
        if not source.is_noiseless
        and any(shortfall(surrogate, goal) > 2 for goal in goals_for_errors(best, source))
    ]
    if rough:
        found["rough-errors"] = (
            f"The slopes of {', '.join(dict.fromkeys(rough))} are so noisy that the errors may be "
            f"off by over {2 * TOLERANCE:.0%}. Lower run.target_error, and fit again."
        )
    return tuple(ResultWarning(*entry) for entry in found.items())


def _failure(error: FitError, plan: Plan, last: FitRecord) -> str:
    place = ", ".join(f"{each.name} = {each.value:.6g}" for each in last.parameters)
    if last.chi_squared is None:
        return f"The fit cannot go on from {place}. {error}"
    misses = ", ".join(
        f"{format_value(datum.value, datum.computing_error)} for {shown(datum.name)} "
        f"({datum.measured:g})"
        for datum in last.data
        if datum.measured is not None and datum.value is not None
    )
    end = f"The fit ended at {place}, where the model gives {misses}."
    if error.parameters:
        return (
            f"The data do not fix {listing(plan.fit.parameters, error.parameters)}: a change "
            f"leaves them as they are, within their errors and those of sampling. {end} Add a "
            "datum that responds, or vary less. If the model is far from the data, check that it "
            "can reach them, and start nearer."
        )
    if str(error):
        return f"The data lead out of the valid models. {end} Beyond that, {error}"
    return (
        f"The fit has not converged. {end} Check that the model can reach the data, or start from "
        "other values."
    )
