"""Fits the force by Gauss-Newton steps: the nucleons' first, then ΛN and ΛNN, then ΛΛ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ilmc_hpc.studies.hypernuclei import nuclei
from ilmc_hpc.studies.hypernuclei.calculator import Calculator, WithSlopes, triton_coupling
from ilmc_hpc.studies.hypernuclei.force import LAMBDA_COUPLINGS, PARAMETERS, SMEARINGS, Force
from ilmc_hpc.studies.hypernuclei.nuclei import Nucleus
from ilmc_hpc.studies.hypernuclei.volume import momentum_at
from ilmc_hpc.studies.output import say
from ilmc_hpc.studies.tables import Value

Array = NDArray[np.float64]

_START = Force(0.046, 0.09, 0.0, -0.17, -0.139, 0.055, 0.0)  # from rough runs of the fitted nuclei
_SMEARING_STEP = 0.005  # moves ¹⁶O by several MeV: far above its error, and nearly linearly
_SLOPE_ERROR = 0.3  # relative; the contacts of the shortest runs have errors of 13 to 34%
_LINEAR_RANGE = 1 / _SLOPE_ERROR  # a step that moves no datum by so many errors needs no new runs
_MOST_STEPS = 8
_DIGITS = 5  # so that a resumed fit asks for the very same runs


class Residuals(NamedTuple):
    """Computed less measured values, and their slopes by the parameters, in units of the errors."""

    misses: Array
    slopes: Array  # [datum, parameter]

    @property
    def step(self) -> Array:
        return np.asarray(np.linalg.lstsq(self.slopes, -self.misses, rcond=None)[0], np.float64)

    @property
    def chi_squared(self) -> float:
        """At the minimum of the linearised fit."""
        return float(np.sum((self.misses + self.slopes @ self.step) ** 2))

    @property
    def covariance(self) -> Array:
        """Of the parameters, times chi^2 per degree of freedom where that exceeds 1."""
        freedom = len(self.misses) - len(self.step)
        scale = max(self.chi_squared / freedom, 1) if freedom else 1
        return np.asarray(scale * np.linalg.inv(self.slopes.T @ self.slopes))


@dataclass(frozen=True)
class Fit:
    force: Force
    # Where each fitted hypernucleus was last run. The slopes lead from there to `force`.
    anchors: dict[Nucleus, Force]
    covariance: Array  # of the PARAMETERS
    chi_squared: float  # of the Λs' data


def fit_force(calculator: Calculator) -> Fit:
    """Each group of couplings acts in none of the nuclei that fix the groups before it."""
    say("Fitting the nucleons' force to ³H, ⁴He and ¹⁶O")
    anchor, force = solve(_START, SMEARINGS, partial(nucleon_residuals, calculator))
    smearing_covariance = nucleon_residuals(calculator, anchor).covariance
    force = _with_triton(force)

    def residuals(keys: slice, data: Sequence[Nucleus], trial: Force) -> Residuals:
        misses, slopes = lambda_residuals(
            {nucleus: calculator.momentum(trial, nucleus) for nucleus in data}
        )
        return Residuals(misses, slopes[:, keys])

    anchors: dict[Nucleus, Force] = {}
    for keys, data in (
        (slice(3), nuclei.FITS_LAMBDA_NUCLEON),
        (slice(3, None), nuclei.FITS_LAMBDA_LAMBDA),
    ):
        names = LAMBDA_COUPLINGS[keys]
        say(f"Fitting {', '.join(names)} to {', '.join(nucleus.name for nucleus in data)}")
        anchor, force = solve(force, names, partial(residuals, keys, data))
        anchors |= dict.fromkeys(data, anchor)
    momenta = {
        nucleus: momentum_near(calculator, anchors[nucleus], force, nucleus) for nucleus in anchors
    }
    misses, slopes = lambda_residuals(momenta)
    by_smearings, by_couplings = np.hsplit(slopes, [len(SMEARINGS)])
    lambdas = Residuals(misses, by_couplings)
    covariance = _joint_covariance(smearing_covariance, lambdas, by_smearings)
    return Fit(force, anchors, covariance, lambdas.chi_squared)


def _joint_covariance(of_smearings: Array, lambdas: Residuals, by_smearings: Array) -> Array:
    """With other smearings the Λs' couplings would be fitted anew, so the two are correlated."""
    first = len(SMEARINGS)
    response = np.eye(len(PARAMETERS))
    response[first:, :first] = Residuals(by_smearings, lambdas.slopes).step
    return np.asarray(response @ block_diag(of_smearings, lambdas.covariance) @ response.T)


def solve(
    force: Force, keys: Sequence[str], residuals: Callable[[Force], Residuals]
) -> tuple[Force, Force]:
    """The force of the last runs, and the best fit, which is one short linear step from it."""
    for _ in range(_MOST_STEPS):
        found = residuals(force)
        best = _moved(force, dict(zip(keys, found.step, strict=True)))
        say("  " + ", ".join(f"{key} = {getattr(best, key)}" for key in keys))
        if np.abs(found.slopes @ found.step).max() < _LINEAR_RANGE:
            return force, best
        force = best
    raise RuntimeError(f"The fit of {', '.join(keys)} has not settled in {_MOST_STEPS} steps.")


def momentum_near(
    calculator: Calculator, anchor: Force, force: Force, nucleus: Nucleus
) -> WithSlopes:
    """The binding momentum with `force`, to first order from the runs with `anchor`.

    Its slopes are by all PARAMETERS.
    """
    found, slopes, box_error = calculator.momentum(anchor, nucleus)
    step = [getattr(force, key) - getattr(anchor, key) for key in LAMBDA_COUPLINGS]
    change = float(slopes @ step)
    error = math.hypot(found.error, _SLOPE_ERROR * change)
    slopes = np.append(_smearing_slopes(calculator, anchor, nucleus), slopes)
    return WithSlopes(Value(found.value + change, error, found.warnings), slopes, box_error)


def separation_in_box(calculator: Calculator, force: Force, nucleus: Nucleus) -> WithSlopes:
    """Beyond the s shell, with its slopes by all PARAMETERS."""
    found, slopes, _ = calculator.separation(force, nucleus)
    return WithSlopes(found, np.append(_smearing_slopes(calculator, force, nucleus), slopes))


def _smearing_slopes(calculator: Calculator, force: Force, nucleus: Nucleus) -> Array:
    """Of the binding momentum in the s shell, and of the separation energy beyond it.

    Rough runs suffice, since the step is tens of times a smearing's error.
    """
    if not calculator.effort.varies_smearings:
        return np.zeros(len(SMEARINGS))

    def value(source: Calculator, trial: Force) -> float:
        compute = source.momentum_from if nucleus.is_s_shell else source.binding
        return compute(trial, nucleus, calculator.effort.box(nucleus)).value

    moved = (_with_triton(_moved(force, {key: _SMEARING_STEP})) for key in SMEARINGS)
    values = np.array([value(calculator.rough, trial) for trial in moved])
    return np.asarray((values - value(calculator, force)) / _SMEARING_STEP)


def nucleon_residuals(calculator: Calculator, force: Force) -> Residuals:
    """No observable gives dE/ds for a smearing s, so it is a finite difference at `_START`."""
    effort = calculator.effort

    def misses_and_errors(trial: Force) -> Array:
        tuned, rows = _with_triton(trial), []
        for nucleus in nuclei.FITS_SMEARING:
            assert nucleus.measured is not None
            miss = calculator.binding(tuned, nucleus, effort.box(nucleus)) - nucleus.measured
            rows.append((miss.value, miss.error))
        return np.array(rows).T

    misses, errors = misses_and_errors(force)
    start = misses_and_errors(_START)[0]
    moved = [misses_and_errors(_moved(_START, {key: _SMEARING_STEP}))[0] for key in SMEARINGS]
    return Residuals(misses / errors, ((moved - start) / _SMEARING_STEP / errors).T)


def lambda_residuals(momenta: dict[Nucleus, WithSlopes]) -> Residuals:
    """Of the binding momenta, which unlike energies are nearly linear in the couplings.

    The errors are those of the measurement, of sampling, and of the limit of infinite volume.
    """
    misses, slopes = [], []
    for nucleus, here in momenta.items():
        assert nucleus.measured is not None
        target = momentum_at(nucleus, nucleus.measured.value)
        measured_error = target * nucleus.measured.error / (2 * nucleus.measured.value)
        error = math.hypot(measured_error, here.found.error, here.box_error)
        misses.append((here.found.value - target) / error)
        slopes.append(here.slopes / error)
    return Residuals(np.array(misses), np.array(slopes))


def _with_triton(force: Force) -> Force:
    return replace(force, nucleon=triton_coupling(force.local_smearing, force.nonlocal_smearing))


def _moved(force: Force, steps: dict[str, float]) -> Force:
    moved = {key: round(float(getattr(force, key) + step), _DIGITS) for key, step in steps.items()}
    return replace(force, **moved)
