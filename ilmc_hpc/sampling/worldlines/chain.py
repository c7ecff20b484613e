"""The Metropolis chain of a plan.

It samples worldlines x and a term k, l at each end with the weight

    p = g_k(s_0) g_l(s_Lt) W(x) |det[ phi_l^H K(x_Lt-1) ... K(x_0) phi_k ]|

where W is the weight of the impurities' own steps, K the bath's step, and g the guiding function.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.method import SweepCost
from ilmc_hpc.sampling.plan import ChainState, Plan
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream
from ilmc_hpc.sampling.tasks import Findings
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.estimators import Observer, measuring_operations
from ilmc_hpc.sampling.worldlines.first_paths import dispersed_paths, end_terms, stretched
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.sampling.worldlines.tuning import Tuning, balanced, operations_per_sweep
from ilmc_hpc.sampling.worldlines.workspace import EndTerms, Moves, Paths, Workspace, costs_of

_INDEX = np.dtype("<i4")


def sweep_cost(
    system: System, setup: Findings, time_steps: tuple[int, ...], observables: bool
) -> SweepCost:
    costs, tuned = Costs(system, *setup["sizes"]), Moves(*setup["moves"])
    schedules = zip(_schedules(costs, tuned, time_steps), time_steps, strict=True)
    operations = sum(operations_per_sweep(costs, *each) for each in schedules)
    operations += measuring_operations(costs, time_steps[0], tuned.window, observables)
    # With plane waves the ends of the path have far to spread.
    return SweepCost(operations, 16 if costs.local_functions else 96)


def _schedules(costs: Costs, tuned: Moves, time_steps: tuple[int, ...]) -> list[Moves]:
    """The moves at each L_t. Those after the first only check it, and get less time."""
    first, *others = (balanced(costs, tuned, each) for each in time_steps)
    return [first, *(replace(m, passes=1, measurements=-(-m.measurements // 2)) for m in others)]


class WorldlineSampler:
    """A state holds, for each L_t in turn, a random stream, the two end terms and the paths."""

    def __init__(self, system: System, plan: Plan) -> None:
        self.time_steps, self.lines = plan.time_steps, len(system.impurities)
        self.lattice, self.arrays = system.lattice, plan.arrays
        trial = TrialState.from_arrays(plan.arrays)
        # Revision 1 stored the moves for each L_t and a path to start from, and did not temper.
        self.tuning = Tuning.from_arrays(plan.arrays) if plan.revision > 1 else None
        if self.tuning:
            self.moves = _schedules(costs_of(system, trial), self.tuning.moves, plan.time_steps)
        else:
            self.moves = [Moves(*each) for each in plan.arrays["moves"].tolist()]
        tempering = self.tuning.tempering if self.tuning else 1.0
        self.workspace = Workspace(system, plan.sector, trial, self.moves[0].window, tempering)
        observables = plan.observables
        self.observer = Observer(system, observables, self.workspace) if observables else None

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        root, parts = new_stream(stream), []
        for index, time_steps in enumerate(self.time_steps):
            own = root.jumped(index)
            parts.append(_pack(*self._first_paths(time_steps, np.random.Generator(own)), own))
        return np.concatenate(parts)

    def _first_paths(self, time_steps: int, random: np.random.Generator) -> tuple[Paths, EndTerms]:
        if not (tuning := self.tuning):
            return stretched(self.arrays["warm_paths"], time_steps), np.zeros(2, np.intc)
        paths = dispersed_paths(
            self.lattice, tuning.jastrow, tuning.hop_weights, time_steps, random
        )
        return paths, end_terms(self.lattice, self.workspace.guide, paths, random)

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        sizes = list(map(self._state_bytes, self.time_steps))
        states: list[ChainState] = []
        columns, observed = [], []
        for part, moves in zip(np.split(state, np.cumsum(sizes)[:-1]), self.moves, strict=True):
            paths, terms, stream = _unpack(part, self.lines)
            if self.observer and not states:  # at the reported L_t
                rows, measured = self.observer.run(paths, terms, stream, sweeps, moves)
                observed.append(measured)
            else:
                rows = self.workspace.run(paths, terms, stream, sweeps, moves)
            columns.append(rows[:, None])
            states.append(_pack(paths, terms, stream))
        return np.concatenate(states), np.concatenate(columns + observed, axis=1)

    def worldlines(self, state: ChainState) -> Paths:
        return _unpack(state[: self._state_bytes(self.time_steps[0])], self.lines)[0]

    def _state_bytes(self, time_steps: int) -> int:
        return STREAM_BYTES + _INDEX.itemsize * (2 + self.lines * (time_steps + 1))


def _pack(paths: Paths, terms: EndTerms, stream: np.random.PCG64DXSM) -> ChainState:
    indices = np.concatenate([terms, paths.ravel()]).astype(_INDEX)
    return np.concatenate([pack_stream(stream), indices.view(np.uint8)])


def _unpack(state: ChainState, lines: int) -> tuple[Paths, EndTerms, np.random.PCG64DXSM]:
    indices = np.frombuffer(state[STREAM_BYTES:].tobytes(), _INDEX).astype(np.intc)
    return indices[2:].reshape(lines, -1), indices[:2], unpack_stream(state[:STREAM_BYTES])
