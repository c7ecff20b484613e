"""What is asked of a point, and what its Markov chains sample."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.statistics.convergence import ProjectedEnergy

CLOSE_STATE = "close-state"  # the warning that a competing state may be the lower one
OPERATIONS_PER_SECOND = 1e9  # roughly; counts of operations stand in for time

# Named numeric arrays (scalars have no axes), stored and sent as they are. Names hold no "/".
Arrays = dict[str, NDArray[Any]]
# All that a chain needs to go on, its random stream included. Its length is fixed by the plan.
ChainState = NDArray[np.uint8]


@dataclass(frozen=True)
class Request:
    """What the user asked of one point. Together with the code it determines the plan."""

    system: System
    sector: Sector
    seed: int  # already specific to the point; below 2**128
    trial: Literal["auto", "plane-wave"] = "auto"
    time_steps: int | None = None
    target_error: float | None = None  # MeV; None when the number of sweeps is fixed instead
    sweeps_per_chain: int | None = None
    observables: bool = False  # whether to measure more than the energy
    # Whether to sample E - E(the bath alone) in place of E; see `Method.measures_separation`.
    separation_energy: bool = False


@dataclass(frozen=True)
class SectorEnergy:
    """A sector that was tried, with an upper bound on its energy in MeV."""

    sector: Sector
    energy: float
    error: float


@dataclass(frozen=True)
class Observable:
    """A number, or a function with one component at each of `positions`."""

    name: str
    positions: tuple[float, ...] = ()

    @property
    def components(self) -> int:
        return max(1, len(self.positions))


@dataclass(frozen=True)
class Plan:
    """A trial state and its L_t, fixed before the chains that sample them start."""

    method: str
    sector: Sector
    description: str  # the trial state in words, such as "trimer + 1 fermion"
    time_steps: tuple[int, ...]  # the L_t of each step factor, the reported one first
    warm_up_sweeps: int  # to discard at the start of each chain
    operations_per_sweep: float
    variance_per_sweep: float  # the pilot's error^2 x sweeps in MeV^2, autocorrelation included
    autocorrelation_sweeps: float  # the pilot's integrated autocorrelation time
    pilot_ladder: tuple[ProjectedEnergy, ...]  # the energies of this trial state at other L_t
    rivals: tuple[SectorEnergy, ...]  # the competing sectors
    warnings: tuple[ResultWarning, ...]
    arrays: Arrays  # private to the method: the trial state and the moves
    observables: tuple[Observable, ...] = ()
    revision: int = 1  # of the method
    separation_energy: bool = False  # as in its request

    @property
    def energy_channels(self) -> tuple[int, ...]:
        """Those whose energies add up to the total one, at the reported L_t."""
        return (0, len(self.time_steps)) if self.separation_energy else (0,)

    @property
    def channels(self) -> int:
        """In a sweep's measurements: the step factors, and then the observables' components."""
        return self._step_factors + sum(observable.components for observable in self.observables)

    @property
    def observable_channels(self) -> dict[str, slice]:
        """Where each observable lies among the channels, by name."""
        places, start = {}, self._step_factors
        for observable in self.observables:
            places[observable.name] = slice(start, start + observable.components)
            start += observable.components
        return places

    @property
    def _step_factors(self) -> int:
        """One for each L_t. If those are relative to the bath alone, its own follows."""
        return len(self.time_steps) + self.separation_energy


class Sampler(Protocol):
    """The workspace of one point on one rank. It advances any of the point's chains."""

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        """A new chain, before its warm-up."""

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        """The state after `sweeps` more sweeps, and their measurements.

        The measurements have the shape (sweeps, plan.channels, 2). The last axis holds the sign,
        and the sign times the value, each averaged over the sweep. The value at each L_t is the
        local step factor Z(L_t + 1) / Z(L_t). n + m sweeps give the same bits as n and then m,
        on any sampler.
        """
