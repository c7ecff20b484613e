"""What passes between rank 0, which keeps the ledger, and every rank's worker."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel.scheduling import Task
from ilmc_hpc.sampling.plan import Plan
from ilmc_hpc.storage.layout import ArrayKind
from ilmc_hpc.storage.records import PointRecord


@dataclass
class PointReport:
    """What one rank did for one point in one shift."""

    cpu_seconds: float = 0.0
    seconds: float = 0.0  # on the wall clock, in sweeps or in steps of the preparation
    sweeps: int = 0
    made: dict[int, int] = field(default_factory=dict)  # the new total of each chain that moved
    plan: Plan | None = None  # if it was completed; without its arrays


@dataclass
class Report:
    points: dict[int, PointReport] = field(default_factory=dict)
    preparing: int | None = None  # the point whose preparation the rank is in the middle of
    longest_step: float = 0.0  # seconds in which the rank could not have stopped
    refusal: InputError | None = None
    signalled: bool = False
    idle_bytes: int = 0  # held only because no checkpoint has stored them yet


class Review(NamedTuple):
    """A point whose bins are to be gathered and summarised."""

    point: int
    record: PointRecord
    stored_chains: list[int]  # those that no rank holds, and must be read from the checkpoint


@dataclass
class Order:
    """One rank's part in the next shift."""

    tasks: list[Task]
    sends: dict[int, list[Task]] = field(default_factory=dict)  # chains, by their next rank
    senders: set[int] = field(default_factory=set)
    stored_chains: dict[int, list[int]] = field(default_factory=dict)  # to read, by point
    new_plans: set[int] = field(default_factory=set)  # points whose plans it is to receive


@dataclass
class Briefing:
    """What all ranks need to know for the next shift."""

    seconds: float
    records: dict[int, PointRecord]  # of the points that are new to some rank
    plan_sources: dict[int, int]  # for each plan that is to be sent, the rank that sends it


class Copy(NamedTuple):
    """What the next checkpoint takes from the last one, because no rank holds it."""

    point: int
    stored_point: int
    arrays: ArrayKind | None
    chains: list[int]
