"""Diagonal elements of M where a few particles sit together, and repulsion can make them negative.

In first quantisation M sums over all ways to split the particles into blocks. A lone particle
takes a free step, and any other block gets -alpha times its contact.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ilmc_hpc.model.dispersion import laplacian
from ilmc_hpc.model.smearing import Smearing
from ilmc_hpc.model.system import System

_BOX = 7  # holds a smeared orbital next to the centre
_MOST_FERMIONS = 4  # of any contact


def lowest_cluster_weight(system: System) -> float:
    """The least <M> with impurities on one site, and up to four fermions on it or next to it.

    Each fermion is in the orbital that a contact annihilates. Exchange is left out, which is exact
    without non-local smearing.
    """
    box = replace(system.lattice, size=min(system.lattice.size, _BOX))
    system = replace(system, lattice=box, bath=replace(system.bath, twist=()))
    smearings = {contact.smearing for contact in system.contacts if contact.fermions}
    return min(
        (
            weight
            for non_local in {smearing.non_local for smearing in smearings}
            for weight in _weights(system, non_local, any(smearing.local for smearing in smearings))
        ),
        default=1.0,
    )


def _arrangements(system: System, places: int) -> Iterator[tuple[int, ...]]:
    """The place of each fermion: some on the centre, the rest on one neighbour or several."""
    species, most = len(system.bath.occupied_species), min(system.bath.total, _MOST_FERMIONS)
    for centred, beside in product(range(species + 1), range(most + 1)):
        for on_each in {1, max(species, 1)}:
            around = tuple(1 + index // on_each for index in range(beside))
            if centred + beside <= most and max(around, default=0) < places:
                yield (0,) * centred + around


def _weights(system: System, non_local: float, has_neighbours: bool) -> Iterator[float]:
    lattice, dimensions = system.lattice, system.lattice.dimensions
    squared_momenta, axes = laplacian(lattice), range(dimensions)
    orbital = Smearing(0.0, non_local).leg_factor(squared_momenta, dimensions)
    orbital /= math.sqrt(np.mean(orbital**2))
    fermion_stay = float(np.mean(orbital**2 * system.bath_dispersion.factors))
    places = Smearing(float(has_neighbours)).stencil(dimensions)[0]  # the centre is first
    contacts = {(contact.impurities, contact.fermions): contact for contact in system.contacts}

    @cache
    def density(smearing: Smearing, place: int) -> NDArray[np.float64]:
        legs = np.fft.ifftn(orbital * smearing.leg_factor(squared_momenta, dimensions)).real
        stencil = zip(*smearing.stencil(dimensions), strict=True)
        return np.asarray(sum(f * np.roll(legs**2, places[place] + n, axes) for n, f in stencil))

    @cache
    def block(impurities: tuple[int, ...], fermions: tuple[int, ...]) -> float:
        if len(impurities) + len(fermions) == 1:
            return system.impurity_dispersions[impurities[0]].stay if impurities else fermion_stay
        if not (contact := contacts.get((impurities, len(fermions)))):
            return 0.0
        by_site = np.prod([density(contact.smearing, place) for place in fermions], axis=0)
        felt = np.ravel(by_site)[0] if impurities else by_site.sum()
        return -lattice.alpha * contact.coupling * float(felt)

    @cache
    def weight(impurities: tuple[int, ...], fermions: tuple[int, ...]) -> float:
        """Sums over the fermions in the block of the first particle."""
        if not impurities + fermions:
            return 1.0
        own, free = ((), fermions) if impurities else (fermions[:1], fermions[1:])
        return sum(
            block(impurities[:1], own + tuple(free[index] for index in met))
            * weight(impurities[1:], tuple(p for index, p in enumerate(free) if index not in met))
            for count in range(len(free) + 1)
            for met in combinations(range(len(free)), count)
        )

    for fermions in _arrangements(system, len(places)):
        yield weight((), fermions)
        yield from (weight((index,), fermions) for index in range(len(system.impurities)))
        if len(system.impurities) == 2 and not system.has_hard_core:
            apart, free = weight((0, 1), fermions), weight((0, 1), ())
            together = system.same_site_step()[0]
            if system.same_site == "exponential":
                yield apart * together / free
            else:
                yield apart + (together - free) * weight((), fermions)
