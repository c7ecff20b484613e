"""Distances, densities and contacts, measured in the middle fifth of the path.

Both halves of the path project there, so the values are those of the lowest state itself. Its
admixtures enter by their amplitude, where the energy has their square: each half must be as long
as the whole path that the energy needs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.momenta import site_coordinates
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.worldlines.costs import Costs
from ilmc_hpc.sampling.worldlines.rules import geometry_of
from ilmc_hpc.sampling.worldlines.trial import Scalars
from ilmc_hpc.sampling.worldlines.workspace import EndTerms, Moves, Paths, Workspace

MARGIN = 0.4  # of the path, between either end and the nearest measurement
SLICES = 6  # at which the bath is measured; the worldlines alone are, at every time
_CALL_OPERATIONS = 1e5  # of NumPy and Python, for each slice

_DENSITY, _CONTACT = "bath_density", "contact.impurities.bath_coupling"
_MUTUAL_CONTACT = "contact.impurities.mutual_coupling"


def list_observables(system: System) -> tuple[Observable, ...]:
    """Those of the bath are for both impurities together, and for each if they differ."""
    distances = tuple(Shells(system.lattice).distances.tolist())
    found = []
    if len(system.impurities) == 2:
        found += [Observable("separation", distances), Observable("mean_square_separation")]
    if system.bath.total:
        are_unlike = len(system.impurities) == 2 and not system.has_like_impurities
        endings = ("", ".1", ".2") if are_unlike else ("",)
        found += [Observable(_DENSITY + ending, distances) for ending in endings]
        found += [Observable(_CONTACT + ending) for ending in endings]
    if len(system.impurities) == 2 and not system.has_hard_core:
        found.append(Observable(_MUTUAL_CONTACT))
    return tuple(found)


def measuring_operations(costs: Costs, time_steps: int, window: int) -> float:
    """For each sweep. It includes the sweeper's cache, which has to be filled anew."""
    window = min(window, time_steps)
    crossings = costs.propagation(round(2.2 * time_steps) + 2 * SLICES * window, window)
    at_slice = costs.system.lattice.volume * (20 + costs.columns * (20 + 0.3 * costs.columns))
    return crossings + SLICES * (_CALL_OPERATIONS + at_slice)


class Shells:
    """The sites grouped by their distance from another, to its nearest image."""

    def __init__(self, lattice: Lattice) -> None:
        coordinates, doubled = site_coordinates(lattice), (2 * lattice.size,) * lattice.dimensions
        squares, shells, self.sizes = np.unique(
            np.square(coordinates).sum(axis=1), return_inverse=True, return_counts=True
        )
        self.distances = np.sqrt(squares) * HBAR_C / lattice.inverse_spacing  # fm
        # On a lattice of twice the size, a displacement is a difference of two indices.
        self._codes = np.asarray(np.ravel_multi_index((coordinates % lattice.size).T, doubled))
        self._centre = np.ravel_multi_index(lattice.shape, doubled)
        self._by_code = np.tile(shells.reshape(lattice.shape), (2,) * lattice.dimensions).ravel()

    def sums(self, sites: Any, origins: Any, weights: NDArray[np.float64] | None = None) -> Scalars:
        """Of the weights, or of ones, by the distance of each site from its origin."""
        shells = self._by_code[self._codes[sites] - self._codes[origins] + self._centre].ravel()
        return np.bincount(shells, None if weights is None else weights.ravel(), len(self.sizes))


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
        self.observables = list_observables(system)
        self.shells = Shells(system.lattice)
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
        observed = np.empty((sweeps, sum(each.components for each in self.observables), 2))
        for sweep in range(sweeps):
            rows[sweep] = self.workspace.run(paths, terms, stream, 1, moves)[0]
            observed[sweep] = self.measure(paths, terms)
        return rows, observed

    def measure(self, paths: Paths, terms: EndTerms) -> NDArray[np.float64]:
        """[component, (sign, sign x value)], in the order of `list_observables`."""
        time_steps = paths.shape[1] - 1
        first = min(math.floor(MARGIN * time_steps), (time_steps - 1) // 2)
        times = np.unique(np.linspace(first, time_steps - 1 - first, SLICES).round().astype(int))
        right, start_factor = self._orbitals(paths, terms[0], times)
        # Each step is a symmetric matrix, so the left side is the right one of the reversed path.
        left, end_factor = self._orbitals(paths[:, ::-1], terms[1], time_steps - 1 - times[::-1])
        phase, values = self._of_bath(paths, times, right, left[::-1].conj().transpose(0, 2, 1))
        phase *= start_factor * end_factor.conjugate()

        values = {name: np.real(phase * value) for name, value in values.items()}
        if len(paths) == 2:
            a, b = paths[:, first : time_steps + 1 - first]
            values["separation"] = phase.real * self.shells.sums(b, a) / len(a)
            values["mean_square_separation"] = values["separation"] @ self.shells.distances**2
        signed = np.hstack([values[each.name] for each in self.observables])
        return np.column_stack([np.full_like(signed, phase.real), signed])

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

    def _of_bath(
        self, paths: Paths, times: NDArray[np.int64], right: Scalars, left: Scalars
    ) -> tuple[complex, dict[str, Any]]:
        """The determinant's phase, and the values from the step after each of these times."""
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
        density = np.einsum("tri,tir->tr", stepped, dual) / len(times)
        responses = (staying * dual[slices, :, sites]).sum(axis=-1)
        densities = [self._around(density, each) for each in next_sites]

        # Hellmann-Feynman: dE/dC = -(1 / a_t) d ln(the weight of one step) / dC.
        slopes = by_step(self.apart.potential_slopes, self.together.potential_slopes) * responses
        mutual = self.together.mutual_potential_slope * responses[0]
        mutual = together * (self.together.mutual_weight_slope + mutual)
        contacts = -lattice.inverse_time_step * slopes.mean(axis=1)
        return complex(phases[0]), {
            _DENSITY: sum(densities) / len(densities),
            _CONTACT: contacts.sum(),
            _MUTUAL_CONTACT: -lattice.inverse_time_step * mutual.mean(),
            **{f"{_DENSITY}.{line}": each for line, each in enumerate(densities, start=1)},
            **{f"{_CONTACT}.{line}": each for line, each in enumerate(contacts, start=1)},
        }

    def _around(self, density: Scalars, origins: Paths) -> Scalars:
        """[slice, site] summed over the slices, and averaged over each shell of their origins."""
        sums = self.shells.sums(slice(None), origins[:, None], density.real)
        if np.iscomplexobj(density):
            sums = sums + 1j * self.shells.sums(slice(None), origins[:, None], density.imag)
        return np.asarray(sums / self.shells.sizes)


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
