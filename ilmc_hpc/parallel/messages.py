"""What passes between rank 0, which holds the job state, and every rank's worker."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import System
from ilmc_hpc.parallel.scheduling import SeriesKey, Sweeps, TaskKey
from ilmc_hpc.planning.state import Series
from ilmc_hpc.variational.tasks import Findings, Task


class TaskReport(NamedTuple):
    result: Findings | System  # the latter if it tuned the point
    output_bytes: int
    seconds: float  # on the wall clock
    cpu_seconds: float


@dataclass
class SeriesReport:
    """What one rank did for one series in one work interval."""

    cpu_seconds: float = 0.0
    seconds: float = 0.0  # on the wall clock, in sweeps
    sweeps: int = 0
    made: dict[int, int] = field(default_factory=dict)  # the new total of each chain that moved


@dataclass
class WorkReport:
    """What one rank did in one work interval."""

    tasks: dict[TaskKey, TaskReport] = field(default_factory=dict)
    series: dict[SeriesKey, SeriesReport] = field(default_factory=dict)
    longest_step: float = 0.0  # seconds of sweeps in which the rank could not have stopped
    input_error: InputError | None = None  # bad input that a task or a sampler found
    signalled: bool = False
    idle_bytes: int = 0  # of chains that it holds only because no checkpoint has stored them yet


class SeriesDefinition(NamedTuple):
    """What a rank must know to sample or summarise a series."""

    system: System
    seed: int
    series: Series


class Reduction(NamedTuple):
    """A series whose bins are to be gathered and summarised."""

    key: SeriesKey
    definition: SeriesDefinition
    stored_chains: list[int]  # those that no rank holds, and must be read from the checkpoint
    holders: list[int]  # the ranks that hold the other chains


class AssignedTask(NamedTuple):
    key: TaskKey
    task: Task | None  # None to tune the point
    seconds: float  # an estimate
    companions: tuple[int, ...] = ()  # other points that await the same task, and get its output


class Transfer(NamedTuple):
    output: TaskKey
    sender: int
    receiver: int


@dataclass
class Assignment:
    """One rank's work in the next interval, and the data that it must send and receive for it."""

    tasks: list[AssignedTask] = field(default_factory=list)
    chains: dict[SeriesKey, list[Sweeps]] = field(default_factory=dict)
    # Its partner's tasks in reverse order. It takes those not yet begun if it runs out of work.
    spare_tasks: list[AssignedTask] = field(default_factory=list)
    partner: int | None = None
    inputs: set[TaskKey] = field(default_factory=set)  # the outputs that all of these need
    dropped: list[TaskKey] = field(default_factory=list)  # outputs of its own that nothing needs
    transfers: list[Transfer] = field(default_factory=list)  # in an order common to all ranks
    sends: dict[int, list[Sweeps]] = field(default_factory=dict)  # chains, by their next rank
    senders: set[int] = field(default_factory=set)
    stored_chains: dict[SeriesKey, list[int]] = field(default_factory=dict)  # to read from file


@dataclass
class CommonAssignment:
    """What all ranks need to know for the next work interval."""

    seconds: float
    has_tasks: bool = False
    series: dict[SeriesKey, SeriesDefinition] = field(
        default_factory=dict
    )  # those new to some rank
