"""The results of a job: one record a point, and arrays over the points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.analysis.cells import point_text
from ilmc_hpc.analysis.formatting import format_value
from ilmc_hpc.analysis.observables import Observable, Observables, observables_of
from ilmc_hpc.analysis.overview import html_text
from ilmc_hpc.analysis.polaron import Polaron, polaron_of
from ilmc_hpc.analysis.tables import csv_text, data_frame, json_text
from ilmc_hpc.job.keys import unknown_key_advice
from ilmc_hpc.job.separation import bath_alone
from ilmc_hpc.job.wording import scan_label
from ilmc_hpc.model.problems import InputError, ResultWarning
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.planning.assessment import PRELIMINARY
from ilmc_hpc.storage import StoredPoint
from ilmc_hpc.storage.migration import OUTDATED
from ilmc_hpc.storage.published import Core
from ilmc_hpc.storage.schema import SummaryRecord

if TYPE_CHECKING:
    from ilmc_hpc.exact import ExactResult

_COULOMB = "coulomb_energy"


@dataclass(frozen=True)
class OtherState:
    """The lowest energy found in another sector, in MeV."""

    state: Sector
    energy: float
    error: float


@dataclass(frozen=True)
class Energy:
    """A value with its error, in MeV."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.text} MeV"

    @property
    def text(self) -> str:
        return format_value(self.value, self.error)


@dataclass(frozen=True)
class PointResult:
    """Energies are total, in MeV. What is not known yet, or does not apply, is None."""

    parameters: dict[str, Any] = field(repr=False)  #: Every input key, defaults included.
    system: System = field(repr=False)  #: For `bethe_energy`; its `lattice` is for `kinetic_mass`.
    state: Sector  #: Its `momentum` and `exchange` parity, and the `irrep` and `level` asked for.
    energy: float | None
    error: float | None
    label: str = ""  # the scanned values
    #: The `state`, `energy` and `error` of other sectors. Sampled ones are upper bounds.
    other_states: tuple[OtherState, ...] = field(default=(), repr=False)
    sign: float | None = None  #: The average sign.
    time_steps: int | None = None  #: L_t.
    total_sweeps: int | None = None
    cpu_seconds: float | None = None
    finished: bool = True
    warnings: tuple[ResultWarning, ...] = ()  #: Each has a `code` and a `message`.
    stored: StoredPoint | None = field(default=None, repr=False, compare=False)  # None if exact
    #: The `value` and `error` of B = E(the bath alone) - E, with `run.separation_energy`.
    separation_energy: Energy | None = None
    #: The `energy`, `error` and `state` of the bath alone, if B is a difference.
    core: Core | None = field(default=None, repr=False)
    irrep: str | None = None  #: Of the state, if it was asked for or is known.
    # Those of an exact result.
    known_observables: dict[str, Observable] = field(
        default_factory=dict, repr=False, compare=False
    )

    def __str__(self) -> str:
        if self.energy is None:
            return "no energy yet"
        flags = [f" ({code})" for code in (PRELIMINARY, OUTDATED) if code in self.warning_codes]
        return f"{self.energy_text} MeV" + "".join(flags)

    def _repr_html_(self) -> str:
        return html_text([point_text(self)], ())

    @property
    def named_state(self) -> Sector:
        return replace(self.state, irrep=self.irrep)

    @property
    def is_flagged(self) -> bool:
        """Whether it is unfinished, or has a warning."""
        return bool(self.warnings) or not self.finished

    @property
    def warning_codes(self) -> list[str]:
        return list(dict.fromkeys(warning.code for warning in self.warnings))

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
            "impurities.bath_coupling": [impurity.bath_coupling for impurity in system.impurities],
            "impurities.mutual_coupling": mutual if len(system.impurities) == 2 else None,
            "bath.mutual_coupling": system.bath.mutual_coupling,
            "impurities.three_body_coupling": [
                impurity.three_body_coupling for impurity in system.impurities
            ],
            "bath.three_body_coupling": system.bath.three_body_coupling,
            "bath.four_body_coupling": system.bath.four_body_coupling,
        }

    @cached_property
    def polaron(self) -> Polaron | None:
        """For one impurity among free fermions of one species, once there is an energy."""
        if self.energy is None or self.error is None:
            return None
        return polaron_of(self.system, self.energy, self.error)

    @cached_property
    def observables(self) -> Observables:
        """By name: those of `run.observables = true`, and the Coulomb energy."""
        found = observables_of(self.stored) if self.stored else self.known_observables
        return Observables(found, self.system, self.state)

    @property
    def coulomb_energy(self) -> Energy | None:
        """Its `value` and `error`, with `bath.charges`. It is not part of `energy`."""
        found = self.observables.get(_COULOMB)
        return Energy(found.value, found.error) if found and math.isfinite(found.value) else None

    def details(self) -> list[str]:
        """What is known beyond the energies, as lines of text."""
        lines = [f"polaron shift = {self.polaron}"] if self.polaron else []
        others = (
            observable
            for observable in self.observables.values()
            if observable.name != _COULOMB or observable.warnings
        )
        lines += [line for observable in others for line in observable.lines()]
        if self.polaron and self.parameters["run.observables"]:
            reasons = self.observables.reasons.items()
            lines += [f"There is no {name}: {reason}." for name, reason in reasons if reason]
        return lines

    def as_dict(self) -> dict[str, Any]:
        """This point of the JSON output."""
        record = {
            "parameters": self.parameters,
            "couplings": self.couplings,
            "state": _state_dict(self.named_state),
            "energy": self.energy,
            "error": self.error,
            "separation_energy": self.separation_energy and asdict(self.separation_energy),
            "coulomb_energy": self.coulomb_energy and asdict(self.coulomb_energy),
            "core": self.core and _core_dict(self.core),
            "polaron": self.polaron.as_dict() if self.polaron else None,
            "other_states": [
                {"state": _state_dict(other.state), "energy": other.energy, "error": other.error}
                for other in self.other_states
            ],
            "observables": {
                name: observable.as_dict() for name, observable in self.observables.items()
            },
        }
        if self.stored is None:
            return record
        summary, plan = self.stored.summary or SummaryRecord(), self.stored.plan
        return record | {
            "sign": self.sign,
            "time_steps": self.time_steps,
            "total_sweeps": self.total_sweeps,
            "cpu_seconds": self.cpu_seconds,
            "finished": self.finished,
            "warnings": [
                {"code": warning.code, "message": warning.message} for warning in self.warnings
            ],
            "error_of_error": summary.error_of_error,
            "autocorrelation_sweeps": summary.autocorrelation,
            "remaining_fall": summary.remaining_fall,
            "systematic_error": summary.systematic_error,
            "trial_state": plan.description if plan else None,
            "method": plan.method if plan else None,
            "revision": plan.revision if plan else None,
        }


@dataclass(frozen=True)
class Results:
    """A sequence of `PointResult` in scan order, the last scan key changing fastest."""

    points: tuple[PointResult, ...]
    scan_keys: tuple[str, ...] = ()
    seed: int | None = None
    path: Path | None = field(default=None, repr=False, compare=False)  # of the output file
    # Whether a signal asked this run to stop. It may have finished all the same.
    signalled: bool = field(default=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[PointResult]:
        return iter(self.points)

    def __getitem__(self, index: int) -> PointResult:
        return self.points[index]

    def __str__(self) -> str:
        return "\n".join(map(_line, self))

    def _repr_html_(self) -> str:
        return html_text([point_text(point) for point in self], self.scan_keys)

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self)

    @property
    def energies(self) -> NDArray[np.float64]:
        """In MeV. In this and the other arrays, what is not known is NaN."""
        return _array([point.energy for point in self])

    @property
    def errors(self) -> NDArray[np.float64]:
        return _array([point.error for point in self])

    @property
    def signs(self) -> NDArray[np.float64]:
        return _array([point.sign for point in self])

    @property
    def separation_energies(self) -> NDArray[np.float64]:
        return _array(
            [point.separation_energy.value if point.separation_energy else None for point in self]
        )

    @property
    def separation_errors(self) -> NDArray[np.float64]:
        return _array(
            [point.separation_energy.error if point.separation_energy else None for point in self]
        )

    @property
    def separation_covariance(self) -> NDArray[np.float64]:
        """Points with the same bath share the error of its energy, so their B are correlated."""
        baths = [bath_alone(point.system) for point in self]
        errors = _array([point.core.error if point.core else 0.0 for point in self])
        covariance = np.outer(errors, errors) * [[a == b for a in baths] for b in baths]
        np.fill_diagonal(covariance, self.separation_errors**2)
        return np.asarray(covariance)

    def parameter(self, key: str) -> NDArray[Any]:
        """One input key at every point: an array of numbers if all are, else of objects."""
        if key not in self.points[0].parameters:
            raise InputError(f"{key}: {unknown_key_advice(key)}")
        values = [point.parameters[key] for point in self]
        if all(isinstance(value, int | float) for value in values):
            return np.array(values)
        return np.fromiter(values, dtype=object, count=len(values))

    def to_json(self) -> str:
        """What `ilmc results --json` prints."""
        seed = {} if self.seed is None else {"seed": self.seed}
        points = [point.as_dict() for point in self]
        return json_text({"points": points, "scan_keys": list(self.scan_keys), **seed})

    def to_csv(self) -> str:
        """What `ilmc results --csv` prints."""
        return csv_text([point.as_dict() for point in self], self.scan_keys)

    def to_dataframe(self) -> Any:
        """A `pandas.DataFrame` with a row for each point, and the columns of the CSV."""
        return data_frame([point.as_dict() for point in self], self.scan_keys)


def exact_result(
    parameters: dict[str, Any],
    system: System,
    solved: "ExactResult",
    scan_keys: Sequence[str] = (),
    core: Core | None = None,
    observables: dict[str, Observable] | None = None,
) -> PointResult:
    """A point that was solved exactly, in the same form as a sampled one."""
    return PointResult(
        parameters,
        system,
        solved.sector,
        solved.energy,
        0.0,
        label=scan_label(parameters, scan_keys),
        other_states=tuple(
            OtherState(level.sector, level.energy, 0.0) for level in solved.next_levels
        ),
        separation_energy=Energy(core.energy - solved.energy, 0.0)
        if core and core.energy is not None
        else None,
        core=core,
        irrep=solved.sector.irrep or solved.irrep,
        known_observables=observables or {},
    )


def sampled_result(point: StoredPoint, scan_keys: Sequence[str]) -> PointResult:
    summary, plan = point.summary or SummaryRecord(), point.plan
    others = plan.rivals if plan else ()
    return PointResult(
        parameters=point.parameters,
        system=point.system,
        state=plan.sector if plan else Sector(),
        energy=summary.energy,
        error=summary.error,
        label=scan_label(point.parameters, scan_keys),
        other_states=tuple(OtherState(rival.sector, rival.energy, rival.error) for rival in others),
        sign=summary.sign,
        time_steps=plan.time_steps[0] if plan else None,
        total_sweeps=summary.total_sweeps,
        cpu_seconds=point.cpu_seconds,
        finished=point.finished,
        warnings=summary.warnings + (point.core.warnings if point.core else ()),
        stored=point,
        separation_energy=Energy(*point.separation) if point.separation else None,
        core=point.core,
        irrep=plan.irrep if plan else None,
    )


def _line(point: PointResult) -> str:
    named = (
        ("separation energy", point.separation_energy),
        ("Coulomb energy", point.coulomb_energy),
    )
    text = ", ".join([str(point), *(f"{name} {energy}" for name, energy in named if energy)])
    return f"{point.label}: {text}" if point.label else text


def _state_dict(sector: Sector) -> dict[str, Any]:
    momentum = None if sector.momentum is None else list(sector.momentum)
    state = {"momentum": momentum, "exchange": sector.exchange}
    return state if sector.is_plain else state | {"irrep": sector.irrep, "level": sector.level}


def _core_dict(core: Core) -> dict[str, Any]:
    state = core.state and _state_dict(replace(core.state, irrep=core.irrep or core.state.irrep))
    return {"state": state, "energy": core.energy, "error": core.error}


def _array(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array([math.nan if value is None else value for value in values])


def load_results(path: Any, with_bins: bool = True) -> Results:
    from ilmc_hpc.analysis import loading

    return loading.load_results(path, with_bins)
