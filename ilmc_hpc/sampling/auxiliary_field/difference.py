"""A separation energy whose core is not in the state that it has inside the whole system.

No worldline turns one state of the core into another, so B is then a difference of two energies.
Two independent chains have the signs and step factors (S, F) and (S', F'). The means of F S' and
S F' have the ratio lambda / lambda', so together they are one chain that samples B.
"""

import math
from dataclasses import replace

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import sampler
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.method import SweepCost
from ilmc_hpc.sampling.plan import ChainState, Plan, Sampler
from ilmc_hpc.variational.race import Stored
from ilmc_hpc.variational.tasks import Findings, Output

_ALONE = Stored("", "alone.")
# The core's path is this much longer, so that the energy -B still falls with L_t.
_LONGER = 2


def combined(whole: Output, alone: Output, core_factor: float) -> Output:
    """Of the two setups. `core_factor` is roughly lambda', and only scales the reported sign."""
    findings = whole.findings | {"alone": alone.findings}
    induced = [own.findings.get("induced_energy", 0.0) for own in (whole, alone)]
    findings["induced_energy"] = math.hypot(*induced)
    arrays = alone.arrays | {"core_factor": np.array(core_factor)}
    return Output(findings, whole.arrays | _ALONE.written(arrays))


def sweep_cost(system: System, setup: Findings, time_steps: int, observables: bool) -> SweepCost:
    own = sampler.sweep_cost(system, setup, time_steps, observables)
    if "alone" not in setup:
        return own
    alone = sampler.sweep_cost(core_of(system), setup["alone"], _LONGER * time_steps, False)
    warm_up = max(own.least_warm_up_sweeps, alone.least_warm_up_sweeps)
    return SweepCost(own.operations + alone.operations, warm_up)


def make_sampler(system: System, plan: Plan) -> Sampler:
    if _ALONE.read(plan.arrays):
        return DifferenceSampler(system, plan)
    return sampler.make_sampler(system, plan)


class DifferenceSampler:
    """A state is that of the whole system's chain, that of the core's, and the first's length."""

    def __init__(self, system: System, plan: Plan) -> None:
        plan, arrays = replace(plan, separation_energy=False), _ALONE.read(plan.arrays)
        alone = replace(plan, time_steps=_LONGER * plan.time_steps, observables=(), arrays=arrays)
        self._whole = sampler.make_sampler(system, plan)
        self._alone = sampler.make_sampler(core_of(system), alone)
        self._core_factor = float(arrays["core_factor"])

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        other = np.random.SeedSequence(stream.entropy, spawn_key=(*stream.spawn_key, 0))
        return _joined(self._whole.start(stream), self._alone.start(other))

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        length = int.from_bytes(state[-8:].tobytes(), "little")
        first, whole = self._whole.advance(state[:length], sweeps)
        second, alone = self._alone.advance(state[length:-8], sweeps)
        separation = whole[:, :1] * alone[:, :, ::-1] / self._core_factor
        return _joined(first, second), np.hstack([separation, alone, whole[:, 1:]])


def _joined(first: ChainState, second: ChainState) -> ChainState:
    return np.concatenate([first, second, np.array([len(first)], "<u8").view(np.uint8)])


def core_of(system: System) -> System:
    return System(system.lattice, system.bath, ())
