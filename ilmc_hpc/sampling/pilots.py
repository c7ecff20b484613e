"""Short runs that inform a plan. Their progress is kept in the notes, so they resume."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND, Arrays, ChainState, Request, Rung
from ilmc_hpc.statistics.energy import estimate_energy

_LEAST_SWEEPS = 32
_MOST_GROWTH = 4
_SWEEPS_FOR_A_SIGN = 4096  # a sign that these cannot tell from zero is too small to use
_SETTLING_SHARE = 0.1  # of the operations, for rare events to show before an error is believed


class PilotChain(Protocol):
    """A Markov chain of one trial state, at any L_t."""

    warm_up_sweeps: int

    def start(
        self, time_steps: int, stream: np.random.SeedSequence, warm: "Pilot | None"
    ) -> ChainState:
        """A new chain. It may begin from where an earlier pilot, at another L_t, ended."""

    def advance(
        self, time_steps: int, state: ChainState, sweeps: int
    ) -> tuple[ChainState, NDArray[np.float64]]:
        """As `Sampler.advance`, with measurements of the shape (sweeps, 2)."""

    def operations_per_sweep(self, time_steps: int) -> float: ...


@dataclass(frozen=True)
class Pilot:
    """Energies are in MeV. Where the sign left none, the energy and its error are infinite."""

    time_steps: int
    energy: float
    error: float
    sign: float
    autocorrelation: float  # in sweeps
    is_settled: bool
    sweeps: int
    state: ChainState  # a warm one, which does not depend on how long the pilot ran

    @property
    def rung(self) -> Rung:
        return Rung(self.time_steps, self.energy, self.error)

    @property
    def variance_per_sweep(self) -> float:
        return self.error**2 * self.sweeps


@dataclass(frozen=True)
class Pilots:
    """The pilots of one chain. `number` tells its notes and streams from those of other chains."""

    chain: PilotChain
    request: Request
    notes: Arrays
    number: int = 0

    def run(
        self, time_steps: int, error: float, operations: float, warm: Pilot | None = None
    ) -> Generator[None, None, Pilot]:
        """Samples until this error is reached or these operations are spent.

        A second call at the same L_t reuses the samples of the first.
        """
        most = max(int(operations / self.chain.operations_per_sweep(time_steps)), _LEAST_SWEEPS)
        sweeps = _LEAST_SWEEPS
        while True:
            pilot = yield from self._sample(time_steps, sweeps, warm)
            # Fewer than this many autocorrelation times say little about the error.
            needed = max(20 * pilot.autocorrelation, pilot.variance_per_sweep / error**2)
            if not math.isfinite(pilot.energy):
                needed = _SWEEPS_FOR_A_SIGN
            elif not pilot.is_settled and math.isfinite(error) and sweeps < _SETTLING_SHARE * most:
                needed = max(needed, 2 * sweeps)
            if needed <= sweeps or sweeps >= most:
                return pilot
            sweeps = min(math.ceil(min(1.2 * needed, _MOST_GROWTH * sweeps)), most)

    def _sample(
        self, time_steps: int, sweeps: int, warm: Pilot | None
    ) -> Generator[None, None, Pilot]:
        chain, notes, name = self.chain, self.notes, f"pilot.{self.number}.{time_steps}"
        first_end, goal = chain.warm_up_sweeps + _LEAST_SWEEPS, chain.warm_up_sweeps + sweeps
        rows = notes.get(f"{name}.rows", np.empty((0, 2)))
        if not len(rows):
            stream = np.random.SeedSequence((self.request.seed, self.number, time_steps))
            notes[f"{name}.state"] = chain.start(time_steps, stream, warm)
        batch = max(int(OPERATIONS_PER_SECOND / chain.operations_per_sweep(time_steps)), 1)
        while len(rows) < goal:
            count = min(batch, (first_end if len(rows) < first_end else goal) - len(rows))
            state, more = chain.advance(time_steps, notes[f"{name}.state"], count)
            rows = np.concatenate([rows, more])
            notes[f"{name}.rows"], notes[f"{name}.state"] = rows, state
            if len(rows) == first_end:
                notes[f"{name}.warm"] = state
            yield
        rows = rows[chain.warm_up_sweeps : goal]
        found = estimate_energy([rows], self.request.system.lattice.inverse_time_step)
        energy, error = found.energy, found.error
        if energy is None or error is None:
            energy = error = math.inf
        return Pilot(
            time_steps,
            energy,
            error,
            found.sign or 0.0,
            found.autocorrelation or 0.5,
            found.settled,
            len(rows),
            notes[f"{name}.warm"],
        )
