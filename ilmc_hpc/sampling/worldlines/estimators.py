"""Measures the observables on a path of worldlines."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.observables import SLICE_OPERATIONS, SLICES, Recorder, Slices, slice_times
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.sampling.worldlines.trial_state import Scalars
from ilmc_hpc.sampling.worldlines.workspace import EndTerms, Moves, Paths, Workspace


def measuring_operations(costs: Costs, time_steps: int, window: int) -> float:
    """For each sweep. It includes the sweeper's cache, which has to be filled anew."""
    window = min(window, time_steps)
    crossings = costs.propagation(round(2.2 * time_steps) + 2 * SLICES * window, window)
    at_slice = costs.system.lattice.volume * (20 + costs.columns * (20 + 0.3 * costs.columns))
    return crossings + SLICES * (SLICE_OPERATIONS + at_slice)


@dataclass(frozen=True)
class _Step:
    """What one kind of step does to the bath at each impurity, and how the couplings change it."""

    potentials: tuple[float, ...]
    potential_slopes: tuple[float, ...]  # by that impurity's C_IB
    mutual_weight_slope: float = 0.0  # of the logarithm of the weight, by C_II
    mutual_potential_slope: float = 0.0


class Observer:
    """Measures a path as a function of the path alone, so it leaves the chain as it is."""

    def __init__(self, system: System, workspace: Workspace) -> None:
        self.system, self.workspace = system, workspace
        self.recorder = Recorder(system)
        self.neighbours = geometry_of(system.lattice).steps[:, 1:].T
        self.apart, self.together = _staying_steps(system)

    def run(
        self,
        paths: Paths,
        terms: EndTerms,
        stream: np.random.BitGenerator,
        sweeps: int,
        moves: Moves,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The rows of `Workspace.run`, and what `measure` gives after each sweep."""
        rows = np.empty((sweeps, 2))
        observed = np.empty((sweeps, self.recorder.components, 2))
        for sweep in range(sweeps):
            rows[sweep] = self.workspace.run(paths, terms, stream, 1, moves)[0]
            observed[sweep] = self.measure(paths, terms)
        return rows, observed

    def measure(self, paths: Paths, terms: EndTerms) -> NDArray[np.float64]:
        """[component, (sign, sign x value)], in the order of `list_observables`."""
        time_steps = paths.shape[1] - 1
        times = slice_times(time_steps)
        right, start_factor = self._orbitals(paths, terms[0], times)
        # Each step is a symmetric matrix, so the left side is the right one of the reversed path.
        left, end_factor = self._orbitals(paths[:, ::-1], terms[1], time_steps - 1 - times[::-1])
        slices = self._slices(paths, times, right, left[::-1].conj().transpose(0, 2, 1))
        phase = slices.phase * start_factor * end_factor.conjugate()
        return self.recorder.row(paths, replace(slices, phase=phase))

    def _orbitals(
        self, paths: Paths, term: int, times: NDArray[np.int64]
    ) -> tuple[Scalars, complex]:
        """[time, site, orbital] from the start, and the trial factor that sampling leaves out."""
        orbitals, factor = self.workspace.end.orbitals(paths[0, 0], paths[-1, 0], term)
        found = np.empty((len(times), *orbitals.shape), orbitals.dtype)
        for index, (before, time) in enumerate(zip([0, *times], times, strict=False)):
            piece = np.ascontiguousarray(paths[:, before : time + 1])
            orbitals = found[index] = self.workspace.window.propagated(orbitals, piece)[0]
        return found, factor

    def _slices(
        self, paths: Paths, times: NDArray[np.int64], right: Scalars, left: Scalars
    ) -> Slices:
        """Their phase is that of the determinant alone."""
        lattice, slices = self.system.lattice, np.arange(len(times))
        sites, next_sites = paths[:, times], paths[:, times + 1]  # [line, slice]
        stays = sites == next_sites
        together = stays.all(axis=0) & (sites[0] == sites[-1]) & (len(paths) == 2)

        def by_step(apart: tuple[float, ...], shared: tuple[float, ...]) -> Scalars:
            return np.asarray(stays * np.where(together[:, None], shared, apart).T)

        staying = right[slices, sites]  # [line, slice, orbital]
        stepped = lattice.stay_weight(self.system.bath.mass) * right
        for neighbours in self.neighbours:
            stepped += lattice.hop_weight(self.system.bath.mass) * right.take(neighbours, axis=1)
        potentials = by_step(self.apart.potentials, self.together.potentials)
        for line, sources in enumerate(potentials[:, :, None] * staying):
            stepped[slices, sites[line]] += sources
        overlaps = left @ stepped
        phases = np.linalg.slogdet(overlaps)[0]
        if not phases.all():  # only a path that has yet to warm up can weigh nothing
            overlaps, phases = overlaps * 0 + np.eye(overlaps.shape[1]), 0 * phases

        # The density at r is R(r) (L^H R)^-1 L(r)^H, and d ln det / dv has R before the step.
        dual = np.linalg.solve(overlaps, left)
        density = np.einsum("tri,tir->tr", stepped, dual)
        responses = (staying * dual[slices, :, sites]).sum(axis=-1)
        slopes = by_step(self.apart.potential_slopes, self.together.potential_slopes) * responses
        mutual = self.together.mutual_potential_slope * responses[0]
        mutual = together * (self.together.mutual_weight_slope + mutual)
        return Slices(complex(phases[0]), density, slopes, mutual, np.zeros(len(times)))


def _staying_steps(system: System) -> tuple[_Step, _Step]:
    """For impurities that stay apart, and for two that stay on one site."""
    alpha = system.lattice.alpha
    stays = [system.lattice.stay_weight(each.mass) for each in system.impurities]
    slopes = tuple(-alpha / each for each in stays)
    apart = _Step(tuple(map(system.stay_potential, system.impurities)), slopes)
    if len(stays) == 1 or system.has_hard_core:
        return apart, apart
    (weight, potential), free_weight = system.same_site_step(), math.prod(stays)
    if system.same_site == "exponential":
        return apart, _Step((potential, 0.0), slopes, -alpha / free_weight)
    slopes = tuple(each * free_weight / weight for each in slopes)
    return apart, _Step((potential, 0.0), slopes, -alpha / weight, potential * alpha / weight)
