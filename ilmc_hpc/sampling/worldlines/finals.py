"""Decides between the lowest states of the race by short pilots.

Trial states fall short of their levels by different amounts, so a near tie at L_t = 0 is open.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.sampling.ladder import expected_error
from ilmc_hpc.sampling.momenta import box_gap
from ilmc_hpc.sampling.pilots import Pilot, Pilots
from ilmc_hpc.sampling.plan import CLOSE_STATE, OPERATIONS_PER_SECOND, Arrays, Request, Rival
from ilmc_hpc.sampling.worldlines.chains import PilotChain
from ilmc_hpc.sampling.worldlines.race import Entrant, Race
from ilmc_hpc.sampling.worldlines.superpositions import final_state, superpose
from ilmc_hpc.sampling.worldlines.tuning import (
    excursion_sweeps,
    separation_sweeps,
    shortest_decay_steps,
    tune_moves,
)

_MOST_FINALISTS = 4
_MOST_RIVALS = 3
_FALL_TO_COME = 0.5  # of what a rival has fallen since L_t = 0
_PILOT_OPERATIONS = 4 * OPERATIONS_PER_SECOND


@dataclass(frozen=True)
class Finalist:
    entrant: Entrant
    start_energy: float  # MeV, exact, at L_t = 0
    chain: PilotChain
    pilot: Pilot
    shift_rate: float


@dataclass(frozen=True)
class Verdict:
    winner: Finalist
    least_autocorrelation: float  # in sweeps
    rivals: tuple[Rival, ...]
    warnings: tuple[ResultWarning, ...]


def hold_finals(request: Request, race: Race, notes: Arrays) -> Generator[None, None, Verdict]:
    system, entrants = request.system, (yield from race.run())
    entrants = yield from superpose(race, entrants, notes)
    gap = box_gap(system)
    time_steps = min(
        round(system.lattice.inverse_time_step / gap), 8 * shortest_decay_steps(system)
    )
    time_steps = max(time_steps, 2)

    def enter(entrant: Entrant, error: float) -> Generator[None, None, Finalist]:
        trial, energy = yield from final_state(race, entrant, notes)
        sector, number = entrant.candidate.sector, entrant.number + 1
        seed = request.seed, number
        moves, paths, shift_rate = yield from tune_moves(system, sector, trial, seed, notes)
        chain = PilotChain(system, sector, trial, moves, paths)
        pilots = Pilots(chain, request, notes, number)
        pilot = yield from pilots.run(time_steps, error, _PILOT_OPERATIONS)
        chain.release()
        return Finalist(entrant, energy, chain, pilot, shift_rate)

    leader, *others = [each for each in entrants if each.has_state]
    best = yield from enter(leader, math.inf)
    binding = abs(leader.energy - leader.candidate.free_energy)
    shortfall = max(leader.energy - best.pilot.energy, 0) + 2 * best.pilot.error
    reach = min(1.5 * shortfall + 0.02 * gap + 0.01 * binding, race.reach())

    finalists = [leader]
    for each in others:
        is_new = each.energy - finalists[-1].energy > race.resolution  # or else one state, turned
        if each.energy < leader.energy + reach and is_new and len(finalists) < _MOST_FINALISTS:
            finalists.append(each)

    pilots = {leader.number: best.pilot}
    for entrant in finalists[1:]:
        rival = yield from enter(entrant, math.inf)
        if _may_be_lower(rival.pilot, best.pilot) > expected_error(request, best.pilot):
            error = expected_error(request, best.pilot)
            error = max(error, abs(rival.pilot.energy - best.pilot.energy) / 4)
            best = yield from enter(best.entrant, error)
            rival = yield from enter(entrant, error)
        pilots.update({best.entrant.number: best.pilot, entrant.number: rival.pilot})
        best = min(best, rival, key=lambda each: each.pilot.energy + each.pilot.error)
    # Far above the winner, candidates were given up early and their bounds say little.
    rivals = _rivals(best, entrants, pilots)
    rivals = rivals[:1] + tuple(
        each for each in rivals[1:] if each.energy < leader.energy + 2 * gap
    )
    relaxation = race.relaxation_steps(best.entrant.number)
    chain = best.chain
    slowest = max(
        separation_sweeps(relaxation, chain.trial, chain.moves, best.shift_rate),
        excursion_sweeps(chain.costs, chain.trial, chain.moves, 2 * time_steps),
    )
    return Verdict(best, slowest, rivals, _doubts(request, best, finalists, pilots))


def _may_be_lower(rival: Pilot, best: Pilot) -> float:
    """By how much, at two sigma. A pilot that the sign left without an energy says nothing."""
    if not math.isfinite(rival.energy + best.energy):
        return 0.0
    return best.energy - rival.energy + 2 * math.hypot(best.error, rival.error)


def _rivals(best: Finalist, entrants: list[Entrant], pilots: dict[int, Pilot]) -> tuple[Rival, ...]:
    found = []
    for each in entrants:
        pilot = pilots.get(each.number)
        if pilot and math.isfinite(pilot.energy):
            found.append(Rival(each.candidate.sector, pilot.energy, pilot.error))
        else:
            found.append(Rival(each.candidate.sector, each.energy, 0.0))
    lowest = {each.sector: each for each in sorted(found, key=lambda each: -each.energy)}
    del lowest[best.entrant.candidate.sector]
    return tuple(sorted(lowest.values(), key=lambda each: each.energy)[:_MOST_RIVALS])


def _doubts(
    request: Request, best: Finalist, finalists: list[Entrant], pilots: dict[int, Pilot]
) -> tuple[ResultWarning, ...]:
    others = [each for each in finalists if each.number != best.entrant.number]
    # A rival may be a mixture of close levels, whose energy goes on falling beyond its pilot.
    doubts = [
        _may_be_lower(pilots[each.number], best.pilot)
        + _FALL_TO_COME * max(each.energy - pilots[each.number].energy, 0)
        for each in others
    ]
    doubt = max(doubts, default=0.0)
    if doubt <= 3 * (request.target_error or expected_error(request, best.pilot)):
        return ()
    message = (
        f"Another state is so close that it may be the lower one, by up to {doubt:.2g} MeV. If it "
        "is in another sector, name each in turn with state.momentum and state.exchange."
    )
    return (ResultWarning(CLOSE_STATE, message),)
