"""Measures the observables on a path of worldlines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.observables import SLICES, Observing, list_observables, slice_times
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.recorder import Recorder, Slices, recording_bytes, recording_operations
from ilmc_hpc.sampling.wick import Determinant
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.sampling.worldlines.trial_state import Scalars
from ilmc_hpc.sampling.worldlines.tuning import operations_per_sweep
from ilmc_hpc.sampling.worldlines.workspace import EndTerms, Moves, Paths, Workspace
from ilmc_hpc.statistics.levels import as_channels, channels_of_a_matrix

_CUT_COPIES = 7  # of the orbitals, for each slice
_MORE_INNER_MOVES = 2  # than for the energy; they then cost more than opening their windows


def inner_updates(moves: Moves) -> Moves:
    """The moves between two measurements. The last window gets no more than any other."""
    count = _MORE_INNER_MOVES * moves.inner_moves
    moves = replace(moves, inner_moves=count, cluster_hops=moves.inner_moves)
    return replace(moves, measurements=1, moves_per_measurement=count)


def observing(costs: Costs, moves: Moves, time_steps: int, everything: bool) -> Observing:
    """A measurement propagates from both ends, and the sweeper then refills its cache."""
    window = min(moves.window, time_steps)
    crossings = costs.propagation(round(2.2 * time_steps) + 2 * SLICES * window, window)
    steps = 10 * SLICES * costs.system.lattice.volume * costs.columns
    return Observing.balanced(
        operations_per_sweep(costs, moves, time_steps),
        operations_per_sweep(costs, inner_updates(moves), time_steps),
        crossings + steps + recording_operations(costs.system, everything),
    )


def measuring_bytes(costs: Costs, everything: bool) -> float:
    if not list_observables(costs.system, everything):
        return 0.0
    return _CUT_COPIES * SLICES * costs.orbital_bytes + recording_bytes(costs.system, everything)


class Observer:
    def __init__(
        self, system: System, observables: Sequence[Observable], workspace: Workspace
    ) -> None:
        self.system, self.workspace = system, workspace
        self.recorder = Recorder(system, observables)
        steps = geometry_of(system.lattice).steps.T
        self.hops = list(zip(workspace.basis.links, steps, strict=True))[1:]

    def observe(
        self,
        paths: Paths,
        terms: EndTerms,
        stream: np.random.BitGenerator,
        moves: Moves,
        schedule: Observing,
    ) -> NDArray[np.float64]:
        """Updates the path, and returns the mean of what `measure` gives on the way."""
        total = np.zeros(
            (self.recorder.components * channels_of_a_matrix(self.workspace.levels), 2)
        )
        for _ in range(schedule.rounds):
            self.workspace.run(paths, terms, stream, schedule.updates, inner_updates(moves))
            total += self.measure(paths, terms)
        return total / schedule.rounds

    def measure(self, paths: Paths, terms: EndTerms) -> NDArray[np.float64]:
        """[channel, (sign, sign x value)]. It leaves the path as it is."""
        time_steps = paths.shape[1] - 1
        times = slice_times(time_steps)
        right, at_start = self._orbitals(paths, terms[0], times)
        # Each step is a Hermitian matrix, so the left side is the right one of the reversed path.
        left, at_end = self._orbitals(paths[:, ::-1], terms[1], time_steps - 1 - times[::-1])
        unmet = self._free_step(right)
        kinds = right, unmet + self._contacts(paths, times, right), left[::-1].conj(), unmet
        bath = Determinant(
            self.system.lattice,
            *(np.ascontiguousarray(kind.swapaxes(-1, -2)) for kind in kinds),
            twist=self.system.bath.twist,
        )
        # Only a path that is not thermalised can have no weight.
        phase = bath.phases[0] * bath.phases.all()

        def real_part(weight: complex) -> NDArray[np.float64]:
            phases = np.full(len(times), weight / len(times))
            return self.recorder.row(paths, Slices(times, phases, [bath]))

        if self.workspace.levels == 1:
            return real_part(phase * complex(at_start[0]) * complex(at_end[0]).conjugate())
        row = real_part(phase) + 1j * real_part(-1j * phase)
        return as_channels(np.outer(at_end.conj(), at_start)[..., None] * row[:, None, None])

    def _orbitals(
        self, paths: Paths, term: int, times: NDArray[np.int64]
    ) -> tuple[Scalars, Scalars]:
        """[time, site, orbital] from the start, and each level's factor that is not sampled."""
        orbitals, factors = self.workspace.end.orbitals(paths[0, 0], paths[-1, 0], term)
        found = np.empty((len(times), *orbitals.shape), orbitals.dtype)
        for index, (before, time) in enumerate(zip([0, *times], times, strict=False)):
            piece = np.ascontiguousarray(paths[:, before : time + 1])
            orbitals = found[index] = self.workspace.window.propagated(orbitals, piece)[0]
        return found, factors

    def _free_step(self, right: Scalars) -> Scalars:
        """[time, site, orbital] one step later, in the same basis."""
        dispersion = self.system.bath_dispersion
        around = sum(link * right.take(sites, axis=1) for link, sites in self.hops)
        return np.asarray(dispersion.stay * right + dispersion.hops[0] * around)

    def _contacts(self, paths: Paths, times: NDArray[np.int64], right: Scalars) -> Scalars:
        """What the impurities add to that step."""
        system, added = self.system, np.zeros_like(right)
        sites, slices = paths[:, times], np.arange(len(times))
        stays = sites == paths[:, times + 1]
        potentials = stays * np.array([[system.stay_potential(x)] for x in system.impurities])
        if len(paths) == 2:
            potentials[:, stays.all(axis=0) & (sites[0] == sites[1])] = (
                system.same_site_step()[1] / 2
            )
        for own, potential in zip(sites, potentials, strict=True):
            added[slices, own] += potential[:, None] * right[slices, own]
        return added
