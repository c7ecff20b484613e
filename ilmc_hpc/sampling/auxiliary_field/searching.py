"""From a request to the candidates, by the best kind of trial state that the system affords."""

import math
from dataclasses import replace
from functools import partial

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.fitting import fit_shapes
from ilmc_hpc.sampling.auxiliary_field.observables import measuring_bytes
from ilmc_hpc.sampling.auxiliary_field.overlap_fit import fit_bath, projected_trial
from ilmc_hpc.sampling.auxiliary_field.sampler import set_up, set_up_eigenstate
from ilmc_hpc.sampling.auxiliary_field.sectors import (
    is_nodeless_sector,
    is_paired,
    narrowed,
    open_sectors,
)
from ilmc_hpc.sampling.auxiliary_field.single_terms import single_terms
from ilmc_hpc.sampling.auxiliary_field.sum_search import search_sums
from ilmc_hpc.sampling.auxiliary_field.term_search import search_terms, survey
from ilmc_hpc.sampling.auxiliary_field.trial_state import SPECIES_LANES
from ilmc_hpc.sampling.method import Candidate, Search
from ilmc_hpc.sampling.plan import OPERATIONS_PER_SECOND, Arrays, Request
from ilmc_hpc.sampling.tasks import Batch, Output, Task
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.fermi_seas import free_energies, is_free_gas
from ilmc_hpc.symmetry.sectors import allows_rest, precedence, symmetric_sector
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.vectors import canonical


def search(request: Request) -> Search:
    system, asked = request.system, narrowed(request.system, request.sector)
    if is_free_gas(system):
        return (yield from _search_free(request))
    if is_large_and_paired(request):
        return (yield from _search_projected(request))
    if _affordable_terms(request):
        found = yield from search_sums(request, asked)
        if request.trial == "auto":
            return found
        sector, bound = found[0].sector, found[0].variational_energy
    else:
        shapes = yield from fit_shapes(system, request.seed)
        if request.trial == "auto":
            return (yield from search_terms(request, asked, shapes))
        best, *_ = yield from survey(request, asked, single_terms(system, asked, shapes), "bound")
        sector, bound = best.level.sector, best.bound + best.level.error
    # Plane waves can have a false plateau far above the bound that the correlated state gives.
    waves = yield from search_terms(request, sector, None)
    return [replace(each, upper_bound=bound) for each in waves]


def memory_needed(request: Request) -> int:
    system = request.system
    if is_free_gas(system):
        volume, observed = system.lattice.volume, measuring_bytes(system, request.observables)
        choices = volume * (system.bath.total * volume + 600) if observed else 0  # of a filling
        return (40 * max(system.bath.particles) + 400) * volume + choices + observed
    terms = 0 if is_large_and_paired(request) else _affordable_terms(request)
    return costs.bytes_needed(request, terms)


def _affordable_terms(request: Request) -> int:
    """Of the longest sum of determinants, or 0 if that is too short to pay."""
    system, fields = request.system, SETTINGS.fields
    is_cluster = is_nodeless_sector(system, narrowed(system, request.sector))
    least = fields.least_terms_if_nodeless if is_cluster else fields.least_terms
    terms = costs.most_terms(system)
    return terms if terms >= least else 0


def is_large_and_paired(request: Request) -> bool:
    """Whether it gets a ProjectedTrial: it is paired, may be at rest, and no long sum fits."""
    system = request.system
    return (
        request.trial == "auto"
        and system.bath.total > SPECIES_LANES
        and is_paired(system)
        and allows_rest(system, request.sector)
        and costs.most_terms(system) < SETTINGS.fields.least_terms_if_paired
    )


def _search_projected(request: Request) -> Search:
    system = request.system
    fit = yield from fit_bath(system, request.seed)
    setup = Task(
        "setup.0", partial(_set_up_projected, request), (fit,), 0.5 * OPERATIONS_PER_SECOND
    )
    return [
        Candidate(
            sector=symmetric_sector(system),
            description="fitted orbitals",
            setup=setup,
            variational_energy=math.inf,
            gap=costs.least_gap(system),
            first_time_steps=costs.hop_times(system, 2),
            longest_time_steps=costs.longest_path(request),
        )
    ]


def _set_up_projected(request: Request, fit: Arrays) -> Output:
    system, separation = request.system, request.separation_energy
    ends = replace(system, impurities=()) if separation else system
    trial = projected_trial(ends, fit)
    output = set_up(system, trial, (0,) * system.lattice.dimensions, request.seed, separation)
    findings = output.findings | {
        "bounds_other_sectors": len(open_sectors(system, narrowed(system, request.sector))) > 1
    }
    if separation:
        margin = costs.Costs(system, "cube", separation=True).margin(0)
        findings |= {"core_margin": margin, "core_gap": costs.least_gap(ends)}
    return Output(findings, output.arrays)


def _search_free(request: Request) -> Search:
    system, asked = request.system, request.sector.momentum
    operations = 3.0 * system.bath.total * system.lattice.volume**2
    (found,) = yield Batch((Task("fillings", partial(_fill, system), (), operations),))
    levels = [(tuple(momentum), energy) for momentum, energy in found["levels"]]
    if asked:
        levels = [(asked, dict(levels)[canonical(asked, system.lattice.size)])]
    levels.sort(key=lambda level: (round(level[1], 7), precedence(Sector(level[0]))))
    return [
        Candidate(
            sector=Sector(momentum),
            description="free fermions",
            setup=Task(f"setup.{number}", partial(set_up_eigenstate, request, momentum, energy)),
            variational_energy=energy,
            gap=box_gap(system),
            first_time_steps=1,
            longest_time_steps=costs.longest_path(request),
        )
        for number, (momentum, energy) in enumerate(levels[:4])
    ]


def _fill(system: System) -> Output:
    levels = free_energies(system).items()
    return Output({"levels": [[list(momentum), energy] for momentum, energy in levels]})
