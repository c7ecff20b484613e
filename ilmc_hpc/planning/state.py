"""What the planner knows of a point. It is stored as JSON: add fields with defaults only."""

from dataclasses import dataclass, field
from typing import Literal

from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.sampling.tasks import Findings
from ilmc_hpc.statistics.summary import Summary

Role = Literal["pilot", "production", "superseded"]


@dataclass(frozen=True)
class Effort:
    """The settings that decide how much a point is sampled."""

    target_error: float | None
    sweeps_per_chain: int | None
    chains: int | None
    ranks: int
    observable_error: float | None = None


@dataclass
class Series:
    """Independent Markov chains of one plan. Pilots select; only a production is reported."""

    plan: Plan  # without its arrays
    source: str  # the task whose output holds them
    role: Role
    bin_capacity: int = 0
    summary: Summary | None = None  # of exactly its bins, as `planning.summarize_series` gives it


@dataclass
class PlanningState:
    findings: dict[str, Findings] = field(default_factory=dict)  # of every finished task, by name
    series: list[Series] = field(default_factory=list)  # only ever appended to
