"""Markov chains of worldlines: one at any L_t for the pilots, and the sampler of a plan."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.pilots import Pilot
from ilmc_hpc.sampling.plan import Arrays, ChainState, Plan
from ilmc_hpc.sampling.streams import STREAM_BYTES, new_stream, pack_stream, unpack_stream
from ilmc_hpc.sampling.worldlines.observer import Observer
from ilmc_hpc.sampling.worldlines.trial import TrialState
from ilmc_hpc.sampling.worldlines.tuning import balanced, operations_per_sweep
from ilmc_hpc.sampling.worldlines.workspace import (
    EndTerms,
    Moves,
    Paths,
    Workspace,
    costs_of,
    first_terms,
    stretched,
)

_INDEX = np.dtype("<i4")


class PilotChain:
    """A state is the random stream, the terms at the two ends, and the paths."""

    def __init__(
        self, system: System, sector: Sector, trial: TrialState, moves: Moves, warm_paths: Paths
    ) -> None:
        self.sector, self.trial, self.moves, self.warm_paths = sector, trial, moves, warm_paths
        self.costs = costs_of(system, trial)
        # With plane waves the ends of the path have far to spread.
        self.warm_up_sweeps = 8 if self.costs.local_functions else 48
        self._workspace: Workspace | None = None

    def release(self) -> None:
        """Frees the workspace until it is needed again."""
        self._workspace = None

    def start(
        self, time_steps: int, stream: np.random.SeedSequence, warm: Pilot | None
    ) -> ChainState:
        paths = _unpack(warm.state, self.costs.lines)[0] if warm else self.warm_paths
        return _pack(stretched(paths, time_steps), first_terms(), new_stream(stream))

    def advance(
        self, time_steps: int, state: ChainState, sweeps: int
    ) -> tuple[ChainState, NDArray[np.float64]]:
        if self._workspace is None:
            system = self.costs.system
            self._workspace = Workspace(system, self.sector, self.trial, self.moves.window)
        paths, terms, stream = _unpack(state, self.costs.lines)
        rows = self._workspace.run(paths, terms, stream, sweeps, self.moves_at(time_steps))
        return _pack(paths, terms, stream), rows

    def moves_at(self, time_steps: int) -> Moves:
        return balanced(self.costs, self.moves, time_steps)

    def operations_per_sweep(self, time_steps: int) -> float:
        return operations_per_sweep(self.costs, self.moves_at(time_steps), time_steps)

    def frozen(self, pilot: Pilot) -> tuple[tuple[int, ...], float, Arrays]:
        """A plan's L_t, operations and arrays, for sampling as this pilot did.

        A lighter chain at half the length runs alongside, to show whether the energy still falls.
        """
        full, half = pilot.time_steps, pilot.time_steps // 2
        rungs = {full: self.moves_at(full)}
        if half:
            moves = self.moves_at(half)
            rungs[half] = replace(moves, passes=1, measurements=-(-moves.measurements // 2))
        arrays = {
            **self.trial.to_arrays(),
            "moves": np.array([each.to_array() for each in rungs.values()]),
            "warm_paths": _unpack(pilot.state, self.costs.lines)[0],
        }
        operations = sum(operations_per_sweep(self.costs, each, t) for t, each in rungs.items())
        return tuple(rungs), operations, arrays


class WorldlineSampler:
    """A state is that of a pilot chain for each of the plan's L_t in turn."""

    def __init__(self, system: System, plan: Plan) -> None:
        self.time_steps, self.lines = plan.time_steps, len(system.impurities)
        self.moves = [Moves(*each) for each in plan.arrays["moves"].tolist()]
        self.warm_paths = plan.arrays["warm_paths"]
        trial = TrialState.from_arrays(plan.arrays)
        self.workspace = Workspace(system, plan.sector, trial, self.moves[0].window)
        self.observer = Observer(system, self.workspace) if plan.observables else None

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        root = new_stream(stream)
        return np.concatenate(
            [
                _pack(stretched(self.warm_paths, time_steps), first_terms(), root.jumped(rung))
                for rung, time_steps in enumerate(self.time_steps)
            ]
        )

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, NDArray[np.float64]]:
        sizes = [
            STREAM_BYTES + _INDEX.itemsize * (2 + self.lines * (t + 1)) for t in self.time_steps
        ]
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


def _pack(paths: Paths, terms: EndTerms, stream: np.random.PCG64DXSM) -> ChainState:
    indices = np.concatenate([terms, paths.ravel()]).astype(_INDEX)
    return np.concatenate([pack_stream(stream), indices.view(np.uint8)])


def _unpack(state: ChainState, lines: int) -> tuple[Paths, EndTerms, np.random.PCG64DXSM]:
    indices = np.frombuffer(state[STREAM_BYTES:].tobytes(), _INDEX).astype(np.intc)
    return indices[2:].reshape(lines, -1), indices[:2], unpack_stream(state[:STREAM_BYTES])
