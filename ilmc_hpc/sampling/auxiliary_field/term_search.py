"""Chooses among trial states of one term, for a system that is too large for a sum."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.sampler import set_up
from ilmc_hpc.sampling.auxiliary_field.sectors import is_lowest_at_rest
from ilmc_hpc.sampling.auxiliary_field.single_terms import SingleTerm, single_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.sampling.method import Candidate, Search
from ilmc_hpc.sampling.plan import CLOSE_STATE, OPERATIONS_PER_SECOND, Request, SectorEnergy
from ilmc_hpc.sampling.tasks import Batch, Findings, Output, Task
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.energy import estimate_energy
from ilmc_hpc.symmetry.sectors import symmetric_sector
from ilmc_hpc.symmetry.shells import has_closed_shells
from ilmc_hpc.symmetry.vectors import Momentum, canonical

_STREAM = 2**32 + 1  # apart from every other stream of the point
_WARM_UP_SWEEPS, _LEAST_SWEEPS = 12, 48


class Surveyed(NamedTuple):
    """A trial state at one momentum, with its energy in MeV after a few hops."""

    term: SingleTerm
    momentum: Momentum
    level: SectorEnergy

    @property
    def bound(self) -> float:
        return self.level.energy + 2 * self.level.error


def search_terms(request: Request, asked: Sector, shapes: Values | None) -> Search:
    """Without `shapes`, only plane waves are tried."""
    system, terms = request.system, single_terms(request.system, asked, shapes)
    if len(terms) == 1 == len(terms[0].momenta):
        sector = _sector(system, asked, terms[0], terms[0].momenta[0])
        ranking = [Surveyed(terms[0], terms[0].momenta[0], SectorEnergy(sector, math.inf, 0.0))]
    else:
        ranking = yield from survey(request, asked, terms, "waves" if shapes is None else "bound")
    at_rest, are_distinct = symmetric_sector(system), max(system.bath.particles) == 1
    if are_distinct:
        # At rest their states are all nodeless and fully symmetric, so they project on one level.
        first = next((each for each in ranking if each.level.sector == at_rest), None)
        ranking = [each for each in ranking if each.level.sector != at_rest or each is first]
    # By reflection positivity the same holds for species in pairs.
    is_settled = asked == at_rest and (are_distinct or is_lowest_at_rest(system))
    is_open_shell = not (is_settled or has_closed_shells(system) or shapes is None)
    if is_settled and shapes is not None:
        # Plane waves below every bound trial state describe a gas, so chains need not start bound.
        term = replace(ranking[0].term, trial=replace(ranking[0].term.trial, is_bound=True))
        ranking = [ranking[0]._replace(term=term)]
    prefix = "setup.waves" if shapes is None else "setup"
    return [
        Candidate(
            sector=each.level.sector,
            description=each.term.description,
            setup=Task(
                f"{prefix}.{number}",
                partial(set_up, system, each.term.trial, each.momentum, request.seed),
                operations=0.5 * OPERATIONS_PER_SECOND,
            ),
            variational_energy=math.inf,
            gap=costs.least_gap(system),
            first_time_steps=costs.hop_times(system, 2),
            longest_time_steps=costs.longest_path(request),
            is_optimised=each.term.trial.is_bound and max(system.bath.particles) == 1,
            warnings=(_OPEN_SHELL,) if is_open_shell else (),
        )
        for number, each in enumerate(
            ranking[: 1 if is_settled else SETTINGS.fields.most_candidates]
        )
    ]


def survey(
    request: Request, asked: Sector, terms: list[SingleTerm], name: str
) -> Generator[Batch, list[Findings], list[Surveyed]]:
    """Every state at each of its momenta, the lowest first."""
    system = request.system
    tasks = tuple(
        Task(
            f"survey.{name}.{number}",
            partial(_measure, system, each, (request.seed, _STREAM, number)),
            operations=SETTINGS.fields.survey_work,
        )
        for number, each in enumerate(terms)
    )
    surveyed = []
    for term, found in zip(terms, (yield Batch(tasks)), strict=True):
        for momentum, estimate in zip(term.momenta, found["estimates"], strict=True):
            level = SectorEnergy(
                _sector(system, asked, term, momentum), *(estimate or (math.inf, 0.0))
            )
            surveyed.append(Surveyed(term, momentum, level))
    return sorted(surveyed, key=lambda each: each.bound)


def _measure(system: System, term: SingleTerm, seed: tuple[int, ...]) -> Output:
    time_steps = costs.hop_times(system, 2)
    workspace = Workspace(system, term.trial, term.momenta, costs.hop_times(system, 1.5))
    sweeps = max(
        int(SETTINGS.fields.survey_work / workspace.costs.operations(time_steps)), _LEAST_SWEEPS
    )
    state = workspace.start(time_steps, np.random.SeedSequence(seed))
    rows = workspace.advance(time_steps, state, _WARM_UP_SWEEPS + sweeps)[1][_WARM_UP_SWEEPS:]
    found = [estimate_energy([x], system.lattice.inverse_time_step) for x in rows.swapaxes(0, 1)]
    return Output({"estimates": [[] if x.energy is None else [x.energy, x.error] for x in found]})


def _sector(system: System, asked: Sector, term: SingleTerm, momentum: Momentum) -> Sector:
    return Sector(asked.momentum or canonical(momentum, system.lattice.size), term.exchange)


_OPEN_SHELL = ResultWarning(
    CLOSE_STATE,
    "This open shell is too large for its close levels to be resolved together, so a lower one of "
    "another symmetry may exist. Treat the energy as an upper bound, or compare a smaller box.",
)
