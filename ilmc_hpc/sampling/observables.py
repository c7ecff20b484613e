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

MARGIN = 0.4  # of the path, between either end and the nearest measurement
SLICES = 6  # at which the bath is measured; the worldlines alone are, at every time
SLICE_OPERATIONS = 1e5  # of NumPy and Python

_DENSITY, _CONTACT = "bath_density", "contact.impurities.bath_coupling"
_MUTUAL_CONTACT = "contact.impurities.mutual_coupling"
_BATH_CONTACT = "contact.bath.mutual_coupling"


def list_observables(system: System) -> tuple[Observable, ...]:
    """Those of the bath are for both impurities together, and for each if they differ."""
    distances, count = tuple(_Shells(system.lattice).distances.tolist()), len(system.impurities)
    found = []
    if count == 2:
        found += [Observable("separation", distances), Observable("mean_square_separation")]
    if count and system.bath.total:
        endings = ("", ".1", ".2") if count == 2 and not system.has_like_impurities else ("",)
        found += [Observable(_DENSITY + ending, distances) for ending in endings]
        found += [Observable(_CONTACT + ending) for ending in endings]
    if count == 2 and not system.has_hard_core:
        found.append(Observable(_MUTUAL_CONTACT))
    if system.bath.mutual_coupling and not system.bath.is_free_single_species:
        found.append(Observable(_BATH_CONTACT))
    return tuple(found)


def slice_times(time_steps: int) -> NDArray[np.int64]:
    """The bath is measured in the step after each of these times."""
    first = min(math.floor(MARGIN * time_steps), (time_steps - 1) // 2)
    return np.unique(np.linspace(first, time_steps - 1 - first, SLICES).round().astype(int))


@dataclass(frozen=True)
class Slices:
    """What a method finds at `slice_times`, in real or complex numbers.

    A slope is the derivative of the logarithm of that step's weight by a coupling.
    """

    phase: complex  # of the whole path's weight, over what is sampled
    density: NDArray[Any]  # [slice, site], after the step
    impurity_slopes: NDArray[Any]  # [impurity, slice], by its C_IB
    mutual_slopes: NDArray[Any]  # [slice], by C_II
    bath_slopes: NDArray[Any]  # [slice], by the bath's own coupling


class Recorder:
    """Turns a path and its slices into the components of `list_observables`."""

    def __init__(self, system: System) -> None:
        self.observables, self._lattice = list_observables(system), system.lattice
        self._shells = _Shells(system.lattice)

    @property
    def components(self) -> int:
        return sum(each.components for each in self.observables)

    def row(self, paths: NDArray[np.intc], slices: Slices) -> NDArray[np.float64]:
        """[component, (sign, sign x value)], for paths [impurity, time]."""
        times, sign = slice_times(paths.shape[1] - 1), slices.phase.real

        def contact(slopes: NDArray[Any]) -> Any:
            """Hellmann-Feynman: dE/dC = -(1 / a_t) d ln(the weight of one step) / dC."""
            return -self._lattice.inverse_time_step * slopes.mean(axis=-1)

        densities = [self._shells.around(slices.density, each) for each in paths[:, times + 1]]
        contacts = contact(slices.impurity_slopes)
        values = {
            _DENSITY: sum(densities) / max(len(densities), 1),
            _CONTACT: contacts.sum(),
            _MUTUAL_CONTACT: contact(slices.mutual_slopes),
            _BATH_CONTACT: contact(slices.bath_slopes),
            **{f"{_DENSITY}.{line}": each for line, each in enumerate(densities, start=1)},
            **{f"{_CONTACT}.{line}": each for line, each in enumerate(contacts, start=1)},
        }
        values = {name: np.real(slices.phase * value) for name, value in values.items()}
        if len(paths) == 2:
            a, b = paths[:, times[0] : paths.shape[1] - times[0]]
            values["separation"] = sign * self._shells.sums(b, a) / len(a)
            values["mean_square_separation"] = values["separation"] @ self._shells.distances**2
        signed = np.hstack([values[each.name] for each in self.observables])
        return np.column_stack([np.full_like(signed, sign), signed])


class _Shells:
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

    def sums(
        self, sites: Any, origins: Any, weights: NDArray[np.float64] | None = None
    ) -> NDArray[Any]:
        """Of the weights, or of ones, by the distance of each site from its origin."""
        shells = self._by_code[self._codes[sites] - self._codes[origins] + self._centre].ravel()
        return np.bincount(shells, None if weights is None else weights.ravel(), len(self.sizes))

    def around(self, density: NDArray[Any], origins: NDArray[np.intc]) -> NDArray[Any]:
        """[slice, site] averaged over the slices, and over each shell around their origins."""
        sums = self.sums(slice(None), origins[:, None], density.real)
        if np.iscomplexobj(density):
            sums = sums + 1j * self.sums(slice(None), origins[:, None], density.imag)
        return np.asarray(sums / (self.sizes * len(origins)))
