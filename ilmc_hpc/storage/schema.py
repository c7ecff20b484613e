"""The records of format 3, which are stored as JSON. docs/reference/output-format.md lists them.

These classes are the file format: renaming or removing a field needs a new format version and a
step in `migration`. They hold no class of the planner or the samplers, so those can change
freely. `Sector` and `ResultWarning` are part of the public interface, and are stored as they are.

Energies are in MeV. A number that is not known is None, or NaN in a list.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector
from ilmc_hpc.storage.fit_schema import FitRecord
from ilmc_hpc.storage.limit_schema import LimitRecord
from ilmc_hpc.storage.system_json import StoredSystem


@dataclass(frozen=True)
class LadderEntry:
    """The energy at one L_t."""

    time_steps: int
    energy: float
    error: float


@dataclass(frozen=True)
class Rival:
    """Another sector that was tried, with an upper bound on its energy."""

    sector: Sector
    energy: float
    error: float


@dataclass(frozen=True)
class ObservableChannels:
    """Where the bins hold an observable: one channel for each position, or one for a number."""

    name: str
    positions: tuple[float, ...]  # in fm
    first_channel: int

    @property
    def components(self) -> int:
        return len(self.positions) or 1

    @property
    def channels(self) -> slice:
        return slice(self.first_channel, self.first_channel + self.components)


@dataclass(frozen=True)
class PlanRecord:
    """What a series of chains samples."""

    method: str
    revision: int  # of the method, which defines the trial state's arrays and the chains' states
    sector: Sector
    description: str  # the trial state in words
    time_steps: tuple[int, ...]  # the L_t of each of the first channels, the reported one first
    warm_up_sweeps: int  # discarded at the start of each chain
    separation_energy: bool  # whether those channels give -B = E - E(the bath alone)
    energy_channels: tuple[int, ...]  # those whose energies add up to the total one
    observables: tuple[ObservableChannels, ...]
    pilot_ladder: tuple[LadderEntry, ...]  # of other series with this trial state
    rivals: tuple[Rival, ...]
    # With more than one, each of the channels above is stored as a matrix among so many levels.
    levels: int = 1
    irrep: str | None = None  # of the state, if it is known
    core: Sector | None = None  # the state of the bath alone, if those channels give -B
    # The trial state's kinetic energy, and its <dH/dC> for each contact; empty if not known.
    hamiltonian_parts: tuple[float, ...] = ()


@dataclass(frozen=True)
class ObservableRecord:
    """The result for an observable: an entry for each channel, or none if it is not known."""

    name: str
    values: tuple[float, ...]
    errors: tuple[float, ...]  # statistical
    systematic_errors: tuple[float, ...]  # from a finite L_t; they add in quadrature
    warnings: tuple[ResultWarning, ...]


@dataclass(frozen=True)
class TotalEnergy:
    """E, from chains that sample the separation energy."""

    energy: float | None = None
    error: float | None = None  # with the bias of the bath alone, but not that of B
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class SummaryRecord:
    """The results from the bins of a series."""

    energy: float | None = None
    error: float | None = None  # with `systematic_error` in quadrature
    systematic_error: float = 0.0
    error_of_error: float | None = None
    sign: float | None = None
    autocorrelation: float | None = None  # integrated, in sweeps
    total_sweeps: int = 0  # of all chains, without their warm-up
    remaining_fall: float | None = None  # of the energy beyond the reported L_t
    ladder: tuple[LadderEntry, ...] = ()  # at each of the plan's `time_steps`
    total_energy: TotalEnergy | None = None  # if the other energies are -B
    observables: tuple[ObservableRecord, ...] = ()
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class SeriesRecord:
    """Independent Markov chains with one trial state and L_t."""

    role: Literal["pilot", "production", "superseded"]
    plan: PlanRecord
    summary: SummaryRecord | None
    bin_capacity: int
    trial: str | None  # the output that holds the trial state's arrays, if the file has it
    path: str = ""  # of its chains and bins, within the point's group


@dataclass(frozen=True)
class Contents:
    """What a point's group holds. Paths omit the point's number, which a resume may change."""

    series: tuple[SeriesRecord, ...] = ()
    reported: int | None = None  # the series that gives the point's result
    outputs: dict[str, str] = field(default_factory=dict)  # the path of each task's arrays
    packed: dict[str, list[Any]] = field(default_factory=dict)  # by path; see `packing.Packed`


@dataclass(frozen=True)
class EffortRecord:
    """The settings that decide how much a point is sampled."""

    target_error: float | None
    sweeps_per_chain: int | None
    chains: int | None
    ranks: int
    observable_error: float | None = None


@dataclass
class PointRecord:
    """A point, or a core (the bath alone). `storage.published` combines the two."""

    parameters: dict[str, Any]
    system: StoredSystem  # its couplings are NaN until they are tuned
    seed: int  # the point's own, derived from the job's
    effort: EffortRecord  # for which the goals of its chains were made
    tuned: bool = True
    quantity: Literal["energy", "separation", "core"] = "energy"  # that its summary is of
    # For a separation energy: the core's energy if it is known, or its place among the job's cores.
    core_energy: float | None = None
    core: int | None = None
    # The irreps and levels of a scan that share one search, this point's among them, and its seed.
    companions: tuple[Sector, ...] = ()
    search_seed: int | None = None

    plan: PlanRecord | None = None
    summary: SummaryRecord | None = None
    bin_capacity: int = 0  # of the reported series
    finished: bool = False

    # What wrote the point's dataset `planning`. The method is None until the point has begun.
    method: str | None = None
    revision: int = 0
    planner_revision: int = 0

    operations: int = 0  # counted in its tasks and sweeps, so the same on every machine
    cpu_seconds: float = 0.0
    sampling_seconds: float = 0.0  # the part of `cpu_seconds` that went into sweeps
    seconds_per_operation: float | None = None  # of CPU time, as last measured
    remaining_seconds: float | None = None  # of CPU time; None if there is no estimate
    useful_ranks: int = 1  # that the remaining work would keep busy
    is_estimate_firm: bool = False  # whether the state, L_t and noise behind these two are known


@dataclass(frozen=True)
class RunRecord:
    """One invocation that wrote to the file."""

    started: float  # seconds since 1970
    ranks: int
    hdf5_driver: str  # "mpio" or "serial"
    versions: dict[str, str]


@dataclass(frozen=True)
class LimitPoint:
    """A point with a key that is "infinite". Its members are the finite points behind it."""

    parameters: dict[str, Any]
    members: tuple[dict[str, Any], ...]  # the keys in which each differs from it
    result: LimitRecord  # from the members as they were when all were last finished
    finished: bool = False


@dataclass(frozen=True)
class AskedPoint:
    """A point of the input: its place among the job's `points`, or those of a limit's members."""

    places: tuple[int, ...]
    limit: int | None = None  # its place among the `limits`


@dataclass(frozen=True)
class Derived:
    """What is made of the sampled points. It is empty if those are all that was asked for."""

    asked: tuple[AskedPoint, ...] = ()  # in scan order
    limits: tuple[LimitPoint, ...] = ()  # also those that a fit no longer asks for
    fit: FitRecord | None = None


@dataclass(frozen=True)
class JobRecord:
    seed: int
    scan_keys: tuple[str, ...]
    runs: tuple[RunRecord, ...]
    points: tuple[PointRecord, ...]
    refused: bool = False  # whether the last run ended on bad input that only a task could find
    cores: tuple[PointRecord, ...] = ()  # the bath alone, where a separation energy needs it
    shelved: tuple[PointRecord, ...] = ()  # work that the last input had no use for
    derived: Derived = Derived()

    @property
    def calculations(self) -> tuple[PointRecord, ...]:
        """In the order of the file's groups."""
        return (*self.points, *self.cores, *self.shelved)
