"""Gives the levels of a small system more terms, in rounds that drop those that stay too high."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ilmc_hpc.sampling.plan import Arrays, Rival
from ilmc_hpc.sampling.tasks import Batch, Findings, Output, Task
from ilmc_hpc.sampling.worldlines.diagonalisation import Level, rising
from ilmc_hpc.sampling.worldlines.multideterminant import SlaterSum
from ilmc_hpc.sampling.worldlines.space import SETTINGS, Space


def refine(space: Space, levels: list[Level]) -> Generator[Batch, list[Findings], list[Level]]:
    """Each round doubles the terms, as far as they are affordable and still lower the energy."""
    costs, iterations = space.costs(True), SETTINGS.joint_iterations

    def work(terms: int) -> float:
        return iterations * costs.joint_iteration(terms)

    counts = range(1, SETTINGS.most_terms + 1)
    most = sum(work(each) < 2 * SETTINGS.task_work for each in counts)
    if most < 2 or not space.system.bath.total:
        return levels
    # No term makes up for what the basis lacks.
    least_reach = SETTINGS.joint_tolerance * space.gap if space.is_complete else levels[0].reach / 4
    for number in range(SETTINGS.joint_rounds):
        tasks: dict[int, Task] = {}
        lower: dict[int, int] = {}
        for index, level in enumerate(levels):
            terms = max(min(2 * level.terms, most), level.terms)
            spent = sum(each.operations for each in tasks.values())
            is_open = level.gain > SETTINGS.joint_tolerance * space.gap or number < 2
            is_open &= level.energy - level.reach <= levels[0].energy
            if is_open and work(terms) < 6 * SETTINGS.task_work and spent < SETTINGS.round_work / 3:
                lower[index] = next(
                    k for k, each in enumerate(levels) if each.sector == level.sector
                )
                other = levels[lower[index]]
                run = partial(_grow, space, level, other, terms, number)
                needs = level.source, other.source
                tasks[index] = Task(f"refine.{number}.{index}", run, needs, work(terms))
        if not tasks:
            break
        keep, lowest = frozenset(each.source for each in levels), levels[0]
        preliminary = Rival(lowest.sector, lowest.energy, lowest.reach)
        findings = yield Batch(tuple(tasks.values()), keep, preliminary)
        repeats = set()
        for (index, task), found in zip(tasks.items(), findings, strict=True):
            level = levels[index]
            gain = level.energy - found["energy"]
            # Further terms seldom gain twice what the last doubling did, unless that was stuck.
            reach = max(
                2 * gain, level.reach / (8 if found["terms"] > level.terms else 1), least_reach
            )
            news = {
                "energy": found["energy"],
                "terms": found["terms"],
                "reach": reach,
                "gain": gain,
            }
            levels[index] = replace(level, source=task.name, prefix="", **news)
            if found["overlap"] > 0.5:  # it has fallen into the level below
                repeats.add(max(lower[index], index, key=lambda k: levels[k].energy))
        levels = rising([each for k, each in enumerate(levels) if k not in repeats])
    return levels


def _grow(
    space: Space, level: Level, lower: Level, terms: int, seed: int, own: Arrays, other: Arrays
) -> Output:
    lattice = space.system.lattice
    state = SlaterSum(space.frame, level.sector, level.trial_state(own))
    state.grow(terms, np.random.default_rng(seed))
    tolerance = 1e-3 * SETTINGS.joint_tolerance * space.gap / lattice.inverse_time_step
    energy = lattice.energy(state.optimise(SETTINGS.joint_iterations, tolerance))
    overlap = 0.0 if lower == level else state.largest_overlap(lower.trial_state(other))
    trial = state.trial_state()
    findings = {"energy": energy, "terms": len(trial.terms), "overlap": overlap}
    return Output(findings, trial.to_arrays())
