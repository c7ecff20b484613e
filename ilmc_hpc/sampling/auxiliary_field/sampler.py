"""Sets up a plan, counts the cost of its sweeps, and advances its Markov chains."""

import math
from dataclasses import fields

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.chain import AnyTrial, Workspace
from ilmc_hpc.sampling.auxiliary_field.costs import WINDOW_HOP_TIMES, Costs, hop_times
from ilmc_hpc.sampling.auxiliary_field.induced import correction
from ilmc_hpc.sampling.auxiliary_field.mean_field import cluster_gap
from ilmc_hpc.sampling.auxiliary_field.observables import measure_filling
from ilmc_hpc.sampling.auxiliary_field.projected import ProjectedTrial
from ilmc_hpc.sampling.auxiliary_field.trial_state import (
    Values,
    trial_arrays,
    trial_from,
)
from ilmc_hpc.sampling.method import SweepCost
from ilmc_hpc.sampling.observables import list_observables, wants_everything
from ilmc_hpc.sampling.plan import ChainState, Plan, Request, Sampler
from ilmc_hpc.sampling.streams import new_stream, pack_stream, unpack_stream
from ilmc_hpc.symmetry.fermi_seas import free_levels, lowest_fillings
from ilmc_hpc.symmetry.vectors import Momentum
from ilmc_hpc.variational.tasks import Findings, Output

_COSTS = {field.name for field in fields(Costs)} - {"system"}
_WINDOW_STREAM = 2**32 + 2  # apart from every other stream of the point
_WINDOW_SWEEPS = 24
_MOST_FILLINGS = 1024  # of a degenerate free level; a run samples them if there are more
_WARM_UP_CROSSINGS = 32
_FITTED_WARM_UP_CROSSINGS = 10  # for a chain that starts in the mean field of the lowest level
_INTERIOR_WARM_UP = 64  # updates; the middle of the path forgets its compact start in about ten
_UNBINDING_CROSSINGS = 6  # for each hop time in which clusters may be apart


def set_up(
    system: System, trial: AnyTrial, momentum: Momentum, seed: int, separation: bool = False
) -> Output:
    """The arrays of a plan, and the findings that `sweep_cost` reads."""
    workspace = Workspace(system, trial, [momentum], 1, separation)
    costs = {name: value for name, value in vars(workspace.costs).items() if name in _COSTS}
    findings = {"costs": costs, "is_bound": workspace.trial.is_bound, "warm_up": _WARM_UP_CROSSINGS}
    if isinstance(trial, ProjectedTrial):  # it starts in one shape, and may have to leave that
        gap = cluster_gap(system)
        findings |= {"is_bound": False, "cluster_gap": gap, "warm_up": _FITTED_WARM_UP_CROSSINGS}
    window = 1
    if system.impurities:
        is_large = isinstance(trial, ProjectedTrial)  # trying windows would cost more than it gains
        are_static = all(impurity.is_static for impurity in system.impurities)
        window = _few_hops(system) if is_large or are_static else _best_window(workspace, seed)
    arrays = trial_arrays(trial) | {"momentum": np.array(momentum), "window": np.array(window)}
    induced = correction(system, trial, momentum, window, seed, separation)
    return Output(findings | induced.findings, arrays | induced.arrays)


def set_up_eigenstate(request: Request, momentum: Momentum, energy: float) -> Output:
    system = request.system
    arrays = {"step_factor": np.array(math.exp(-energy / system.lattice.inverse_time_step))}
    if observables := list_observables(system, request.observables):
        fillings = lowest_fillings(system.lattice, *free_levels(system), momentum, _MOST_FILLINGS)
        rows = np.array([measure_filling(system, observables, filling) for filling in fillings])
        is_complete = len(rows) < _MOST_FILLINGS
        arrays["observed"] = rows.mean(axis=0, keepdims=True) if is_complete else rows
    return Output({"start_energy": energy}, arrays)


def _few_hops(system: System) -> int:
    """The steps in which the lightest impurity hops three times."""
    rate = 1 - min(line.stay for line in system.impurity_dispersions)
    longest = hop_times(system, WINDOW_HOP_TIMES[-1])
    return min(math.ceil(3 / rate), longest) if rate else longest


def _best_window(workspace: Workspace, seed: int) -> int:
    """The window length w with the largest (accepted moves) x (acceptance rate) x w^1.5.

    A sweep costs the same for every w, and a longer window moves a worldline further. The rate
    enters once more because, where it is low, the most tightly bound pieces never move.
    """
    system = workspace.system
    time_steps, progress = hop_times(system, WINDOW_HOP_TIMES[-1]), {}
    for window in (hop_times(system, hops) for hops in WINDOW_HOP_TIMES):
        stream = np.random.SeedSequence((seed, _WINDOW_STREAM, window))
        tried, accepted = workspace.window_tally(time_steps, window, _WINDOW_SWEEPS, stream)
        progress[window] = accepted**2 / max(tried, 1) * window**1.5
        if accepted < 0.5 * tried:
            break
    return max(progress, key=progress.__getitem__)


def sweep_cost(system: System, setup: Findings, time_steps: int, observables: bool) -> SweepCost:
    if "costs" not in setup:
        return SweepCost(1e4, 0)
    costs = Costs(system, **setup["costs"])
    repeats = costs.repeats(time_steps)
    crossings = setup["warm_up"] + _unbinding_crossings(system, setup, time_steps)
    operations, warm_up = repeats * costs.operations(time_steps), crossings / repeats
    if list_observables(system, observables):
        observing = costs.observing(time_steps, observables)
        operations += observing.operations
        warm_up = max(warm_up, _INTERIOR_WARM_UP / (1 + observing.rounds * observing.updates))
    return SweepCost(operations, math.ceil(warm_up))


def _unbinding_crossings(system: System, setup: Findings, time_steps: int) -> float:
    """The compact start dissolves from the ends of the path, too slowly for a short pilot to see.

    Clusters stay apart for 1 / (gap a_t) steps, or without a gap along the whole path.
    """
    if setup["is_bound"]:
        return 0.0
    rate = max(setup.get("cluster_gap", 0.0) / system.lattice.inverse_time_step, 1 / time_steps)
    return float(_UNBINDING_CROSSINGS / (rate * hop_times(system, 1)))


def make_sampler(system: System, plan: Plan) -> Sampler:
    arrays = plan.arrays
    if "step_factor" in arrays:
        energy = np.array([1.0, arrays["step_factor"]])
        observed = arrays.get("observed", np.zeros((1, 0, 2)))
        return EigenstateSampler(np.array([np.vstack([energy, row]) for row in observed]))
    return FieldSampler(system, plan)


class FieldSampler:
    def __init__(self, system: System, plan: Plan) -> None:
        arrays, observables, self.time_steps = plan.arrays, plan.observables, plan.time_steps
        momenta, window = [tuple(arrays["momentum"].tolist())], int(arrays["window"])
        trial = ProjectedTrial.of(arrays) if "images" in arrays else trial_from(arrays)
        self.workspace = Workspace(system, trial, momenta, window, plan.separation_energy)
        self.corrections = arrays.get("corrections", np.ones(1))  # for the induced forces
        costs, self.channels = self.workspace.costs, plan.channels
        self.repeats = costs.repeats(self.time_steps)
        self.observing = costs.observing(self.time_steps, wants_everything(observables))
        self.observer = self.workspace.observer(observables) if observables else None

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        seed = np.random.SeedSequence(
            stream.entropy, spawn_key=(*stream.spawn_key, self.time_steps)
        )
        return self.workspace.start(self.time_steps, seed)

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        if self.observer is None:
            return self._energies(state, sweeps)
        rows, schedule = [], self.observing
        for _ in range(sweeps):
            state, energies = self._energies(state, 1)
            observed = np.zeros((self.channels - energies.shape[1], 2))
            for _ in range(schedule.rounds):
                state, row = self.workspace.observed(
                    self.time_steps, state, schedule.updates, self.observer
                )
                observed += row
            rows.append(np.concatenate([energies[0], observed / schedule.rounds]))
        return state, np.array(rows)

    def _energies(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        state, rows = self.workspace.advance(self.time_steps, state, sweeps, self.repeats)
        rows[:, :, 1] *= self.corrections
        return state, rows


class EigenstateSampler:
    """Free fermions alone have neither fields nor worldlines. A sweep draws one of the `rows`."""

    def __init__(self, rows: Values) -> None:
        self.rows = rows

    def start(self, stream: np.random.SeedSequence) -> ChainState:
        return pack_stream(new_stream(stream)) if len(self.rows) > 1 else np.zeros(1, np.uint8)

    def advance(self, state: ChainState, sweeps: int) -> tuple[ChainState, Values]:
        if len(self.rows) == 1:
            return state, np.tile(self.rows, (sweeps, 1, 1))
        stream = unpack_stream(state)
        drawn = stream.random_raw(sweeps) % len(self.rows)
        return pack_stream(stream), self.rows[drawn]
