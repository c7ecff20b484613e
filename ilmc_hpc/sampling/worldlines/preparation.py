"""From a request to a plan: the state, the moves and L_t."""

import math
from collections.abc import Generator
from dataclasses import replace

from ilmc_hpc.sampling.ladder import Foreknowledge, climb
from ilmc_hpc.sampling.margins import with_margins
from ilmc_hpc.sampling.momenta import box_gap
from ilmc_hpc.sampling.observables import list_observables
from ilmc_hpc.sampling.pilots import Pilots
from ilmc_hpc.sampling.plan import Arrays, Plan, Preparation, Request
from ilmc_hpc.sampling.worldlines.chains import PilotChain
from ilmc_hpc.sampling.worldlines.finals import Verdict, hold_finals
from ilmc_hpc.sampling.worldlines.memory import longest_path
from ilmc_hpc.sampling.worldlines.observer import measuring_operations
from ilmc_hpc.sampling.worldlines.plane_waves import nearest_free_state
from ilmc_hpc.sampling.worldlines.race import Race
from ilmc_hpc.sampling.worldlines.trial import TrialState
from ilmc_hpc.sampling.worldlines.tuning import shortest_decay_steps

_HIDDEN_WEIGHT = 0.005  # of the box's first excitation in an optimised state
_WARM_UP_TAUS = 20


def prepare(request: Request, notes: Arrays) -> Preparation:
    system = request.system
    verdict, chain = yield from _choose_state(request, notes)
    winner, gap = verdict.winner, box_gap(system)
    if request.trial == "plane-wave":
        description = "plane waves"
        known = Foreknowledge(shortest_decay_steps(system), None, winner.start_energy, gap / 4, gap)
    else:
        description = winner.entrant.description
        # An exact state has nothing to hide.
        shortfall = abs(winner.start_energy - winner.pilot.energy) + 2 * winner.pilot.error
        hidden = min(_HIDDEN_WEIGHT * gap, shortfall)
        known = Foreknowledge(
            shortest_decay_steps(system), winner.start_energy, math.inf, hidden, gap
        )

    known = replace(
        known, longest=longest_path(request), least_autocorrelation=verdict.least_autocorrelation
    )
    pilots = Pilots(chain, request, notes)
    ladder = yield from climb(pilots, known)
    observables = list_observables(system) if request.observables else ()
    if observables:
        ladder = yield from with_margins(pilots, ladder, known.longest)
    pilot = ladder.chosen
    autocorrelation = max(pilot.autocorrelation, verdict.least_autocorrelation)
    time_steps, operations, arrays = chain.frozen(pilot)
    if observables:
        operations += measuring_operations(chain.costs, pilot.time_steps, chain.moves.window)
    return Plan(
        method="worldlines",
        sector=chain.sector,
        description=description,
        time_steps=time_steps,
        warm_up_sweeps=max(2 * chain.warm_up_sweeps, math.ceil(_WARM_UP_TAUS * autocorrelation)),
        operations_per_sweep=operations,
        variance_per_sweep=pilot.variance_per_sweep if math.isfinite(pilot.error) else 0.0,
        autocorrelation_sweeps=autocorrelation,
        pilot_ladder=ladder.rungs,
        rivals=verdict.rivals,
        warnings=verdict.warnings + ladder.warnings,
        arrays=arrays,
        observables=observables,
    )


def _choose_state(
    request: Request, notes: Arrays
) -> Generator[None, None, tuple[Verdict, PilotChain]]:
    system, race = request.system, Race(request.system, request.sector, notes)
    verdict = yield from hold_finals(request, race, notes)
    chain = verdict.winner.chain
    if request.trial != "plane-wave":
        return verdict, chain
    # The middle of the path is the same for any trial state, and so are its best moves.
    trial = TrialState.of([nearest_free_state(race.frame, chain.sector, chain.trial.first_state)])
    moves = replace(chain.moves, shifts=len(system.impurities) - 1)
    moves = replace(moves, tail=moves.window, both_tails=moves.window)
    return verdict, PilotChain(system, chain.sector, trial, moves, chain.warm_paths)
