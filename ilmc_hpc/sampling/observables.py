"""Distances, densities, contacts and the Coulomb energy, measured in the middle fifth of the path.

Both halves of the path project there, so the values are those of the lowest state itself. Its
admixtures enter by their amplitude, where the energy has their square: each half must be as long
as the whole path that the energy needs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.contacts import Contact
from ilmc_hpc.model.coulomb import coulomb_potential
from ilmc_hpc.model.lattice import HBAR_C, Lattice
from ilmc_hpc.model.system import Sector, System
from ilmc_hpc.sampling.contact_slopes import ContactSlopes
from ilmc_hpc.sampling.plan import Observable
from ilmc_hpc.sampling.wick import Determinant, Numbers, pair_counts, square_distances
from ilmc_hpc.symmetry.vectors import site_coordinates

MARGIN = 0.4  # of the path, between either end and the nearest measurement
SLICES = 6  # the most times at which the bath is measured. The impurities' distance uses all.

COULOMB = "coulomb_energy"
SEPARATION, SQUARE_SEPARATION = "separation", "mean_square_separation"
DENSITY, PAIR_DENSITY = "bath_density", "bath_pair_density"
BATH_RADIUS, IMPURITY_RADIUS = "mean_square_radius.bath", "mean_square_radius.impurities"


def list_observables(system: System, everything: bool = True) -> tuple[Observable, ...]:
    """Without `everything` only the Coulomb energy, which the bath's charges ask for."""
    bath = system.bath
    found = [Observable(COULOMB)] if bath.charges is not None else []
    if not everything:
        return tuple(found)
    distances = tuple(Shells(system.lattice).distances.tolist())
    if len(system.impurities) == 2:
        found += [Observable(SEPARATION, distances), Observable(SQUARE_SEPARATION)]
    endings = impurity_endings(system) if bath.total else {}
    found += [Observable(DENSITY + ending, distances) for ending in endings]
    if bath.total > 1:
        # Its N^2 transforms would cost more than a sweep of worldlines in a large Fermi sea.
        found += [Observable(PAIR_DENSITY, distances)] * (not bath.is_free_single_species)
        found.append(Observable(BATH_RADIUS))
    found += [Observable(IMPURITY_RADIUS + ending) for ending in endings]
    for name, (contact, *_) in named_contacts(system).items():
        can_act = contact.fermions <= system.most_sharing(contact.smearing)
        # An impurity's two-body contacts are listed at zero too, where many scans start.
        is_basic = bool(contact.impurities) and contact.bodies == 2
        is_given = any(other.coupling for other in system.all_contacts if other.key == contact.key)
        if can_act and math.isfinite(contact.coupling) and (is_basic or is_given):
            found.append(Observable(name))
    return tuple(found)


def wants_everything(observables: Sequence[Observable]) -> bool:
    """The argument of `list_observables` that gave these."""
    return any(observable.name != COULOMB for observable in observables)


def event_scales(system: System, sector: Sector, observable: Observable) -> NDArray[np.float64]:
    """[component]: about how much one particle in another place changes it; 0 if it is exact."""
    name, lattice, scales = observable.name, system.lattice, np.ones(observable.components)
    are_apart = system.has_hard_core or sector.exchange == -1
    if name.startswith("contact"):
        (contact, *_) = named_contacts(system)[name]
        is_zero = are_apart and len(contact.impurities) == 2
        return scales * lattice.inverse_spacing * (not is_zero)
    if name == SEPARATION:
        scales[0] = not are_apart
    elif name != SQUARE_SEPARATION and not any(contact.fermions for contact in system.contacts):
        return 0 * scales
    elif observable.positions:
        scales /= Shells(lattice).sizes
        scales[0] = name != PAIR_DENSITY or len(system.bath.occupied_species) > 1
    elif name == COULOMB:
        scales *= coulomb_potential(lattice).max() * np.abs(system.bath.occupied_charges).max() ** 2
    else:
        scales *= (HBAR_C / lattice.inverse_spacing) ** 2
    return scales


def impurity_endings(system: System) -> dict[str, tuple[int, ...]]:
    """The impurities that each ending of a name stands for: all, and each one if they differ."""
    count = len(system.impurities)
    endings = {"": tuple(range(count))} if count else {}
    return endings | (
        {".1": (0,), ".2": (1,)} if count == 2 and not system.has_like_impurities else {}
    )


def named_contacts(system: System) -> dict[str, list[Contact]]:
    """The contacts whose dE/dC add up to each observable."""
    found: dict[str, list[Contact]] = {}
    for contact in system.all_contacts:
        endings = impurity_endings(system) if len(contact.impurities) == 1 else {}
        own = [ending for ending, lines in endings.items() if contact.impurities[0] in lines]
        for ending in own or [""]:
            found.setdefault(f"contact.{contact.key}{ending}", []).append(contact)
    return found


@lru_cache(maxsize=8)
def slice_times(time_steps: int, slices: int = SLICES) -> NDArray[np.int64]:
    """The bath is measured in the step after each of these times."""
    first = min(math.floor(MARGIN * time_steps), (time_steps - 1) // 2)
    return np.unique(np.linspace(first, time_steps - 1 - first, slices).round().astype(int))


def recording_operations(system: System, everything: bool, slices: int = SLICES) -> float:
    """Of `Recorder.row`. Only real orbitals are counted."""
    bath, volume = system.bath, system.lattice.volume
    has_pairs = everything and not bath.is_free_single_species
    rank = bath.smearing.rank(system.lattice.dimensions)
    calls, per_site = 2e5 + 1e6 * everything, 10.0
    for count, charge in zip(bath.occupied_species, bath.occupied_charges, strict=True):
        per_site += count * (4 + 0.3 * count) * (1 + 3 * everything)
        per_site += 8 * count**2 * bool(has_pairs or charge)
        per_site += has_pairs * (10 * count * rank + 150 * (min(count, rank) > 1))
    return calls + slices * volume * per_site


def recording_bytes(system: System, everything: bool) -> int:
    """What `Recorder.row` allocates, with its determinants, if the orbitals are complex."""
    bath, lattice = system.bath, system.lattice
    count, rank = max(bath.particles), bath.smearing.rank(lattice.dimensions)
    numbers = (4 * bath.total + 4 * count + 20 + 2**lattice.dimensions) * lattice.volume
    if everything:
        numbers += (count * rank + 2 * min(count, rank) ** 2) * lattice.volume
        numbers += 3 * lattice.size * (count**2 + lattice.size)
    return int(16 * SLICES * numbers)


@dataclass(frozen=True)
class Observing:
    """What the observables add to a sweep: `rounds` times, some `updates` and one measurement.

    An update goes along the whole path and back, and spends no time at the ends. The energy is
    measured at the ends, which relax within a sweep. The middle of the path takes far longer,
    since clusters have to break up and form again there.
    """

    rounds: int
    updates: int
    operations: float

    @classmethod
    def balanced(cls, energy: float, update: float, measurement: float) -> "Observing":
        """From the operations of each. Whichever limits the error, it gets a good share of them."""
        updates = max(round(measurement / update), 1)
        one_round = updates * update + measurement
        rounds = max(round(energy / one_round), 1)
        return cls(rounds, updates, rounds * one_round)


@dataclass(frozen=True)
class Slices:
    """The steps of a path at which the bath is measured."""

    times: NDArray[np.int64]  # before each step
    # Each one's share of the whole path's weight over what is sampled. They add up to the sign.
    phases: Numbers
    species: Sequence[Determinant]  # the occupied ones; those that are identical may be one object


class Recorder:
    """Turns a path and its slices into the components of a plan's observables."""

    def __init__(self, system: System, observables: Sequence[Observable]) -> None:
        self.observables, self._system = observables, system
        self._names = {observable.name for observable in observables}
        self._shells = Shells(system.lattice)
        self._potential = coulomb_potential(system.lattice).ravel()
        self._contacts = {
            name: contacts
            for name, contacts in named_contacts(system).items()
            if name in self._names
        }
        self._slopes = ContactSlopes(system, [c for own in self._contacts.values() for c in own])

    @property
    def components(self) -> int:
        return sum(observable.components for observable in self.observables)

    def row(self, paths: NDArray[np.intc], slices: Slices) -> NDArray[np.float64]:
        """[component, (sign, sign x value)], for paths [impurity, time]."""
        sign = slices.phases.sum().real
        values = self._of_bath(slices) | self._of_contacts(paths, slices)
        if DENSITY in self._names:
            values |= self._around_impurities(paths, slices, values.get(BATH_RADIUS, 0.0))
        if SEPARATION in self._names:
            first = slices.times[0]
            a, b = paths[:, first : paths.shape[1] - first]
            values[SEPARATION] = sign * self._shells.sums(b, a) / len(a)
            values[SQUARE_SEPARATION] = values[SEPARATION] @ self._shells.distances**2
        signed = np.hstack([values[observable.name].real for observable in self.observables])
        return np.column_stack([np.full_like(signed, sign), signed])

    def _of_bath(self, slices: Slices) -> dict[str, Any]:
        bath, species, values = self._system.bath, slices.species, {}
        if COULOMB in self._names:
            values[COULOMB] = np.zeros(())
            if bath.total > 1:
                pairs = slices.phases @ pair_counts(species, bath.occupied_charges)
                values[COULOMB] = pairs @ self._potential
        if PAIR_DENSITY in self._names:
            pairs = (slices.phases @ pair_counts(species, [1.0] * len(species))).real
            values[PAIR_DENSITY] = 2 / bath.total * self._shells.means(pairs)
        if BATH_RADIUS in self._names:  # sum_i (r_i - R)^2 / A = sum_i<j (r_i - r_j)^2 / A^2
            spacing = HBAR_C / self._system.lattice.inverse_spacing
            squares = slices.phases @ square_distances(species)
            values[BATH_RADIUS] = squares.real * (spacing / bath.total) ** 2
        return values

    def _around_impurities(
        self, paths: NDArray[np.intc], slices: Slices, bath_radius: float
    ) -> dict[str, Any]:
        """(r_a - R)^2 = sum_i (r_a - r_i)^2 / A - sum_i (r_i - R)^2 / A."""
        shells, values = self._shells, {}
        density = (slices.phases[:, None] * sum(one.density for one in slices.species)).real
        sites = paths[:, slices.times + 1, None]
        counts = np.array([shells.sums(slice(None), origins, density) for origins in sites])
        for ending, lines in impurity_endings(self._system).items():
            own = counts[list(lines)].mean(axis=0)
            values[DENSITY + ending] = own / shells.sizes
            square = own @ shells.distances**2 / self._system.bath.total
            values[IMPURITY_RADIUS + ending] = square - bath_radius
        return values

    def _of_contacts(self, paths: NDArray[np.intc], slices: Slices) -> dict[str, Any]:
        """Hellmann-Feynman: dE/dC = -(1 / a_t) d ln(the weight of one step) / dC."""
        sites, rate = paths[:, slices.times], self._system.lattice.inverse_time_step
        slopes = self._slopes.at(slices.species, sites, sites == paths[:, slices.times + 1])
        return {
            name: -rate * sum(slices.phases @ slopes[contact] for contact in contacts)
            for name, contacts in self._contacts.items()
        }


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

    def sums(
        self, sites: Any, origins: Any, weights: NDArray[np.float64] | None = None
    ) -> NDArray[Any]:
        """Of the weights, or of ones, by the distance of each site from its origin."""
        shells = self._by_code[self._codes[sites] - self._codes[origins] + self._centre].ravel()
        return np.bincount(shells, None if weights is None else weights.ravel(), len(self.sizes))

    def means(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of a function of the displacement, over each shell."""
        return np.asarray(self.sums(slice(None), 0, values) / self.sizes)
