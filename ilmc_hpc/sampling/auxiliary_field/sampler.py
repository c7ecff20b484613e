"""The chains of a plan, and those of its pilots."""

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.observer import Observer
from ilmc_hpc.sampling.auxiliary_field.trial import Trial, Values
from ilmc_hpc.sampling.auxiliary_field.workspace import Workspace
from ilmc_hpc.sampling.momenta import (
    Momentum,
)
from ilmc_hpc.sampling.pilots import Pilot
from ilmc_hpc.sampling.plan import Arrays, ChainState, Plan, Sampler


def plan_arrays(trial: Trial, momentum: Momentum, window: int, repeats: int) -> Arrays:
    return {
        "orbitals": trial.orbitals,
        "profiles": trial.profiles,
        "exchange": np.array(trial.exchange),
        "is_bound": np.array(int(trial.is_bound)),
        "momentum": np.array(momentum),
        "window": np.array(window),
        "repeats": np.array(repeats),
    }


def make_sampler(system: System, plan: Plan) -> Sampler:
    arrays = plan.arrays
    if "step_factor" in arrays:
        return EigenstateSampler(float(arrays["step_factor"]))
    trial = Trial(
        np.ascontiguousarray(arrays["orbitals"]),
        np.ascontiguousarray(arrays["profiles"]),
        float(arrays["exchange"]),
        bool(arrays["is_bound"]),
    )
    momentum = tuple(arrays["momentum"].tolist())
    return FieldSampler(
        Workspace(system, trial, [momentum], int(arrays["window"])),
        plan.time_steps,
        int(arrays["repeats"]),
        Observer(system) if plan.observables else None,
    )


class FieldSampler:
    """A chain's state is one configuration for each L_t, each with a stream of its own.

    One of its sweeps averages `repeats` of the workspace's.
    """

    def __init__(
        self,
        workspace: Workspace,
        time_steps: tuple[int, ...],
        repeats: int,
        observer: Observer | None,
    ) -> None:
        self.workspace, self.time_steps, self.repeats = workspace, time_steps, repeats
        self.observer = observer

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        seeds = (
            np.random.SeedSequence(stream.entropy, spawn_key=(*stream.spawn_key, each))
            for each in self.time_steps
        )
        return np.concatenate(list(map(self.workspace.start, self.time_steps, seeds)))

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        if self.observer is None:
            return self._advance(state, sweeps)
        rows = []
        for _ in range(sweeps):
            state, energies = self._advance(state, 1)
            # The workspace's chain of the reported L_t still holds its configuration.
            observed = self.observer.measure(self.workspace.chain(self.time_steps[0]))
            rows.append(np.concatenate([energies[0], observed]))
        return state, np.array(rows)

    def _advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        states, columns, first = [], [], 0
        for time_steps in self.time_steps:
            advanced, rows = self.workspace.advance(
                time_steps, state[first:], sweeps * self.repeats
            )
            states.append(advanced)
            # A running sum adds in one order, whatever the number of sweeps.
            sums = rows.reshape(sweeps, self.repeats, 1, 2).cumsum(axis=1)[:, -1]
            columns.append(sums / self.repeats)
            first += len(advanced)
        return np.concatenate(states), np.concatenate(columns, axis=1)


class EigenstateSampler:
    """Free fermions alone have neither fields nor worldlines: every sweep measures the same."""

    def __init__(self, step_factor: float) -> None:
        self.row = np.array([1.0, step_factor])

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        return np.zeros(1, np.uint8)

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        return state, np.tile(self.row, (sweeps, 1, 1))


class FieldPilot:
    """A PilotChain."""

    warm_up_sweeps = 24

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def start(
        self, time_steps: int, stream: np.random.SeedSequence, warm: Pilot | None
    ) -> ChainState:
        return self.workspace.start(time_steps, stream)

    def advance(self, time_steps: int, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        state, rows = self.workspace.advance(time_steps, state, sweeps)
        return state, rows[:, 0]

    def operations_per_sweep(self, time_steps: int) -> float:
        return self.workspace.operations_per_sweep(time_steps)
