"""JSON for the records of `schema`, and for the planner's working state.

The working state has no schema: it is whatever `PlanningState` holds today. It is read only by the
revisions of the planner and the method that wrote it. Any other plans the point anew.
"""

import json
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pydantic_core
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ilmc_hpc.planning.state import PlanningState
from ilmc_hpc.storage.schema import Contents, JobRecord
from ilmc_hpc.variational.tasks import Findings

Record = TypeVar("Record", JobRecord, Contents)

_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)

# Strict JSON has no number for a hard core. The file spells these as Python does.
_SPELLINGS = {b'"Infinity"': b'"inf"', b'"-Infinity"': b'"-inf"', b'"NaN"': b'"nan"'}


def record_to_json(record: Record) -> bytes:
    return _strict_json(_adapter(type(record)).dump_python(record, warnings=False))


def record_from(kind: type[Record], parsed_json: dict[str, Any]) -> Record:
    """Raises ValueError if it is no such record."""
    record: Record = _adapter(kind).validate_python(parsed_json)
    return record


def planning_to_json(state: PlanningState) -> bytes:
    return _strict_json(state)


def planning_from(parsed_json: dict[str, Any]) -> PlanningState | None:
    """None if its fields are not those of today's planner."""
    try:
        return _planning_adapter().validate_python(parsed_json)
    except ValidationError:
        return None


def as_stored(findings: Findings) -> Findings:
    """The findings as a resume would read them. A number that is not finite raises ValueError."""
    text = json.dumps(findings, allow_nan=False, default=lambda array: array.tolist())
    return dict(json.loads(text))


def _strict_json(value: object) -> bytes:
    text = pydantic_core.to_json(value, inf_nan_mode="strings", fallback=np.generic.item)
    for theirs, ours in _SPELLINGS.items():
        text = text.replace(theirs, ours)
    return text


@cache
def _planning_adapter() -> TypeAdapter[PlanningState | None]:
    config = ConfigDict(arbitrary_types_allowed=True, extra="forbid")
    return TypeAdapter(PlanningState | None, config=config)
