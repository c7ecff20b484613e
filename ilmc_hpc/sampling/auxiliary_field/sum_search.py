"""Optimises a sum of terms in every open sector, with more terms for those that stay low."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cython_kernels.auxiliary_field.terms import TermsEnd
from ilmc_hpc.model.problems import InputError, ResultWarning
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import costs
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.pinned_starts import lowest_starts, pinned_tasks
from ilmc_hpc.sampling.auxiliary_field.sampler import set_up
from ilmc_hpc.sampling.auxiliary_field.sectors import is_nodeless_sector, open_sectors
from ilmc_hpc.sampling.auxiliary_field.starting_terms import random_images, random_terms
from ilmc_hpc.sampling.auxiliary_field.trial_state import TrialSum
from ilmc_hpc.sampling.auxiliary_field.variational import Optimiser
from ilmc_hpc.sampling.method import NO_POSITIVE_STATE, Candidate, Search
from ilmc_hpc.sampling.plan import CLOSE_STATE, Arrays, Request, SectorEnergy
from ilmc_hpc.sampling.streams import new_stream
from ilmc_hpc.sampling.tasks import Batch, Findings, Output, Task
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.vectors import Momentum

_STREAM, _ROUGH_STREAM = 2**32 + 3, 2**32 + 7  # apart from every other stream of the point
_LEAST_ROUGH_SWEEPS = 16
_TOO_MANY_LEVELS = ResultWarning(
    CLOSE_STATE,
    "More levels lie close to the lowest than the trial state has terms to resolve, so a slightly "
    "lower one may exist. Treat the energy as an upper bound, or compare a smaller box.",
)


@dataclass(frozen=True)
class _Progress:
    """Of one sector. Energies are in MeV."""

    number: int
    sector: Sector
    temperature: float
    penalty: float
    task: str = ""  # that holds its terms
    energies: tuple[float, ...] = (math.inf,)
    gain: float = math.inf  # of the lowest level, in the last stage
    cancellation: float = 1.0
    earlier_energies: tuple[float, ...] = ()  # of the stage before
    terms: int = 0

    def after(self, task: Task, found: Findings) -> "_Progress":
        energies = tuple(found["energies"]) or (math.inf,)
        gain = abs(self.energies[0] - energies[0])
        cancellation = found.get("cancellation", 1.0)
        return replace(
            self,
            # Levels within their own variational error of the lowest must stay in the optimisation.
            temperature=min(max(gain, self.temperature / 3), self.temperature),
            penalty=self.penalty * max(cancellation / SETTINGS.fields.cancellation, 1.0) ** 2,
            task=task.name,
            energies=energies,
            gain=gain,
            cancellation=cancellation,
            earlier_energies=self.energies,
            terms=found.get("terms", 0),
        )

    def may_lack_levels(self, scale: float) -> bool:
        """Whether a level may be missing among those too near the lowest for the gradient.

        Only the diagonalisation orders them, and it needs them all. There may be more while a stage
        adds one, or while every term gives one.
        """
        now, before = (
            sum(each < levels[0] + _unresolved(scale) for each in levels)
            for levels in (self.energies, self.earlier_energies)
        )
        return now > 1 and (now > before or now == self.terms)

    def is_converged(self, scale: float) -> bool:
        return (
            self.gain < SETTINGS.fields.resolution * scale
            and self.cancellation < 2 * SETTINGS.fields.cancellation
            and not self.may_lack_levels(scale)
        )


def search_sums(request: Request, asked: Sector) -> Search:
    system, most = request.system, costs.most_terms(request.system)
    scale, sectors = _energy_scale(system), open_sectors(system, asked)
    running = [
        _Progress(*each, scale, SETTINGS.fields.penalty * scale) for each in enumerate(sectors)
    ]
    ended: list[_Progress] = []
    pinned = pinned_tasks(request, sectors[0], scale)
    starts: tuple[str, ...] = ()  # the tasks whose terms every sector is offered
    shared, preliminary = starts, None
    # A nodeless level is the only one that positive terms can find.
    least_stages = 1 if is_nodeless_sector(system, asked) else 2
    for stage, wanted in enumerate(SETTINGS.fields.terms):
        terms = min(wanted, math.ceil(most * (stage + 1) / 4), most)
        tasks = tuple(_task(request, each, stage, terms, shared) for each in running)
        keep = frozenset(each.task for each in ended)
        found = yield Batch(tasks + (() if stage else pinned), keep, preliminary)
        starts = starts if stage else lowest_starts(pinned, found[len(tasks) :], scale)
        running = list(map(_Progress.after, running, tasks, found))
        running = [each for each in running if math.isfinite(each.energies[0])]
        if not running + ended:
            raise InputError(NO_POSITIVE_STATE)
        best = min(running + ended, key=_rank)
        # With heavy impurities, what is low in one sector is low in all.
        shared = (best.task, *starts)
        if stage:
            preliminary = SectorEnergy(best.sector, best.energies[0], best.gain)
        going_on = [each for each in running if _may_be_lowest(each, best, scale, stage)]
        if stage >= least_stages and all(each.is_converged(scale) for each in going_on):
            break
        ended, running = ended + [each for each in running if each not in going_on], going_on
    candidates = _candidates(request, sorted(running + ended, key=_rank))
    ceiling = best.energies[0] + _unresolved(scale)
    if any(x.may_lack_levels(scale) and x.energies[0] - x.gain < ceiling for x in going_on):
        return [replace(each, warnings=(_TOO_MANY_LEVELS,)) for each in candidates]
    return candidates


def _energy_scale(system: System) -> float:
    """In MeV: the strongest contact's first-order energy, kept within 1/16 to 1/2 of the gap."""
    lattice, gap = system.lattice, box_gap(system)
    shifts = (
        abs(x.coupling) / lattice.volume ** (x.bodies - 1) for x in system.contacts if x.fermions
    )
    first_order = max(shifts, default=0.0) * lattice.inverse_spacing
    return float(np.clip(first_order, gap / 16, gap / 2))


def _unresolved(scale: float) -> float:
    """In MeV: what a sector may still gain once it counts as converged."""
    return SETTINGS.fields.gains_to_come * SETTINGS.fields.resolution * scale


def _rank(progress: _Progress) -> tuple[float, int]:
    """Among degenerate sectors the slowest comes first, whatever the rounding."""
    return round(progress.energies[0], 7), progress.number


def _may_be_lowest(progress: _Progress, best: _Progress, scale: float, stage: int) -> bool:
    # The first few terms may miss the lowest level of a sector altogether.
    reach = (
        SETTINGS.fields.gains_to_come * (progress.gain if stage else scale)
        + 2 * progress.temperature
    )
    return progress.energies[0] - reach < best.energies[0]


def _task(
    request: Request, progress: _Progress, stage: int, terms: int, shared: tuple[str, ...]
) -> Task:
    system, seed = request.system, (request.seed, _STREAM, progress.number, stage)
    run = partial(_optimise, system, progress, terms, seed)
    operations = 1.3 * SETTINGS.fields.evaluations * costs.gradient_operations(system, terms)
    needs = tuple(dict.fromkeys((progress.task, *shared))) if stage else ()
    return Task(f"terms.{progress.number}.{stage}", run, needs, operations)


def _optimise(
    system: System,
    progress: _Progress,
    count: int,
    seed: tuple[int, ...],
    earlier: Arrays | None = None,
    *shared: Arrays,
) -> Output:
    """One stage of a sector. New terms are random, images of its own, or among the `shared`."""
    sector, temperature = progress.sector, progress.temperature
    assert sector.momentum is not None
    optimiser = Optimiser(system, sector, progress.penalty)
    random = np.random.default_rng(seed)
    if earlier is None:
        offered = random_terms(system, sector.momentum, 4 * count, random)
        terms = offered[:0]
    else:
        terms = earlier["terms"]
        added = max(count - len(terms), 1)
        originals = terms[random.integers(len(terms), size=2 * added)]
        offered = np.concatenate(
            [
                random_terms(system, sector.momentum, added, random),
                random_images(system, originals, random),
                *(each["leading"] for each in shared),
            ]
        )
    terms, space = optimiser.extended(terms, offered, count, temperature)
    if not len(terms) or not optimiser.has_positive_factor(space):
        return Output({"energies": []})
    terms = optimiser.improved(terms, space, temperature, SETTINGS.fields.evaluations)
    space = optimiser.subspace(terms)
    levels = optimiser.levels(space)
    is_low = levels.penalised < levels.penalised[0] + box_gap(system)
    rate = system.lattice.inverse_time_step
    energies, weights = space.diagonalised(levels.weights[:, is_low], rate)
    lowest = weights[:, 0]
    heaviest = np.argsort(-space.sizes * np.abs(lowest) ** 2, kind="stable")
    leading = terms[heaviest[: SETTINGS.fields.offered_terms]]
    arrays = {"terms": terms, "weights": weights, "leading": leading}
    # Standing waves cannot carry a momentum without some cancellation between the centres.
    in_all = optimiser.sampled_weight(terms, lowest, 0.0) / SETTINGS.fields.cancellation
    cancellation = max(space.cancellation(lowest), in_all)
    findings = {"energies": energies.tolist(), "cancellation": cancellation, "terms": len(terms)}
    return Output(findings, arrays)


def _candidates(request: Request, ranking: list[_Progress]) -> list[Candidate]:
    """The lowest level of each sector, and those that its variational error could put below it."""
    system, found = request.system, []
    # The terms do not show every level of a split shell, or of two clusters in relative motion.
    gap = box_gap(system) / 2
    for progress in ranking:
        energies = progress.energies
        for level, energy in enumerate(energies):
            if level and energy - min(progress.gain, progress.temperature) > ranking[0].energies[0]:
                break
            run = partial(_set_up, system, progress.sector, level, energy, request.seed)
            heights = sorted(abs(each - energy) for each in energies)[1:]
            found.append(
                Candidate(
                    sector=progress.sector,
                    description="sum of projected determinants",
                    setup=Task(f"setup.{progress.number}.{level}", run, (progress.task,), 2e8),
                    variational_energy=energy,
                    gap=gap,
                    first_time_steps=costs.hop_times(system, 2),
                    longest_time_steps=costs.longest_path(request),
                    close_levels=tuple(each for each in heights if each < gap),
                )
            )
    return sorted(found, key=lambda each: round(each.variational_energy, 7))


def _set_up(
    system: System, sector: Sector, level: int, energy: float, seed: int, optimised: Arrays
) -> Output:
    assert sector.momentum is not None
    weights = optimised["weights"][:, level]
    order = np.argsort(-np.abs(weights), kind="stable")  # a chain starts from the first term
    terms, weights = optimised["terms"][order], weights[order]
    weight = partial(Optimiser(system, sector, 0.0).sampled_weight, terms, weights)
    # The largest 1 / sign that the guiding function may lead to.
    most = max(SETTINGS.fields.cancellation**2, 1.2 * weight(0.0))
    fall = next(
        (each for each in SETTINGS.fields.steepest_falls if weight(each) <= most),
        SETTINGS.fields.steepest_falls[-1],
    )
    trial = TrialSum(terms, weights, float(sector.exchange or 0), fall)
    trial = with_rough_term(system, trial, sector.momentum, seed)
    output = set_up(system, trial, sector.momentum, seed)
    return Output(output.findings | {"start_energy": energy}, output.arrays)


def with_rough_term(system: System, trial: TrialSum, momentum: Momentum, seed: int) -> TrialSum:
    """Tunes the weight of `rough_term` in two short chains, to the odds in the settings."""
    time_steps, trial = costs.hop_times(system, 8), replace(trial, rough_weight=1.0)
    for stream in np.random.SeedSequence((seed, _ROUGH_STREAM)).spawn(2):
        workspace = Workspace(system, trial, [momentum], costs.hop_times(system, 2))
        assert isinstance(workspace.end, TermsEnd)
        sweeps = max(_LEAST_ROUGH_SWEEPS, 4 * workspace.costs.repeats(time_steps))
        workspace.start(time_steps, stream)
        workspace.chain(time_steps).run(sweeps, new_stream(stream.spawn(1)[0]))
        own, rough = np.asarray(workspace.end.shares)
        weight = trial.rough_weight * SETTINGS.fields.rough_odds * own / rough
        trial = replace(trial, rough_weight=weight)
    return trial
