"""Optimises the candidates side by side, always working on the one with the best hope.

The whole state of the race is in the notes, so it resumes after any leg.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.momenta import box_gap
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND, Arrays
from ilmc_hpc.sampling.worldlines.basis import basis_tables
from ilmc_hpc.sampling.worldlines.candidates import (
    Candidate,
    Family,
    shortlist,
    starting_orbitals,
)
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.descents import Descents
from ilmc_hpc.sampling.worldlines.frame import Frame
from ilmc_hpc.sampling.worldlines.optimiser import Descent, Optimiser, may_drop_double_hops
from ilmc_hpc.sampling.worldlines.trial import SlaterState

_LEGS = (6, 10, 16, 16, 24, 24, 32, 32)  # optimiser steps
_POLISH = 14  # steps with the exact M, for a state that will be sampled
_POLISH_BUDGET = 0.4 * OPERATIONS_PER_SECOND  # for more such steps, where they are cheap
_HALF_POLISHED = -1  # the number under which a descent is kept between legs of its polish
_BUDGET = 20 * OPERATIONS_PER_SECOND
_THOROUGH_BUDGET = 0.2 * OPERATIONS_PER_SECOND  # within this, even hopeless candidates get a leg
_LEAST_BUDGET_STEPS = 60
_LEADER_LEGS = 3  # that the leader gets whatever the budget
_SAME_STATE = 0.8  # squared overlap
# In units of the box's gap, for optimiser steps of this many operations; cheaper ones resolve more.
_RESOLUTION, _COARSE_STEP = 1e-3, 2e7
_SEA_SURPRISE = 0.35  # likewise: how much lower than its free energy suggests a sea may turn out

_WAITING, _RUNNING, _FINISHED, _POLISHED, _DROPPED, _MERGED = range(6)
_WITH_STATE = _RUNNING, _FINISHED, _POLISHED
_COLUMNS = np.dtype(
    [
        ("status", int),
        ("legs", int),
        ("energy", float),
        ("gain", float),  # in the last leg
        ("outlook", float),  # the energy that the first leg promised
        ("origin", int),  # of all candidates that led to this state, the one that began lowest
        ("origin_energy", float),
    ]
)


@dataclass(frozen=True)
class Entrant:
    """A candidate with the exact energy of its optimised state at L_t = 0, in MeV."""

    number: int
    candidate: Candidate
    energy: float
    has_state: bool
    description: str
    terms: tuple[tuple[int, int], ...] = ()  # (number, turn), if it is a sum of several states

    def rank(self) -> tuple[float, int]:
        """Among degenerate states the first candidate wins, whatever the rounding."""
        return round(self.energy, 7), self.number


class Race:
    def __init__(self, system: System, wanted: Sector, notes: Arrays) -> None:
        self.system, self.notes, self.gap = system, notes, box_gap(system)
        self.descents = Descents(notes)
        self.candidates, last_shell = shortlist(system, wanted)
        self.frame = Frame(system, basis_tables(system, last_shell))
        self.single_hops = may_drop_double_hops(system)
        # Energies in MeV that differ by less than this count as equal.
        fineness = self._step_operations(0, self.single_hops) / _COARSE_STEP
        self.resolution = _RESOLUTION * self.gap * min(fineness, 1.0)
        self.table = np.zeros(len(self.candidates), _COLUMNS)
        self.table["energy"] = math.inf
        for name in _COLUMNS.names or ():
            self.table[name] = notes.get(f"race.{name}", self.table[name])

    def run(self) -> Generator[None, None, list[Entrant]]:
        """The distinct states that were found, lowest first."""
        is_over = _POLISHED in self.table["status"]
        while not is_over and (number := self._next()) is not None:
            yield from self._run_leg(number)
        found = [
            Entrant(
                number,
                self.candidates[number],
                energy,
                status in _WITH_STATE,
                self.candidates[origin].describe(len(self.system.impurities)),
            )
            for number, (status, _, energy, *_, origin, _) in enumerate(self.table.tolist())
            if status != _MERGED and math.isfinite(energy)
        ]
        if not found:
            raise InputError(
                "no state of this sector has a positive factor per time step. Choose another "
                "state.momentum or state.exchange, or raise lattice.inverse_time_step."
            )
        return sorted(found, key=Entrant.rank)

    def state(self, number: int) -> SlaterState:
        return self._optimiser(number, self.single_hops).best_state(self.descents[number])

    def polish(self, number: int) -> Generator[None, None, float]:
        """Gives an entrant's state its final form, and returns its exact energy."""
        optimiser, descent = self._optimiser(number, single_hops=False), self.descents[number]
        if self.table["status"][number] != _POLISHED:
            if done := int(self.notes.get("race.polish_legs", 0)):
                descent = self.descents[_HALF_POLISHED]
            else:
                optimiser.settle(descent)
            steps = _POLISH_BUDGET / self._step_operations(number, single_hops=False)
            for leg in range(done, max(int(steps / _POLISH), self.single_hops)):
                if leg:
                    self.descents[_HALF_POLISHED] = descent
                    self.notes["race.polish_legs"] = np.array(leg)
                before = self._energy(descent.step_factor)
                for _ in range(_POLISH):
                    yield
                    optimiser.step(descent)
                if before - self._energy(descent.step_factor) < 0.01 * self.resolution:
                    break
            del self.descents[_HALF_POLISHED]
            self.notes.pop("race.polish_legs", None)
            # The race's energy stays, since the order of the finals must be the same on a resume.
            self.table["status"][number] = _POLISHED
            self.descents[number] = descent
            self.descents.halt(number)
            self._note_table()
        return self._energy(descent.step_factor)

    def relaxation_steps(self, number: int) -> float:
        return self._optimiser(number, single_hops=False).relaxation_steps(self.descents[number])

    def costs(self, is_complex: bool) -> Costs:
        basis = self.frame.basis
        return Costs(self.system, is_complex, basis.local_count, basis.wave_count)

    def reach(self) -> float:
        """How far above the lowest energy a state may lie and still be the lowest in truth."""
        leader = int(np.argmin(self.table["energy"]))
        binding = abs(self.table["energy"][leader] - self.candidates[leader].free_energy)
        share = 0.02 if len(self.system.impurities) == 2 else 0.3
        return float(0.2 * self.gap + share * binding)

    def _next(self) -> int | None:
        hopes, table = self._hopes(), self.table
        number, leader = int(np.argmin(hopes)), int(np.argmin(table["energy"]))
        if hopes[number] == -math.inf:
            return number
        steps = np.concatenate([[0], 2 + np.cumsum(_LEGS)])[table["legs"]]
        spent = steps @ [
            self._step_operations(each, self.single_hops) for each in range(len(steps))
        ]
        if spent < _THOROUGH_BUDGET and _WAITING in table["status"]:
            return int(np.argmax(table["status"] == _WAITING))
        if spent < _BUDGET or steps.sum() < _LEAST_BUDGET_STEPS:
            return number if hopes[number] < table["energy"][leader] + self.reach() else None
        is_unfinished = table["status"][leader] == _RUNNING and table["legs"][leader] < _LEADER_LEGS
        return leader if is_unfinished else None

    def _hopes(self) -> list[float]:
        """The lowest energy that more work on each candidate might reach."""
        offsets: dict[Family, float] = {}
        rows = list(zip(self.candidates, self.table.tolist(), strict=True))
        for candidate, (status, _, energy, _, outlook, *_) in rows:
            # A member that turns into a state of another kind says nothing of its family.
            if status != _WAITING and math.isfinite(energy):
                offset = math.inf if status == _MERGED else max(energy, outlook)
                offset -= candidate.free_energy
                offsets[candidate.family] = min(offsets.get(candidate.family, math.inf), offset)
        hopes = []
        for candidate, (status, legs, energy, gain, *_) in rows:
            if status == _WAITING:
                offset = offsets.get(candidate.family, -math.inf)
                hopes.append(offset + candidate.free_energy - _SEA_SURPRISE * self.gap)
            else:
                hope = energy - (3.0 if legs == 1 else 1.5) * gain
                hopes.append(hope if status == _RUNNING else math.inf)
        return hopes

    def _run_leg(self, number: int) -> Iterator[None]:
        optimiser, row = self._optimiser(number, self.single_hops), self.table[number]
        if row["status"] == _WAITING:
            descent = optimiser.begin(starting_orbitals(self.frame, self.candidates[number]))
            row["origin"], row["origin_energy"] = number, self._energy(descent.step_factor)
        else:
            descent = self.descents[number]
        before = self._energy(descent.step_factor)
        if math.isfinite(before):
            for _ in range(_LEGS[row["legs"]]):
                yield
                optimiser.step(descent)
            row["legs"] += 1
            row["gain"] = before - self._energy(descent.step_factor)
            row["energy"] = self._energy(self._optimiser(number, False).step_factor(descent))
            if row["legs"] == 1:
                row["outlook"] = row["energy"] - 1.5 * row["gain"]
            is_converged = row["gain"] < self.resolution or row["legs"] == len(_LEGS)
            row["status"] = _FINISHED if is_converged else _RUNNING
            if is_converged:
                descent.restart()  # frees the memory of its motion
            self.descents[number] = descent
            self._merge(number, optimiser, descent)
            self._make_room()
        else:
            row["status"] = _DROPPED
        self._note_table()

    def _note_table(self) -> None:
        for name in _COLUMNS.names or ():
            self.notes[f"race.{name}"] = self.table[name].copy()

    def _merge(self, number: int, optimiser: Optimiser, descent: Descent) -> None:
        """Of two descents towards one state, ends the higher."""
        for other in self._kept():
            is_rival = self.candidates[other].sector == optimiser.sector and other != number
            if is_rival and optimiser.overlap(descent, self.descents[other]) > _SAME_STATE:
                # Real orbitals are sampled twice as fast, so they win a near tie.
                handicap = 10 * self.resolution
                loser = max(
                    (number, other),
                    key=lambda n: (
                        self.table["energy"][n] + handicap * self.candidates[n].is_complex
                    ),
                )
                origins, pair = self.table[["origin", "origin_energy"]], [number, other]
                origins[pair] = min(origins[pair].tolist(), key=lambda origin: origin[1])
                self.table["status"][loser] = _MERGED
                del self.descents[loser]
                if loser == number:
                    return

    def _make_room(self) -> None:
        """A state is worth keeping for its hope or for its energy."""
        kept, energies = np.array(self._kept()), self.table["energy"]
        hopes = np.minimum(self._hopes(), energies)
        by_energy, by_hope = (_ranks(each[kept]) for each in (energies, hopes))
        ranking = kept[np.argsort(np.minimum(by_energy, by_hope + 0.5))]
        self.table["status"][self.descents.make_room(ranking.tolist())] = _DROPPED

    def _kept(self) -> list[int]:
        return list(np.flatnonzero(np.isin(self.table["status"], _WITH_STATE)))

    def _optimiser(self, number: int, single_hops: bool) -> Optimiser:
        candidate = self.candidates[number]
        return Optimiser(self.frame, candidate.sector, candidate.is_complex, single_hops)

    def _energy(self, step_factor: float) -> float:
        # A sector with no state at all leaves only rounding.
        return self.system.lattice.energy(step_factor) if step_factor > 1e-12 else math.inf

    def _step_operations(self, number: int, single_hops: bool) -> float:
        return self.costs(self.candidates[number].is_complex).iteration(single_hops)


def _ranks(values: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.argsort(np.argsort(values, kind="stable"))
