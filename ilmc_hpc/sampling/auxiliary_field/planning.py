"""From a request to a plan: the trial state, its sector, the window and L_t."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ilmc_hpc import exact
from ilmc_hpc.exact import fermi_sea
from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.candidates import candidates
from ilmc_hpc.sampling.auxiliary_field.fitting import fit_shapes
from ilmc_hpc.sampling.auxiliary_field.sampler import FieldPilot, plan_arrays
from ilmc_hpc.sampling.auxiliary_field.selection import Entry, doubts, rank, rivals
from ilmc_hpc.sampling.auxiliary_field.trial import Trial
from ilmc_hpc.sampling.auxiliary_field.workspace import Workspace
from ilmc_hpc.sampling.ladder import Foreknowledge, climb, expected_error
from ilmc_hpc.sampling.margins import with_margins
from ilmc_hpc.sampling.momenta import (
    box_gap,
)
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.pilots import Pilot, Pilots
from ilmc_hpc.sampling.plan import Arrays, Plan, Preparation, Request, Rival

_METHOD = "fields"
_WINDOW_STREAM = 2**32 + 2  # apart from the pilots' numbers
_PLANE_WAVE_NUMBERS = 1000  # apart from those of the other candidates
_WINDOW_SWEEPS = 16
_LEAST_WARM_UP, _WARM_UP_TAUS = 32, 20
# An impurity seldom leaves its cluster, and the shortest run must see that often enough to know
# its own error. So where a sweep is cheap, several count as one.
_LEAST_SWEEP_OPERATIONS, _MOST_REPEATS = 1.5e7, 16
_MELTING_SWEEPS = 6  # for each hop time of the path
# Of the local energy's variance, the share that the lowest excitation may hold.
_HIDDEN_SHARE = 0.3
_HIDDEN_WEIGHT = 0.05  # of the lowest excitation in a state that was not fitted


def memory_needed(request: Request) -> int:
    if fermi_sea.applies(request.system, request.sector):
        return fermi_sea.bytes_needed(request.system)
    return costs.bytes_needed(request)


def prepare(request: Request, notes: Arrays) -> Preparation:
    system = request.system
    if fermi_sea.applies(system, request.sector):
        return _free_fermions(request)

    fit = yield from fit_shapes(request, notes)
    ranking = yield from rank(request, notes, candidates(system, request.sector, fit.parameters))
    best, gap = ranking[0], box_gap(system)
    window = yield from _choose_window(request, notes, best)
    # The fit's spread is that of the core at rest, and says little about any other state.
    is_core = max(system.bath.particles) == 1 and best.sector.exchange != -1
    hidden = min(_HIDDEN_SHARE * fit.spread**2 / gap, gap / 4) if is_core else _HIDDEN_WEIGHT * gap
    known = Foreknowledge(
        first_steps=costs.hop_times(system, 2),
        hidden_height=hidden,
        hidden_gap=gap,
        longest=costs.longest_path(request),
    )
    chosen = best
    if request.trial == "plane-wave":
        bound = yield from _upper_bound(request, notes, best, window)
        known = replace(known, upper_bound=bound, hidden_height=gap / 4)
        found = candidates(system, best.sector, None)
        within = replace(request, sector=best.sector)
        chosen = (yield from rank(within, notes, found, _PLANE_WAVE_NUMBERS))[0]

    trial = chosen.candidate.trial
    workspace = Workspace(system, trial, [chosen.momentum], window)
    pilots = Pilots(FieldPilot(workspace), request, notes)
    ladder = yield from climb(pilots, known)
    observables = list_observables(system) if request.observables else ()
    if observables:
        ladder = yield from with_margins(pilots, ladder, known.longest)
    pilot = ladder.chosen
    time_steps = tuple(sorted({pilot.time_steps, pilot.time_steps // 2} - {0}, reverse=True))
    warnings: tuple[ResultWarning, ...] = ladder.warnings
    if math.isfinite(pilot.error):
        warnings += doubts(ranking, request.target_error or expected_error(request, pilot))
    operations, repeats = sum(map(workspace.operations_per_sweep, time_steps)), 1
    if trial.is_bound and system.impurities:
        repeats = min(math.ceil(_LEAST_SWEEP_OPERATIONS / operations), _MOST_REPEATS)
    measuring = costs.measuring_operations(system, pilot.time_steps) if observables else 0.0
    variance = pilot.variance_per_sweep if math.isfinite(pilot.error) else 0.0
    return Plan(
        method=_METHOD,
        sector=chosen.sector,
        description=chosen.candidate.description,
        time_steps=time_steps,
        warm_up_sweeps=_warm_up_sweeps(system, trial, pilot),
        operations_per_sweep=repeats * operations + measuring,
        variance_per_sweep=variance / repeats,
        autocorrelation_sweeps=max(pilot.autocorrelation / repeats, 0.5),
        pilot_ladder=ladder.rungs,
        rivals=rivals(ranking),
        warnings=warnings,
        arrays=plan_arrays(trial, chosen.momentum, window, repeats),
        observables=observables,
    )


def _warm_up_sweeps(system: System, trial: Trial, pilot: Pilot) -> int:
    sweeps = _LEAST_WARM_UP + _WARM_UP_TAUS * pilot.autocorrelation
    if not trial.is_bound:
        # The first configuration melts from its ends inwards, too slowly for a short pilot to see.
        sweeps += _MELTING_SWEEPS * pilot.time_steps / costs.hop_times(system, 1)
    return math.ceil(sweeps)


def _free_fermions(request: Request) -> Plan:
    solved = exact.solve(request.system, request.sector)
    step_factor = math.exp(-solved.energy / request.system.lattice.inverse_time_step)
    return Plan(
        method=_METHOD,
        sector=solved.sector,
        description="free fermions",
        time_steps=(request.time_steps or 1,),
        warm_up_sweeps=0,
        operations_per_sweep=1e4,
        variance_per_sweep=0.0,
        autocorrelation_sweeps=0.5,
        pilot_ladder=(),
        rivals=tuple(Rival(each.sector, each.energy, 0.0) for each in solved.rivals),
        warnings=(),
        arrays={"step_factor": np.array(step_factor)},
    )


def _upper_bound(
    request: Request, notes: Arrays, best: Entry, window: int
) -> Generator[None, None, float]:
    """An energy that the sector is known to reach. Plane waves can linger far above it."""
    workspace = Workspace(request.system, best.candidate.trial, [best.momentum], window)
    pilots = Pilots(FieldPilot(workspace), request, notes, number=1)
    pilot = yield from pilots.run(costs.hop_times(request.system, 2), math.inf, 0.0)
    return pilot.energy + 3 * pilot.error


def _choose_window(request: Request, notes: Arrays, best: Entry) -> Generator[None, None, int]:
    """All windows cost the same, and an accepted one moves a worldline the further the longer."""
    system = request.system
    if not system.impurities:
        return 1
    if "window" not in notes:
        time_steps, progress = costs.hop_times(system, costs.WINDOW_HOP_TIMES[-1]), {}
        for window in (costs.hop_times(system, each) for each in costs.WINDOW_HOP_TIMES):
            workspace = Workspace(system, best.candidate.trial, [best.momentum], window)
            seed = np.random.SeedSequence((request.seed, _WINDOW_STREAM, window))
            workspace.advance(time_steps, workspace.start(time_steps, seed), _WINDOW_SWEEPS)
            tried, accepted = np.asarray(workspace.chain(time_steps).tally)[1]
            progress[window] = accepted * window**1.5
            yield
            if accepted < 0.25 * tried:
                break
        notes["window"] = np.array(max(progress, key=progress.__getitem__))
    return int(notes["window"])
