"""What the file says about a job, apart from its arrays. It is stored as JSON.

The names of these fields, and of those in the dataclasses that they hold, are part of the file
format: add fields with defaults, and rename none.
"""

import json
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pydantic_core
from pydantic import ConfigDict, TypeAdapter, with_config

from ilmc_hpc.job.separation import Quantity
from ilmc_hpc.model.system import System
from ilmc_hpc.planning.state import Effort, PlanningState, Series
from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.sampling.tasks import Findings
from ilmc_hpc.statistics.summary import Summary

# Strict JSON has no number for a hard core. The file spells these as Python does.
_SPELLINGS = {b'"Infinity"': b'"inf"', b'"-Infinity"': b'"-inf"', b'"NaN"': b'"nan"'}


@dataclass
class PointRecord:
    """A point, or a core (the bath alone). `storage.published` combines the two."""

    parameters: dict[str, Any]
    system: System  # its couplings are NaN until they are tuned
    seed: int  # the point's own, derived from the job's
    effort: Effort  # for which the goals of its chains were made
    plan: Plan | None = None  # without its arrays
    bin_capacity: int = 0
    summary: Summary | None = None
    expected_sweeps: int = 0  # of all chains together, once it is finished
    cpu_seconds: float = 0.0
    finished: bool = False
    tuned: bool = True
    method: str | None = None  # whose tasks made the findings; None before the first
    revision: int = 1
    sampling_seconds: float = 0.0  # the part of `cpu_seconds` that went into sweeps
    seconds_per_operation: float | None = None  # of CPU time, as last measured
    remaining_seconds: float | None = None  # of CPU time; None if there is no estimate
    useful_ranks: int = 1  # that the remaining work would keep busy
    is_estimate_firm: bool = False  # whether the state, L_t and noise behind these two are known
    quantity: Quantity = "energy"  # that its plan and its summary are of
    # For a separation energy: the core's energy if it is known, or its place among the job's cores.
    core_energy: float | None = None
    core: int | None = None


@with_config(ConfigDict(arbitrary_types_allowed=True))
@dataclass
class PlanningRecord:
    """What only a resume needs. The series are numbered through `retired`, and then `state`."""

    state: PlanningState = field(default_factory=PlanningState)
    retired: list[Series] = field(default_factory=list)  # of a method's earlier revisions
    output_bytes: dict[str, int] = field(default_factory=dict)  # of the outputs that are stored


@dataclass(frozen=True)
class RunRecord:
    """One invocation that wrote to the file."""

    started: float  # seconds since 1970
    ranks: int
    hdf5_driver: str  # "mpio" or "serial"
    versions: dict[str, str]


@with_config(ConfigDict(arbitrary_types_allowed=True))
@dataclass(frozen=True)
class JobRecord:
    seed: int
    scan_keys: tuple[str, ...]
    runs: tuple[RunRecord, ...]
    points: tuple[PointRecord, ...]
    refused: bool = False  # whether the last run ended on bad input that only a task could find
    cores: tuple[PointRecord, ...] = ()  # the bath alone, where a separation energy needs it
    shelved: tuple[PointRecord, ...] = ()  # work that the last input had no use for

    @property
    def calculations(self) -> tuple[PointRecord, ...]:
        """In the order of the file's groups."""
        return (*self.points, *self.cores, *self.shelved)


def to_json(record: JobRecord | PlanningRecord) -> bytes:
    text = pydantic_core.to_json(record, inf_nan_mode="strings", fallback=np.generic.item)
    for theirs, ours in _SPELLINGS.items():
        text = text.replace(theirs, ours)
    return text


def job_from_json(text: bytes) -> JobRecord:
    """Raises ValueError if the text is not a record."""
    return _adapter(JobRecord).validate_python(json.loads(text))  # type: ignore[no-any-return]


def planning_from_json(text: bytes) -> PlanningRecord:
    return _adapter(PlanningRecord).validate_python(json.loads(text))  # type: ignore[no-any-return]


def as_stored(findings: Findings) -> Findings:
    """The findings as a resume would read them. A number that is not finite raises ValueError."""
    text = json.dumps(findings, allow_nan=False, default=lambda each: each.tolist())
    return dict(json.loads(text))


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
