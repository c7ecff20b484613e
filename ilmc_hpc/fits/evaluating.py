"""Answers the search's requests: from the record where it has them, or else by computing."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from ilmc_hpc.analysis.results import PointResult, Results
from ilmc_hpc.fits.plan import Plan, Recipe
from ilmc_hpc.fits.problem import Array, Request, Sample, Source
from ilmc_hpc.job import Point
from ilmc_hpc.job import fit_input as names
from ilmc_hpc.job.wording import shown
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.storage.fit_schema import Evaluation

_Wanted = tuple[Recipe, Point]
_ROUGHEST_OBSERVABLES = 0.5


class Calculator(Protocol):
    def must_stop(self) -> bool: ...

    def sample(self, points: Sequence[Point]) -> Results: ...

    def solve(self, points: Sequence[Point]) -> Results: ...


class StoppedError(Exception):
    """A signal or the time limit has come."""


class Evaluator:
    """`before_computing` is called when the record lacks something that is asked for."""

    def __init__(
        self,
        plan: Plan,
        calculator: Calculator,
        known: Iterable[Evaluation],
        before_computing: Callable[[], None],
    ) -> None:
        self._plan, self._calculator, self._before_computing = plan, calculator, before_computing
        self.known = {evaluation.key: evaluation for evaluation in known}
        self.units: dict[Source, str] = {}

    def refusal(self, source: Source, position: Array) -> str:
        found = self._point_at(source, position)
        return found if isinstance(found, str) else ""

    def evaluate(self, requests: Sequence[Request]) -> list[Sample | str]:
        answers: dict[int, Sample | str] = {}
        pending: dict[int, _Wanted] = {}
        for index, (source, position, target) in enumerate(requests):
            recipe, point = self._plan.recipes[source], self._point_at(source, position)
            if isinstance(point, str):
                answers[index] = point
            else:
                pending[index] = recipe, _aimed(point, recipe, source, target)
        while pending:
            found = dict(zip(pending, self._evaluations(list(pending.values())), strict=True))
            for index, evaluation in found.items():
                request, (recipe, point) = requests[index], pending.pop(index)
                answers[index] = _sample(request, evaluation)
                self.units[request.source] = evaluation.unit
                if tighter := _tightened(point, recipe, request, evaluation):
                    pending[index] = recipe, tighter
        return [answers[index] for index in range(len(requests))]

    def _point_at(self, source: Source, position: Array) -> Point | str:
        try:
            return self._plan.point_at(source, position)
        except InputError as error:
            return _about(source, names.without_scan_label(error))

    def _evaluations(self, wanted: Sequence[_Wanted]) -> list[Evaluation]:
        keys = [_key(*each) for each in wanted]
        refused: dict[str, Evaluation] = {}
        for is_exact in (True, False):
            missing = {
                key: each
                for key, each in zip(keys, wanted, strict=True)
                if key not in self.known and each[0].is_exact == is_exact
            }
            if missing:
                refused |= self._compute(missing, is_exact)
        return [refused.get(key) or self.known[key] for key in keys]

    def _compute(self, wanted: dict[str, _Wanted], is_exact: bool) -> dict[str, Evaluation]:
        """Gives those that were refused. They are not kept, since a larger node may take them."""
        self._before_computing()
        if self._calculator.must_stop():
            raise StoppedError
        points = list(dict.fromkeys(point for _, point in wanted.values()))
        try:
            results = (self._calculator.solve if is_exact else self._calculator.sample)(points)
        except InputError as error:
            reason = names.without_scan_label(error)
            if len(points) == 1:
                return {key: Evaluation(key, None, refusal=reason) for key in wanted}
            alone = (self._compute({key: each}, is_exact) for key, each in wanted.items())
            return {key: found for refused in alone for key, found in refused.items()}
        if not results.finished:
            raise StoppedError
        for key, (recipe, point) in wanted.items():
            self.known[key] = _evaluation(key, recipe, results[points.index(point)])
        return {}


def _aimed(point: Point, recipe: Recipe, source: Source, target: float | None) -> Point:
    if not (recipe.takes_targets and target and source.finest and point.run.target_error):
        return point
    if recipe.quantity in names.ENERGIES:
        return point.with_values({"run.target_error": target})
    of_energy = point.run.target_error * target / source.finest
    return point.with_values({"run.target_error": of_energy, "run.observable_error": None})


def _tightened(point: Point, recipe: Recipe, request: Request, found: Evaluation) -> Point | None:
    """The next run for an observable that has missed its target.

    `run.observable_error` holds for all of a point's numbers, of which most are noisier than the
    wanted one. So it is lowered in steps that double the run, until that one is good enough.
    """
    if recipe.quantity in names.ENERGIES or not (recipe.takes_targets and request.target):
        return None
    relative = point.run.observable_error
    is_met = relative and relative * max(abs(found.value or 0.0), found.error) <= request.target
    if found.value is None or found.error <= request.target or is_met:
        return None
    lower = relative / math.sqrt(2) if relative else _ROUGHEST_OBSERVABLES
    return point.with_values({"run.observable_error": lower})


def _key(recipe: Recipe, point: Point) -> str:
    run = point.run
    effort = run.target_error, run.observable_error, run.sweeps_per_chain
    has_effort = not recipe.is_exact or point.limit_keys
    what = point.identity, run.energy_unit, recipe.quantity, recipe.is_exact, has_effort and effort
    return hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()[:16]


def _evaluation(key: str, recipe: Recipe, result: PointResult) -> Evaluation:
    unit, warnings = str(recipe.point.run.energy_unit), result.warnings
    parts = [(result.energy, result.error)]
    if recipe.quantity == names.SEPARATION:
        found = result.separation_energy
        parts = [(found.value, found.error)] if found else []
    elif recipe.quantity == names.SHIFT:
        parts = [(result.polaron.shift, result.polaron.error)] if result.polaron else []
    elif recipe.quantity != names.ENERGY:
        is_sum = recipe.quantity == names.WITH_COULOMB
        if observable := result.observables.get(names.COULOMB if is_sum else recipe.quantity):
            parts = [*parts[:is_sum], (observable.value, observable.error)]
            unit, warnings = observable.unit, (*warnings, *observable.warnings)
        else:
            parts = []
    numbers = [[math.nan if number is None else number for number in part] for part in parts]
    value, error = sum(part[0] for part in numbers), math.hypot(*(part[1] for part in numbers))
    if not (parts and math.isfinite(value + error)):
        causes = "".join(f" {warning.message}" for warning in warnings)
        return Evaluation(key, None, refusal=f"its {recipe.quantity} has no value here.{causes}")
    # The form of a limit, and whatever a warning is about, are much the same at the next point.
    shared = error if warnings or recipe.point.limit_keys else 0.0
    return Evaluation(key, value, error, shared, warnings, unit=unit)


def _sample(request: Request, found: Evaluation) -> Sample | str:
    if found.value is None:
        return _about(request.source, found.refusal)
    target = found.error if request.target is None else request.target
    return Sample(
        request.position, target, found.value, found.error, found.systematic_error, found.warnings
    )


def _about(source: Source, reason: str) -> str:
    return f"fit.data {shown(source.name)}: {reason}"
