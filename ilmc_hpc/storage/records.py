"""What the file says about a job, apart from its arrays. It is stored as one JSON text.

The names of these fields, and of those in the dataclasses that they hold, are part of the file
format: add fields with defaults, and rename none.
"""

import json
import math
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, with_config

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.statistics.summary import Summary


@dataclass(frozen=True)
class Effort:
    """The settings that decide how much a point is sampled."""

    target_error: float | None
    sweeps_per_chain: int | None
    chains: int | None
    ranks: int


@dataclass
class PointRecord:
    parameters: dict[str, Any]
    system: System
    seed: int  # the point's own, derived from the job's
    effort: Effort  # for which its notes, or the goals of its chains, were made
    plan: Plan | None = None  # without its arrays
    bin_capacity: int = 0
    summary: Summary | None = None
    expected_sweeps: int = 0  # of all chains together, once it is finished
    cpu_seconds: float = 0.0
    finished: bool = False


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
    refused: bool = False  # whether the last run ended on bad input found in a preparation


def to_json(record: JobRecord) -> bytes:
    return json.dumps(_plain(record), allow_nan=False).encode()


def from_json(text: bytes) -> JobRecord:
    """Raises ValueError if the text is not a record."""
    return _ADAPTER.validate_python(json.loads(text))


def _plain(value: object) -> object:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # strict JSON has no number for a hard core
    return value


_ADAPTER = TypeAdapter(JobRecord)
