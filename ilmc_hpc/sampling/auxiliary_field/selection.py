"""Picks the trial state and sector with the lowest energy, in rounds of ever longer pilots."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.auxiliary_field.candidates import Candidate
from ilmc_hpc.sampling.auxiliary_field.costs import hop_times
from ilmc_hpc.sampling.auxiliary_field.workspace import Workspace
from ilmc_hpc.sampling.momenta import (
    Momentum,
    canonical,
)
from ilmc_hpc.sampling.plan import CLOSE_STATE, OPERATIONS_PER_SECOND, Arrays, Request, Rival
from ilmc_hpc.statistics.energy import estimate_energy

_STREAM = 2**32 + 1  # apart from the pilots' numbers
# For each round: L_t in hop times, the seconds of operations for each state, and the most states.
_ROUNDS = ((2.0, 0.12, 64), (5.0, 0.4, 6), (10.0, 1.0, 3))
_WARM_UP_SWEEPS = 12
_LEAST_SWEEPS = 48
_SIGMAS = 2.0
_MOST_RIVALS = 3
_MARGIN = 3.0  # MeV; how far behind a state may be after the first round and yet win


@dataclass(frozen=True)
class Entry:
    """One trial state at one momentum. Its energy, in MeV, bounds that of its sector."""

    number: int
    candidate: Candidate
    momentum: Momentum
    sector: Sector
    energy: float = math.inf
    error: float = 0.0
    first_bound: float = math.inf  # at the shortest L_t

    @property
    def bound(self) -> float:
        return self.energy + _SIGMAS * self.error


def rank(
    request: Request, notes: Arrays, found: Sequence[Candidate], first_number: int = 0
) -> Generator[None, None, list[Entry]]:
    """Every entry, the best first. A single one is not sampled."""
    size, asked = request.system.lattice.size, request.sector.momentum
    entries = [
        Entry(number, each, momentum, Sector(asked or canonical(momentum, size), each.exchange))
        for number, each in enumerate(found, first_number)
        for momentum in each.momenta
    ]
    beaten: list[Entry] = []
    for stage, (_, _, most) in enumerate(_ROUNDS):
        numbers = list(dict.fromkeys(each.number for each in entries))[:most]
        beaten = [each for each in entries if each.number not in numbers] + beaten
        entries = [each for each in entries if each.number in numbers]
        if len(entries) == 1:
            break
        measured = []
        for number in numbers:
            own = [each for each in entries if each.number == number]
            measured += yield from _measure(request, notes, own, stage)
        if stage == 0:
            measured = [replace(each, first_bound=each.bound) for each in measured]
        measured.sort(key=lambda each: each.bound)
        reach = measured[0].bound + _MARGIN / 3**stage
        entries = [each for each in measured if each.energy - _SIGMAS * each.error <= reach]
        beaten = [each for each in measured if each.energy - _SIGMAS * each.error > reach] + beaten
    # Of states that reach the same level, the one that started lowest needs the shortest L_t.
    level = [each for each in entries if _is_level(each, entries[0])]
    best = min(level, key=lambda each: each.first_bound, default=entries[0])
    return [best, *(each for each in entries if each is not best), *beaten]


def _is_level(entry: Entry, best: Entry) -> bool:
    apart = _SIGMAS * math.hypot(entry.error, best.error)
    return entry.sector == best.sector and entry.energy <= best.energy + apart


def rivals(ranking: Sequence[Entry]) -> tuple[Rival, ...]:
    """The lowest bounds on the sectors that lost."""
    lowest: dict[Sector, Rival] = {}
    for each in sorted(ranking, key=lambda each: each.bound):
        if each.sector != ranking[0].sector and math.isfinite(each.energy):
            lowest.setdefault(each.sector, Rival(each.sector, each.energy, each.error))
    return tuple(lowest.values())[:_MOST_RIVALS]


def doubts(ranking: Sequence[Entry], error: float) -> tuple[ResultWarning, ...]:
    """Warns if another sector may be lower, by more than a result with this error allows."""
    best = ranking[0]
    leads = [
        best.energy - each.energy + _SIGMAS * math.hypot(best.error, each.error)
        for each in rivals(ranking)
    ]
    if not 3 * error < (doubt := max(leads, default=0.0)) < math.inf:
        return ()
    message = (
        f"Another sector is so close that it may be the lower one, by up to {doubt:.2g} MeV. Name "
        "each in turn with state.momentum and state.exchange."
    )
    return (ResultWarning(CLOSE_STATE, message),)


def _measure(
    request: Request, notes: Arrays, entries: list[Entry], stage: int
) -> Generator[None, None, list[Entry]]:
    """The entries of one trial state. One that the sign hides keeps its earlier energy."""
    system, (length, seconds, _), number = request.system, _ROUNDS[stage], entries[0].number
    name = f"rank.{stage}.{number}"
    if name not in notes:
        time_steps, momenta = hop_times(system, length), [each.momentum for each in entries]
        workspace = Workspace(system, entries[0].candidate.trial, momenta, hop_times(system, 1.5))
        per_second = OPERATIONS_PER_SECOND / workspace.operations_per_sweep(time_steps)
        sweeps = _WARM_UP_SWEEPS + max(int(seconds * per_second), _LEAST_SWEEPS)
        seed = np.random.SeedSequence((request.seed, _STREAM, stage, number))
        state, rows = workspace.start(time_steps, seed), np.empty((0, len(momenta), 2))
        while len(rows) < sweeps:
            batch = min(max(int(per_second), 1), sweeps - len(rows))
            state, more = workspace.advance(time_steps, state, batch)
            rows = np.concatenate([rows, more])
            yield
        estimates = [
            estimate_energy([column], system.lattice.inverse_time_step)
            for column in rows[_WARM_UP_SWEEPS:].swapaxes(0, 1)
        ]
        notes[name] = np.array([(each.energy, each.error) for each in estimates], dtype=float)
    return [
        replace(entry, energy=energy, error=error) if math.isfinite(energy + error) else entry
        for entry, (energy, error) in zip(entries, notes[name].tolist(), strict=True)
    ]
