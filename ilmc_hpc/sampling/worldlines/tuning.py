"""Chooses the moves of a chain from acceptance rates and operation counts."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.momenta import box_gap
from ilmc_hpc.sampling.plan import LEAST_TAUS, OPERATIONS_PER_SECOND, Arrays
from ilmc_hpc.sampling.streams import new_stream
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.rules import (
    SHORTEST_WINDOW,
    geometry_of,
    longest_stable_window,
    sampled_system,
)
from ilmc_hpc.sampling.worldlines.trial import TrialState
from ilmc_hpc.sampling.worldlines.workspace import (
    Moves,
    Paths,
    Workspace,
    costs_of,
    resting_paths,
)

_HOPS_PER_WINDOW = 8.0
_WINDOWS = 16, 128  # the least and the most steps that the hops may ask for
_GAIN_TO_HALVE = 1.7  # in acceptance; a move of half the length changes half as much
_GOOD_ACCEPTANCE = 0.45
_SHIFT_ACCEPTANCE = 0.1
_DIFFUSION_SWEEPS, _SLOWEST_SWEEPS = 2.0, 20.0
_ENDS_APART, _EXCURSION_OPERATIONS = 4000, 4 * OPERATIONS_PER_SECOND
_TRIAL_SWEEPS = 4, 16  # the least and the most in one round
_MEASURING_SHARE = 2.0  # over the rest of a pass
_LEAST_MEASUREMENTS = 8
# The local energy of plane waves follows the slow motion of the path, so more add little.
_MOST_MEASUREMENTS, _MOST_WITH_PLANE_WAVES = 300, 60
_EFFECTIVE_MOVES = 0.6  # the share of proposals that change anything
_ACCEPTED_MOVES = 0.2


def natural_steps(system: System) -> int:
    """The time in which the lightest impurity makes a few hops."""
    hop_chance = 1 - min(system.lattice.stay_weight(each.mass) for each in system.impurities)
    return int(np.clip(_HOPS_PER_WINDOW / hop_chance, *_WINDOWS))


def shortest_decay_steps(system: System) -> int:
    """The L_t of the first pilot: a few hops of a fermion, or the box's first excitation."""
    lattice = system.lattice
    bath_steps = _HOPS_PER_WINDOW / (1 - lattice.stay_weight(system.bath.mass))
    return max(round(min(bath_steps, lattice.inverse_time_step / box_gap(system)) / 2), 2)


def longest_window(system: System) -> int:
    return min(natural_steps(system), longest_stable_window(system))


def tune_moves(
    system: System, sector: Sector, trial: TrialState, seed: tuple[int, ...], notes: Arrays
) -> Generator[None, None, tuple[Moves, Paths, float]]:
    """Halves the length of each kind of move while that pays.

    Also gives a warm path, and how many shifts of a worldline a sweep then makes.
    """
    costs = costs_of(system, trial)
    window = longest_window(sampled_system(system, sector))
    workspace = Workspace(system, sector, trial, window)
    paths = resting_paths(system, trial, 2 * window)
    moves = Moves(window, costs.lines - 1, 2, 60, 30, 2, *[window] * 4)
    affordable = 0.1 * OPERATIONS_PER_SECOND / operations_per_sweep(costs, moves, 2 * window)
    sweeps = int(np.clip(affordable, *_TRIAL_SWEEPS))

    def acceptances(lengths: list[int], number: int) -> Generator[None, None, list[float]]:
        nonlocal paths
        name = f"moves.{seed[-1]}.{number}"
        if name not in notes:
            stream, paths = new_stream(np.random.SeedSequence((*seed, 0, number))), paths.copy()
            rates = workspace.acceptances(paths, stream, sweeps, moves.with_lengths(lengths))
            notes[name], notes[f"{name}.paths"] = rates, paths
            yield
        paths = notes[f"{name}.paths"]
        return list(notes[name])

    lengths = [window] * 4
    yield from acceptances(lengths, 0)  # a warm-up
    *rates, shift_rate = yield from acceptances(lengths, 1)
    doubtful = {kind for kind, rate in enumerate(rates) if rate < _GOOD_ACCEPTANCE}
    for number in range(2, 10):
        doubtful = {kind for kind in doubtful if lengths[kind] >= 2 * SHORTEST_WINDOW}
        if not doubtful:
            break
        halved = [length // (1 + (kind in doubtful)) for kind, length in enumerate(lengths)]
        found = yield from acceptances(halved, number)
        doubtful = {kind for kind in doubtful if found[kind] > _GAIN_TO_HALVE * rates[kind]}
        for kind in doubtful:
            lengths[kind], rates[kind] = halved[kind], found[kind]

    window = min(window, max(round(1.5 * max(lengths[:2])), window // 2))
    lengths = [min(length, window) for length in lengths]
    shifts = int(costs.lines == 2 and shift_rate > _SHIFT_ACCEPTANCE)
    return (
        replace(moves, window=window, shifts=shifts).with_lengths(lengths),
        paths,
        shifts * shift_rate,
    )


def separation_sweeps(
    relaxation_steps: float, trial: TrialState, moves: Moves, shift_rate: float
) -> float:
    """The autocorrelation time to assume for the energy, whatever a pilot shows.

    A weakly bound pair parts seldom and for long, and its local energy differs meanwhile. A short
    run that misses this has too small an error. A piece of path diffuses, or else is shifted.
    """
    windows = relaxation_steps / moves.window
    # Beyond one window, long chains of trimers show a time that grows as the cube.
    diffusion = min(_DIFFUSION_SWEEPS * max(windows**2, windows**3), _SLOWEST_SWEEPS)
    # Shifts help only while the two are apart. The share of the box that they fill tells how often.
    chances = np.abs(trial.amplitudes[0]) ** 2
    free = chances.mean() ** 2 / np.square(chances).mean()
    return float(diffusion * (1 - free + free / (1 + 2 * shift_rate * diffusion)))


def excursion_sweeps(costs: Costs, trial: TrialState, moves: Moves, time_steps: int) -> float:
    """Likewise, for a deeply bound pair: a time that makes the shortest run long enough.

    Nearly all of its variance comes from the few ends at which the two are two hops apart.
    """
    if costs.lines == 1:
        return 0.0
    chances = np.abs(trial.amplitudes[0]) ** 2
    apart = 1 - chances[geometry_of(costs.system.lattice).steps[0]].sum() / chances.sum()
    moves = balanced(costs, moves, time_steps)
    needed = _ENDS_APART / max(apart, 1e-9) / (moves.passes * moves.measurements)
    affordable = _EXCURSION_OPERATIONS / operations_per_sweep(costs, moves, time_steps)
    return float(min(needed, affordable) / LEAST_TAUS)


def balanced(costs: Costs, moves: Moves, time_steps: int) -> Moves:
    """Sets how often to move and to measure, so that no part of a pass starves the others."""
    window = min(moves.window, time_steps)
    # Moves inside a window cost half as much as crossing it, but renew each step a few times.
    needed = round(4 * costs.lines * window / min(moves.bridge, window))
    affordable = 1.5 * costs.inner_window(window, 0) + costs.propagation(window, window) / 2
    choices = range(needed, 4 * needed, max(needed // 4, 1))
    fitting = [count for count in choices if costs.inner_window(window, count) < affordable]
    move = _EFFECTIVE_MOVES * costs.end_move(window)
    measurement = costs.measurement(window)
    moves = replace(
        moves,
        inner_moves=max(fitting, default=needed),
        measurements=0,
        moves_per_measurement=round(np.clip(_ACCEPTED_MOVES * measurement / move, 1, 8)),
    )
    rest = operations_per_sweep(costs, moves, time_steps)
    most = _MOST_MEASUREMENTS if costs.local_functions else _MOST_WITH_PLANE_WAVES
    measuring = operations_per_sweep(costs, replace(moves, measurements=most), time_steps) - rest
    count = np.clip(_MEASURING_SHARE * rest / measuring * most, _LEAST_MEASUREMENTS, most)
    return replace(moves, measurements=round(count))


def operations_per_sweep(costs: Costs, moves: Moves, time_steps: int) -> float:
    window = min(moves.window, time_steps)
    propagation = costs.propagation(time_steps, window)
    inner = (time_steps / window - 1) * costs.inner_window(window, moves.inner_moves)
    tries = moves.moves_per_measurement
    step = tries * _EFFECTIVE_MOVES * costs.end_move(window)
    step += (1 - (1 - _ACCEPTED_MOVES) ** tries) * costs.measurement(window)
    end = costs.end_window(window, tries * moves.measurements) + moves.measurements * step
    one_pass = propagation + inner + end
    return moves.passes * one_pass + 3 * moves.shifts * propagation
