"""From a request to the candidates: the levels that may be lowest, each with its trial state."""

import math
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.method import Candidate, Search
from ilmc_hpc.sampling.plan import Arrays, Request
from ilmc_hpc.sampling.tasks import Batch, Findings, Output, Task
from ilmc_hpc.sampling.worldlines.diagonalisation import Level, Subspace, diagonalise, rising
from ilmc_hpc.sampling.worldlines.memory import longest_path
from ilmc_hpc.sampling.worldlines.optimisation import Optimisation
from ilmc_hpc.sampling.worldlines.plane_waves import nearest_free_state
from ilmc_hpc.sampling.worldlines.refinement import can_refine, refine
from ilmc_hpc.sampling.worldlines.space import Space
from ilmc_hpc.sampling.worldlines.starts import Start, shortlist
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.sampling.worldlines.tuning import shortest_decay_steps, tune
from ilmc_hpc.sampling.worldlines.workspace import costs_of
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.shells import box_gap, laplacian, rising_momenta
from ilmc_hpc.symmetry.theorems import nodeless_sector


def search(request: Request) -> Search:
    system = request.system
    nodeless = nodeless_sector(system, request.sector)
    listing = partial(_list_starts, system, nodeless or request.sector)
    (listed,) = yield Batch((Task("starts", listing, (), SETTINGS.worldlines.task_work / 10),))
    space = Space(system, listed["last_shell"])
    optimisation = Optimisation(space, [Start.from_findings(each) for each in listed["starts"]])
    states = yield from optimisation.run()
    levels = yield from diagonalise(space, states, optimisation.reach, optimisation.preliminary)
    if not nodeless:  # a nodeless state has no sign problem, so the projection suffices
        levels = yield from refine(space, levels)
    # A few sectors are added however high they lie, for the result to name.
    firsts = list({each.sector: each for each in reversed(levels)}.values())
    close = [each for each in levels if each.energy - each.reach <= levels[0].energy]
    levels = rising(close + [each for each in rising(firsts)[:4] if each not in close])
    # Plane waves are too noisy to tell apart what the variational energies could not.
    count = 1 if nodeless or request.trial == "plane-wave" else SETTINGS.worldlines.most_levels
    return [_candidate(request, space, *each) for each in enumerate(levels[:count])]


def _list_starts(system: System, sector: Sector) -> Output:
    starts, last_shell = shortlist(system, sector)
    return Output({"starts": [each.to_findings() for each in starts], "last_shell": last_shell})


def _candidate(request: Request, space: Space, index: int, level: Level) -> Candidate:
    system, gap = request.system, _excitation_gap(space, level)
    is_free = request.trial == "plane-wave"
    run = partial(_set_up, space, level, is_free, request.seed)
    close = sorted({round(each, 9) for each in level.neighbours if space.degeneracy < each < gap})
    work = SETTINGS.worldlines.task_work / 3
    if _lacks_exact_energy(space, level) and not is_free:
        work += space.costs(True).between_terms(level.terms, single_hops=False)
    candidate = Candidate(
        sector=level.sector,
        description=level.start.describe(len(system.impurities)),
        setup=Task(f"setup.{index}", run, (level.source,), work),
        variational_energy=level.energy,
        gap=gap,
        first_time_steps=shortest_decay_steps(system),
        longest_time_steps=longest_path(request),
        close_levels=tuple(close),
    )
    if not is_free:
        return candidate
    return replace(
        candidate,
        description="plane waves",
        variational_energy=math.inf,
        close_levels=(),
        is_optimised=False,
        upper_bound=level.energy,
    )


def _lacks_exact_energy(space: Space, level: Level) -> bool:
    """A sum that was diagonalised without the double hops."""
    return level.terms > 1 and space.single_hops


def _excitation_gap(space: Space, level: Level) -> float:
    """In MeV: from where on the sector has levels that the trial state may be mixed with.

    In an open shell, moving a fermion costs only the impurities' recoil. That is small if they are
    two, heavy, or bind a fermion. Such levels were diagonalised only up to `level.reach`, and
    without a joint optimisation nothing removes those just above it.
    """
    system, gap = space.system, _shell_gap(space.system)
    is_heavy = level.start.bound or sum(each.mass for each in system.impurities) > system.bath.mass
    if is_heavy and level.start.has_open_shell(system.lattice) and not can_refine(space):
        return min(gap, level.reach)
    return gap


def _shell_gap(system: System) -> float:
    """In MeV: the box's first level, or the step to the shell above the Fermi level if smaller."""
    lattice, count = system.lattice, max(system.bath.total, 1)
    levels = laplacian(rising_momenta(lattice)[0], lattice.size)
    steps = levels[levels > levels[count - 1]] - levels[count - 1]
    return box_gap(system) * float(min(steps.min(initial=np.inf) / levels[1], 1.0))


def _set_up(space: Space, level: Level, is_free: bool, seed: int, arrays: Arrays) -> Output:
    """The arrays of a plan: the trial state and the tuned moves."""
    system, sector, trial = space.system, level.sector, level.trial_state(arrays)
    findings: Findings = {"start_energy": level.energy}
    if _lacks_exact_energy(space, level) and not is_free:
        factor = Subspace.of(space.frame, sector, trial).step_factor(np.ones(level.terms))
        findings["start_energy"] = system.lattice.energy(factor)
    tuning = tune(system, sector, trial, seed, for_plane_waves=is_free)
    if is_free:
        # The moves are tuned with the correlated state, since the middle of the path is the same.
        trial = TrialState.of([nearest_free_state(space.frame, sector, trial.first_state)])
        window, shifts = tuning.moves.window, len(system.impurities) - 1
        moves = replace(tuning.moves, shifts=shifts, tail=window, both_tails=window)
        findings, tuning = {}, replace(tuning, moves=moves, tempering=1.0)
    costs = costs_of(system, trial)
    findings["moves"] = list(astuple(tuning.moves))
    findings["sizes"] = [costs.is_complex, costs.local_functions, costs.waves, costs.terms]
    return Output(findings, trial.to_arrays() | tuning.to_arrays())
