"""The ansatz for a bath that is too large for a sum, and not paired: one term.

Its elements of M are not known exactly, so short chains put the terms in order.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.sectors import is_lowest_at_rest
from ilmc_hpc.sampling.auxiliary_field.single_terms import SingleTerm, single_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.energy import estimate_energy
from ilmc_hpc.symmetry.sectors import symmetric_sector
from ilmc_hpc.symmetry.shells import has_closed_shells
from ilmc_hpc.symmetry.twists import first_of_orbit
from ilmc_hpc.symmetry.vectors import Momentum
from ilmc_hpc.variational.race import Course, Entrant, Steps
from ilmc_hpc.variational.search import Level, symmetric_irrep
from ilmc_hpc.variational.tasks import Arrays, Output

_STREAM = 2**32 + 1  # apart from every other stream of the point
_LEAST_SWEEPS = 48


class Surveyed(NamedTuple):
    """The `start` of a level: a term at one momentum, with its energy in MeV after a few hops."""

    term: SingleTerm
    momentum: Momentum
    energy: float = math.inf
    error: float = 0.0


class SingleTerms:
    """Without `shapes`, only plane waves are tried."""

    def __init__(self, request: Request, asked: Sector, shapes: Values | None) -> None:
        self.request, self.asked, self.are_waves = request, asked, shapes is None
        self.terms = single_terms(request.system, asked, shapes)

    def starts(self) -> list[Entrant]:
        return [Entrant(number, self.asked, term) for number, term in enumerate(self.terms)]

    def courses(self) -> list[Course[Entrant]]:
        has_choice = sum(len(term.momenta) for term in self.terms) > 1
        is_wanted_as_bound = self.request.trial == "plane-wave" and not self.are_waves
        name = "survey.waves" if self.are_waves else "survey.bound"
        survey = _Survey(name, self.request.system, self.request.seed)
        return [survey] if has_choice or is_wanted_as_bound else []

    def levels(self, starts: list[Entrant]) -> Steps[list[Level]]:
        yield from ()
        system, at_rest = self.request.system, symmetric_sector(self.request.system)
        surveyed = [
            Surveyed(start.start, momentum, *estimate)
            for start in starts
            for momentum, estimate in zip(
                start.start.momenta, start.findings.get("estimates", [[]]), strict=True
            )
        ]
        surveyed.sort(key=lambda state: state.energy + 2 * state.error)
        levels = [Level(self._sector(state), state) for state in surveyed]
        # At rest the states of distinct particles are all nodeless, unless there is a twist, and
        # so project on one level. By reflection positivity the same holds for species in pairs.
        are_distinct = max(system.bath.particles) == 1 and not system.bath.twist
        if self.asked == at_rest and (are_distinct or is_lowest_at_rest(system)):
            # Plane waves below every bound state describe a gas, so chains need not start bound.
            lowest = surveyed[0]
            trial = replace(lowest.term.trial, is_bound=not self.are_waves)
            lowest = lowest._replace(term=replace(lowest.term, trial=trial))
            return [Level(levels[0].sector, lowest, irrep=symmetric_irrep(system))]
        if are_distinct:
            first = next((level for level in levels if level.sector == at_rest), None)
            levels = [level for level in levels if level.sector != at_rest or level is first]
        is_open_shell = not (has_closed_shells(system) or self.are_waves)
        return [
            replace(level, may_lack_neighbours=is_open_shell)
            for level in levels[: SETTINGS.fields.most_single_terms]
        ]

    def _sector(self, state: Surveyed) -> Sector:
        momentum = self.asked.momentum or first_of_orbit(self.request.system, state.momentum)
        return Sector(momentum, state.term.exchange)


@dataclass
class _Survey(Course[Entrant]):
    """Samples a term at all its momenta at once."""

    name: str
    system: System
    seed: int

    def operations(self, entrant: Entrant) -> float:
        return SETTINGS.search.task_operations * 2 / 3

    def advance(self, entrant: Entrant, piece: int, pieces: int, *arrays: Arrays) -> Output:
        system, term, time_steps = self.system, entrant.start, costs.hop_times(self.system, 2)
        workspace = Workspace(system, term.trial, term.momenta, costs.hop_times(system, 1.5))
        affordable = int(self.operations(entrant) / workspace.costs.operations(time_steps))
        stream = np.random.SeedSequence((self.seed, _STREAM, entrant.number))
        state = workspace.warmed_up(time_steps, stream)
        rows = workspace.advance(time_steps, state, max(affordable, _LEAST_SWEEPS))[1]
        rate = system.lattice.inverse_time_step
        found = [estimate_energy([series], rate) for series in rows.swapaxes(0, 1)]
        estimates = [[] if one.energy is None else [one.energy, one.error] for one in found]
        energies = sorted(one.energy for one in found if one.energy is not None)
        return Output({"energies": energies, "estimates": estimates})
