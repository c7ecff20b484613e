"""Computes every nucleus with the fitted force, and propagates the fit's errors."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.calculator import Calculator, WithSlopes
from ilmc_hpc.studies.hypernuclei.efforts import Effort
from ilmc_hpc.studies.hypernuclei.fit import Array, Fit, momentum_near, separation_in_box
from ilmc_hpc.studies.hypernuclei.force import PARAMETERS, Force
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.hypernuclei.volume import separation_at
from ilmc_hpc.studies.tables import Value


@dataclass(frozen=True)
class Result:
    """In MeV. An s-shell hypernucleus is taken to infinite volume; any other is as in its box."""

    found: Value  # with the error of sampling
    fit_error: float = 0.0
    box_error: float = 0.0  # of the limit of infinite volume
    by_box: dict[int, Value] = field(default_factory=dict)
    limit_by_box: dict[int, Value] = field(default_factory=dict)  # of the binding momentum
    time_steps: int | None = None
    longer: Value | None = None  # at twice L_t
    point: ilmc.PointResult | None = None

    @property
    def error(self) -> float:
        return math.hypot(self.found.error, self.fit_error, self.box_error)


@dataclass(frozen=True)
class Findings:
    effort: Effort
    force: Force
    force_errors: dict[str, float]
    chi_squared: float  # of the Λs' fit, with one degree of freedom
    results: dict[Nucleus, Result]
    excesses: dict[Nucleus, Result]  # ΔB_ΛΛ
    lightest_double_margin: Value  # positive if ⁴ΛΛH is bound
    cpu_seconds: float


def collect_findings(calculator: Calculator, fit: Fit) -> Findings:
    effort, covariance = calculator.effort, fit.covariance
    cores, hypernuclei = (
        [nucleus for nucleus in group if nucleus.nucleons in effort.boxes]
        for group in (nuclei.CORES, nuclei.HYPERNUCLEI)
    )
    results = {
        nucleus: _in_boxes(calculator, fit.anchors.get(nucleus, fit.force), nucleus)
        for nucleus in (*cores, *hypernuclei)
    }
    core_error = _relative_core_error(results)
    for core in cores:
        if core not in nuclei.FITTED:
            results[core] = replace(results[core], fit_error=core_error * results[core].found.value)

    slopes: dict[Nucleus, Array] = {}
    for nucleus in hypernuclei:
        found, slopes[nucleus], box_error = (
            _in_infinite_volume(calculator, fit, nucleus)
            if nucleus.is_s_shell
            else separation_in_box(calculator, fit.force, nucleus)
        )
        fit_error = _propagated(slopes[nucleus], covariance)
        results[nucleus] = replace(
            results[nucleus], found=found, fit_error=fit_error, box_error=box_error
        )

    excesses = {}
    for double in hypernuclei:
        if double.lambdas == 2 and (singles := nuclei.single_lambda_states(double)):
            weights = {double: 1.0} | {single: -2 * weight for single, weight in singles.items()}
            excesses[double] = _combined(weights, results, slopes, covariance)

    force_errors = dict(zip(PARAMETERS, np.sqrt(covariance.diagonal()).tolist(), strict=True))
    margin, cost = _lightest_double_margin(calculator, fit), calculator.cpu_seconds
    return Findings(
        effort, fit.force, force_errors, fit.chi_squared, results, excesses, margin, cost
    )


def _in_boxes(calculator: Calculator, force: Force, nucleus: Nucleus) -> Result:
    effort, longer = calculator.effort, None
    size = effort.box(nucleus)
    by_box = {size: calculator.binding(force, nucleus, size)}
    if effort.varied is None or nucleus.name in effort.varied:
        other = effort.other_box(nucleus)
        by_box[other] = calculator.binding(force, nucleus, other)
        if "time_steps" in effort.run(nucleus):  # otherwise the planner has checked it
            longer = calculator.binding(force, nucleus, size, stretch=2)
    point = calculator.observed(force, nucleus)
    has_limit = nucleus.is_s_shell and nucleus.lambdas
    limits = {box: calculator.momentum_from(force, nucleus, box) for box in by_box if has_limit}
    steps = calculator.time_steps(force, nucleus)
    return Result(by_box[size], 0.0, 0.0, by_box, limits, steps, longer, point)


def _relative_core_error(results: dict[Nucleus, Result]) -> float:
    """The fit's error of a predicted core: the larger relative miss of the two fitted cores."""
    errors = []
    for nucleus in nuclei.FITS_SMEARING:
        assert nucleus.measured is not None
        miss = results[nucleus].found - nucleus.measured
        errors.append(math.hypot(miss.value, miss.error) / nucleus.measured.value)
    return max(errors)


def _in_infinite_volume(calculator: Calculator, fit: Fit, nucleus: Nucleus) -> WithSlopes:
    anchor = fit.anchors.get(nucleus, fit.force)
    momentum, slopes, box_error = momentum_near(calculator, anchor, fit.force, nucleus)
    separation = separation_at(nucleus, momentum.value)
    slope = 2 * separation / momentum.value
    found = Value(separation, slope * momentum.error, momentum.warnings)
    return WithSlopes(found, slope * slopes, slope * box_error)


def _lightest_double_margin(calculator: Calculator, fit: Fit) -> Value:
    """kappa(⁴ΛΛH) - kappa(³ΛH) / sqrt(2), which vanishes where their separation energies agree.

    Unlike a difference of energies, it also tells by how much the Λs miss being bound at all.
    """
    double = momentum_near(calculator, fit.force, fit.force, nuclei.DOUBLE_HYDROGEN_4)
    anchor, weight = fit.anchors[nuclei.HYPERTRITON], math.sqrt(1 / 2)
    single = momentum_near(calculator, anchor, fit.force, nuclei.HYPERTRITON)
    error = math.hypot(
        *(double.found.error, double.box_error),
        *(weight * single.found.error, weight * single.box_error),
        _propagated(double.slopes - weight * single.slopes, fit.covariance),
    )
    return Value(double.found.value - weight * single.found.value, error, double.found.warnings)


def _combined(
    weights: dict[Nucleus, float],
    results: dict[Nucleus, Result],
    slopes: dict[Nucleus, Array],
    covariance: Array,
) -> Result:
    """A weighted sum, in which the errors of the fit largely cancel."""
    total = Value(0.0)
    for nucleus, weight in weights.items():
        found = results[nucleus].found
        total -= Value(-weight * found.value, abs(weight) * found.error, found.warnings)
    slope = np.sum([weight * slopes[nucleus] for nucleus, weight in weights.items()], axis=0)
    box = math.hypot(*(weight * results[nucleus].box_error for nucleus, weight in weights.items()))
    return Result(total, _propagated(slope, covariance), box)


def _propagated(slopes: Array, covariance: Array) -> float:
    return math.sqrt(slopes @ covariance @ slopes)
