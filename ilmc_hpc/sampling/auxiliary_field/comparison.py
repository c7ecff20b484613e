"""Which momentum and irrep of a large system is lowest. Energies are in MeV.

The survey's paths have two lengths. From the shorter to the longer, each multiplet's amplitude
changes by exp(-E a_t L_t), up to a common factor. All share their paths, so the differences of
their energies have far less noise than the energies themselves. That matters, since a nucleus is
so heavy on a coarse lattice that many of its momenta lie within a fraction of an MeV.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.auxiliary_field import survey
from ilmc_hpc.sampling.auxiliary_field.costs import least_gap
from ilmc_hpc.sampling.auxiliary_field.projected import ProjectedTrial
from ilmc_hpc.sampling.auxiliary_field.survey import Multiplet
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.statistics.convergence import as_error, normal_draws
from ilmc_hpc.symmetry.sectors import precedence
from ilmc_hpc.symmetry.shells import box_gap
from ilmc_hpc.symmetry.vectors import Momentum
from ilmc_hpc.variational.race import Steps, Stored
from ilmc_hpc.variational.tasks import Arrays, Batch, Findings, Output, Task

_STREAM = 2**32 + 23  # apart from every other stream of the point
_ROUNDING = 1e-8
CHAINS, _FIRST_SWEEPS = 12, 96
# Of what a difference has changed since L_t = 0: the error for what it may still change. That is
# all of it for a level at the box's gap, and a tenth for one four times as high.
_REMAINING_CHANGE = 1 / 3
_HEIGHT_ERROR = 0.1  # relative, since the terms overlap some levels better than others


@dataclass(frozen=True)
class Contender:
    """A multiplet that may be the lowest of those asked for."""

    sector: Sector
    stored: Stored  # its "amplitudes"
    undercut: float  # the error for the chance that another is lower
    heights: tuple[float, ...]  # of its levels, roughly, above the lowest at any of these momenta
    shares: Values  # as in a Multiplet, like the next, up to the level that is asked for
    odd_shares: Values

    @property
    def momentum(self) -> Momentum:
        return self.sector.momentum or ()

    def trial(self, terms: Arrays, multiplets: Arrays) -> ProjectedTrial:
        """Without the terms that hardly count in any of its levels."""
        trial, amplitudes = ProjectedTrial.of(terms), self.stored.read(multiplets)["amplitudes"]
        kept = self.shares.max(axis=0)[trial.images[:, 0]] >= SETTINGS.fields.least_share
        # A momentum may also leave out single images.
        kept &= np.abs(amplitudes).max(axis=(0, 2)) > _ROUNDING * np.abs(amplitudes).max()
        return replace(trial, images=trial.images[kept], amplitudes=amplitudes[:, kept])


@dataclass(frozen=True)
class Comparison:
    """Of the states of one system, among the terms that a task holds."""

    system: System
    asked: Sector
    terms: str
    seed: int

    def contenders(self, sizes: Findings, keep: frozenset[str]) -> Steps[list[Contender]]:
        """Likeliest first; none if the terms hold no such state. `sizes` are from `as_terms`.

        The chains double their length until the lowest is clear, or the work is spent.
        """
        system, paths = self.system, 1 if self.asked.irrep else 2
        operations = partial(survey.sampling_operations, system, sizes["images"], sizes["side"])
        overlaps, chains, spent, sweeps = f"{self.terms}.overlaps", list[str](), 0.0, _FIRST_SWEEPS
        run, keep = partial(survey.exact_overlaps, system), keep | {self.terms, overlaps}
        more = [Task(overlaps, run, (self.terms,), operations(1, 0))]
        if paths == 1:  # all of their sweeps go into the amplitudes
            sweeps *= 3
        while True:
            work, name = operations(paths, sweeps), f"{self.terms}.{spent:.0f}"
            tasks = [
                self._chain(name, n, paths, sweeps, chains[n : n + 1], work) for n in range(CHAINS)
            ]
            yield Batch((*tasks, *more), keep)
            chains, more, spent = [task.name for task in tasks], [], spent + CHAINS * work
            run = partial(_compare, system, self.asked)
            task = Task(f"{name}.multiplets", run, (self.terms, overlaps, *chains), work)
            (findings,) = yield Batch((task,), keep)
            found = [_contender(task.name, *entry) for entry in enumerate(findings["contenders"])]
            is_clear = not found or found[0].undercut <= resolution(system)
            if is_clear or 2 * spent > SETTINGS.fields.comparison_work:
                return found
            sweeps *= 2

    def _chain(
        self, name: str, number: int, paths: int, sweeps: int, earlier: list[str], work: float
    ) -> Task:
        seed = self.seed, _STREAM, len(self.system.impurities), number, sweeps
        run = partial(survey.sample_elements, self.system, paths, sweeps, seed)
        return Task(f"{name}.{number}", run, (self.terms, *earlier), work)


def resolution(system: System) -> float:
    return SETTINGS.fields.comparison_resolution * box_gap(system)


def rank(system: System, undercut: float, sector: Sector) -> tuple[float, tuple[int, ...], float]:
    """A sort key. Of those that are lowest within the resolution, the least momentum is first."""
    return max(undercut, resolution(system)), precedence(sector), undercut


def _heights_of(system: System, ratios: Values, lowest: float) -> Values:
    """Roughly, above the level with the ratio `lowest`."""
    rate = system.lattice.inverse_time_step / survey.short_path(system)
    return np.asarray(-rate * np.log(ratios / lowest))


def near_lowest(found: Sequence[Multiplet], asked: Sector) -> list[Multiplet]:
    """Those that are asked for, unless the short path has all but ruled them out."""
    allowed = [
        multiplet
        for multiplet in found
        if asked.irrep in (None, multiplet.sector.irrep)
        and asked.momentum in (None, multiplet.sector.momentum)
    ]
    best = max((multiplet.ratios[0] for multiplet in allowed), default=0.0)
    return [one for one in allowed if one.ratios[0] >= SETTINGS.fields.least_ratio * best]


def _compare(
    system: System, asked: Sector, terms: Arrays, overlaps: Arrays, *chains: Arrays
) -> Output:
    everything = list(survey.multiplets(system, asked.momentum, terms, overlaps, chains))
    found = near_lowest(everything, asked)
    undercuts = _undercuts(system, found) if len(found) > 1 else [0.0] * len(found)
    lowest = max((multiplet.ratios[0] for multiplet in everything), default=1.0)
    mixings = [_mixing(system, multiplet, asked.level, lowest) for multiplet in found]
    ranked = sorted(
        zip(np.maximum(undercuts, mixings).tolist(), found, strict=True),
        key=lambda pair: rank(system, pair[0], pair[1].sector),
    )
    entries, arrays = [], Arrays()
    for number, (undercut, multiplet) in enumerate(ranked):
        entries.append(
            {
                "momentum": list(multiplet.sector.momentum or ()),
                "irrep": multiplet.sector.irrep,
                "undercut": undercut,
                "heights": _heights_of(system, multiplet.ratios, lowest).tolist(),
                "shares": multiplet.shares[: asked.level].tolist(),
                "odd_shares": multiplet.odd_shares[: asked.level].tolist(),
            }
        )
        arrays[f"{number}.amplitudes"] = multiplet.amplitudes[: asked.level]
    return Output({"contenders": entries}, arrays)


def _contender(task: str, number: int, entry: Findings) -> Contender:
    sector, stored = (
        Sector(tuple(entry["momentum"]), None, entry["irrep"]),
        Stored(task, f"{number}."),
    )
    shares = (np.array(entry[name]) for name in ("shares", "odd_shares"))
    return Contender(sector, stored, entry["undercut"], tuple(entry["heights"]), *shares)


def _mixing(system: System, multiplet: Multiplet, level: int, lowest: float) -> float:
    """The error for the next level of the same irrep, if it is too close for a path to remove.

    The amplitudes are those of the matrix [[0, 0], [0, D]] of the two energies. The true one has
    the noise of S added, and so a lower eigenvalue.
    """
    pair = slice(level - 1, level + 1)
    ratios, samples = multiplet.ratios[pair], multiplet.samples[:, 0, pair, pair]
    heights = _heights_of(system, ratios, lowest)
    if len(ratios) < 2 or np.ptp(heights) > least_gap(system):
        return 0.0
    rate = system.lattice.inverse_time_step / survey.short_path(system)
    shifts = rate * math.sqrt(len(samples)) * samples / np.sqrt(np.outer(ratios, ratios))
    noise = np.std(shifts[:, 0, 0] - shifts[:, 1, 1], ddof=1)
    spread = math.hypot(noise, *(_HEIGHT_ERROR * heights))
    distances = np.ptp(heights) + spread * normal_draws(-3)
    couplings = np.std(shifts[:, 0, 1], ddof=1) * normal_draws(-4)
    return as_error(np.hypot(distances, 2 * couplings) - distances) / 2


def _undercuts(system: System, found: Sequence[Multiplet]) -> list[float]:
    """For each, the error that covers the chance that another lies below it."""
    rate = system.lattice.inverse_time_step / survey.short_path(system)
    samples = np.array([multiplet.samples[..., 0, 0].real for multiplet in found])
    short, long = samples.mean(axis=1).T  # over the chains
    # Each chain's share of long / short, to first order. That ratio may be lost in its noise.
    ratios = long / short
    shifts = (samples[:, :, 1] - ratios[:, None] * samples[:, :, 0]) / short[:, None]
    undercuts = []
    for own, ratio in enumerate(ratios):
        if ratio <= 0:
            undercuts.append(rate)
            continue
        relative = ratios / ratio
        errors = np.std(shifts - relative[:, None] * shifts[own], axis=1, ddof=1) / ratio
        errors /= math.sqrt(samples.shape[1])
        # Only a ratio that has risen since L_t = 0 is expected to rise further.
        risen = np.maximum(relative - short / short[own], 0)
        draws = relative[:, None] + np.outer(
            np.hypot(errors, _REMAINING_CHANGE * risen), normal_draws(-3)
        )
        undercuts.append(as_error(rate * np.log(draws.max(axis=0))))
    return undercuts
