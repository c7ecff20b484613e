"""The results of a job: one record a point, and arrays over the points."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.analysis.observables import Observable, observables_of
from ilmc_hpc.analysis.polaron import Polaron, polaron_of
from ilmc_hpc.analysis.tables import csv_text, json_text
from ilmc_hpc.job.wording import suggestion, toml_text
from ilmc_hpc.model.problems import InputError, ResultWarning
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.planning.assessment import PRELIMINARY
from ilmc_hpc.statistics.summary import Summary
from ilmc_hpc.storage import StoredPoint, read_output

if TYPE_CHECKING:
    from ilmc_hpc.exact import ExactResult


@dataclass(frozen=True)
class OtherState:
    """The lowest energy found in another sector, in MeV."""

    state: Sector
    energy: float
    error: float


@dataclass(frozen=True)
class PointResult:
    """Energies are total, in MeV. What is not known yet, or does not apply, is None."""

    parameters: dict[str, Any] = field(repr=False)
    system: System = field(repr=False)
    state: Sector
    energy: float | None
    error: float | None
    label: str = ""  # the scanned values
    other_states: tuple[OtherState, ...] = field(default=(), repr=False)
    sign: float | None = None
    time_steps: int | None = None
    total_sweeps: int | None = None
    cpu_seconds: float | None = None
    finished: bool = True
    warnings: tuple[ResultWarning, ...] = ()
    stored: StoredPoint | None = field(default=None, repr=False, compare=False)  # None if exact

    def __str__(self) -> str:
        if self.energy is None:
            return "no energy yet"
        is_preliminary = any(each.code == PRELIMINARY for each in self.warnings)
        return f"{self.energy_text} MeV" + " (preliminary)" * is_preliminary

    @property
    def energy_text(self) -> str:
        """As in -15.266(12)."""
        return format_value(self.energy, self.error)

    @property
    def couplings(self) -> dict[str, Any]:
        """As tuned, in lattice units, by input key."""
        system = self.system
        mutual = "hard-core" if system.has_hard_core else system.mutual_coupling
        return {
            "impurities.bath_coupling": [each.bath_coupling for each in system.impurities],
            "impurities.mutual_coupling": mutual if len(system.impurities) == 2 else None,
            "bath.mutual_coupling": system.bath.mutual_coupling,
        }

    @cached_property
    def polaron(self) -> Polaron | None:
        """For one impurity among free fermions of one species, once there is an energy."""
        if self.energy is None or self.error is None:
            return None
        return polaron_of(self.system, self.energy, self.error)

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """By name. There are none unless the job had `run.observables = true`."""
        return observables_of(self.stored) if self.stored else {}

    def details(self) -> list[str]:
        """What is known beyond the energy, as lines of text."""
        lines = [f"polaron shift = {self.polaron}"] if self.polaron else []
        return lines + [line for each in self.observables.values() for line in each.lines()]

    def as_dict(self) -> dict[str, Any]:
        """This point of the JSON output."""
        record = {
            "parameters": self.parameters,
            "couplings": self.couplings,
            "state": _state_dict(self.state),
            "energy": self.energy,
            "error": self.error,
            "polaron": self.polaron.as_dict() if self.polaron else None,
            "other_states": [
                {"state": _state_dict(each.state), "energy": each.energy, "error": each.error}
                for each in self.other_states
            ],
        }
        if self.stored is None:
            return record
        summary, plan = self.stored.summary or Summary(), self.stored.plan
        return record | {
            "sign": self.sign,
            "time_steps": self.time_steps,
            "total_sweeps": self.total_sweeps,
            "cpu_seconds": self.cpu_seconds,
            "finished": self.finished,
            "warnings": [{"code": each.code, "message": each.message} for each in self.warnings],
            "error_of_error": summary.error_of_error,
            "autocorrelation_sweeps": summary.autocorrelation,
            "remaining_fall": summary.remaining_fall,
            "systematic_error": summary.systematic_error,
            "trial_state": plan.description if plan else None,
            "method": plan.method if plan else None,
            "revision": plan.revision if plan else None,
            "observables": {name: each.as_dict() for name, each in self.observables.items()},
        }


@dataclass(frozen=True)
class Results:
    """The points in scan order, the last scan key changing fastest."""

    points: tuple[PointResult, ...]
    scan_keys: tuple[str, ...] = ()
    seed: int | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[PointResult]:
        return iter(self.points)

    def __getitem__(self, index: int) -> PointResult:
        return self.points[index]

    def __str__(self) -> str:
        return "\n".join(f"{each.label}: {each}" if each.label else str(each) for each in self)

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self)

    @property
    def energies(self) -> NDArray[np.float64]:
        """In MeV. In this and the next two arrays, what is not known is NaN."""
        return _array([point.energy for point in self])

    @property
    def errors(self) -> NDArray[np.float64]:
        return _array([point.error for point in self])

    @property
    def signs(self) -> NDArray[np.float64]:
        return _array([point.sign for point in self])

    def parameter(self, key: str) -> NDArray[Any]:
        """One input key at every point: an array of numbers if all are, else of objects."""
        if key not in self.points[0].parameters:
            raise InputError(f"{key}: unknown key. {suggestion(key, self.points[0].parameters)}")
        values = [point.parameters[key] for point in self]
        if all(isinstance(value, int | float) for value in values):
            return np.array(values)
        return np.fromiter(values, dtype=object, count=len(values))

    def to_json(self) -> str:
        seed = {} if self.seed is None else {"seed": self.seed}
        points = [point.as_dict() for point in self]
        return json_text({"points": points, "scan_keys": list(self.scan_keys), **seed})

    def to_csv(self) -> str:
        return csv_text([point.as_dict() for point in self], self.scan_keys)


def load_results(path: str | os.PathLike[str], with_bins: bool = True) -> Results:
    """From the last checkpoint, also of a job that is running or was killed.

    The figure of a point and the export to pyerrors need the bins. So do observables, and a job
    that has those is always loaded with them.
    """
    job = read_output(path, with_bins)
    if not with_bins and any(point.plan and point.plan.observables for point in job.points):
        job = read_output(path)
    points = tuple(sampled_result(point, job.scan_keys) for point in job.points)
    return Results(points, job.scan_keys, job.seed)


def exact_result(
    parameters: dict[str, Any], system: System, solved: "ExactResult", scan_keys: Sequence[str] = ()
) -> PointResult:
    """A point that was solved exactly, in the same form as a sampled one."""
    others = tuple(OtherState(each.sector, each.energy, 0.0) for each in solved.rivals)
    label = _label(parameters, scan_keys)
    return PointResult(parameters, system, solved.sector, solved.energy, 0.0, label, others)


def sampled_result(point: StoredPoint, scan_keys: Sequence[str]) -> PointResult:
    summary, plan = point.summary or Summary(), point.plan
    rivals = plan.rivals if plan else ()
    return PointResult(
        parameters=point.parameters,
        system=point.system,
        state=plan.sector if plan else Sector(),
        energy=summary.energy,
        error=summary.error,
        label=_label(point.parameters, scan_keys),
        other_states=tuple(OtherState(each.sector, each.energy, each.error) for each in rivals),
        sign=summary.sign,
        time_steps=plan.time_steps[0] if plan else None,
        total_sweeps=summary.total_sweeps,
        cpu_seconds=point.cpu_seconds,
        finished=point.finished,
        warnings=summary.warnings,
        stored=point,
    )


def _label(parameters: dict[str, Any], scan_keys: Sequence[str]) -> str:
    return ", ".join(f"{key} = {toml_text(parameters[key])}" for key in scan_keys)


def _state_dict(sector: Sector) -> dict[str, Any]:
    momentum = None if sector.momentum is None else list(sector.momentum)
    return {"momentum": momentum, "exchange": sector.exchange}


def _array(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array([math.nan if value is None else value for value in values])
