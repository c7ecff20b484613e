"""The determinants of an open shell or an excited state: particles and holes in each shape's field.

A configuration says which levels of a shape's mean field each species fills. They are taken in the
order of their energies, as long as their images are affordable.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from scipy.linalg import qr

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.images import exact_stabiliser
from ilmc_hpc.sampling.auxiliary_field.mean_field import MeanField, smooth_noise
from ilmc_hpc.sampling.auxiliary_field.projected import Indices, symmetries
from ilmc_hpc.sampling.auxiliary_field.trial_state import Values
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.shells import box_gap

Filling = tuple[tuple[int, ...], ...]  # the rising levels of each species

_LEAST_NEW = 0.1  # of a configuration's norm, outside the span of the earlier ones' images


def lowest_configurations(
    core: System, fitted: Sequence[Values], others: Sequence[Values]
) -> tuple[Values, Values, float]:
    """The determinants, their mean-field energies, and the lowest energy that was left out.

    The `fitted` shapes come first. The `others` are solutions of the mean field.
    """
    shapes = [_Shape(core, orbitals) for orbitals in (*fitted, *others)]
    listed = [shape.configurations() for shape in shapes]
    firsts = [next(own) for own in listed[: len(fitted)]]
    found, energies, images = list[Values](), list[float](), 0
    for energy, orbitals in chain(firsts, heapq.merge(*listed, key=lambda pair: pair[0])):
        images += len(point_group(core.lattice.dimensions)) // len(exact_stabiliser(core, orbitals))
        is_full = len(found) == SETTINGS.fields.most_configurations
        if len(found) >= len(fitted) and (is_full or images > SETTINGS.fields.most_images):
            return np.array(found), np.array(energies), energy
        found.append(orbitals)
        energies.append(energy)
    return np.array(found), np.array(energies), math.inf


class _Shape:
    """The levels of each species in the field of one determinant, which fills the lowest."""

    def __init__(self, core: System, orbitals: Values) -> None:
        self.core, self.orbitals, self.counts = core, orbitals, core.bath.occupied_species
        species = [orbitals[:, :count, lane].T for lane, count in enumerate(self.counts)]
        bath, occupied, lattice = MeanField(core), np.vstack(species), core.lattice
        field = bath.field(occupied, np.ones(len(occupied)))
        self.energy = bath.energy(occupied, np.ones(len(occupied)))
        # The fullest species, and as many empty levels as a free fermion's first shell has.
        fullest = max(species, key=len)
        more = bath.relaxed(
            lambda _: field, smooth_noise(lattice, len(fullest) + 2 * lattice.dimensions)
        )
        space = np.vstack([fullest, _beyond(fullest, more)])
        self.levels = []
        for own in species:
            parts = [
                _aligned(core, *bath.levels_among(field, part))
                for part in (own, _beyond(own, space))
                if len(part)
            ]
            self.levels.append([np.concatenate(pieces) for pieces in zip(*parts, strict=True)])

    def configurations(self) -> Iterator[tuple[float, Values]]:
        """By rising energy, without those that the shape's symmetries make of earlier ones."""
        maps, span = symmetries(self.core, self.orbitals)[0], list[Values]()
        for energy, filling in self._fillings():
            orbitals = np.zeros_like(self.orbitals)
            for lane, (own, (_, functions)) in enumerate(zip(filling, self.levels, strict=True)):
                orbitals[:, : len(own), lane] = functions[list(own)].T
            if not span or self._outside(np.array(span), orbitals) > _LEAST_NEW:
                span += list(orbitals[_distinct(self.core, orbitals, maps)])
                yield energy, _symmetrised(self.core, orbitals)

    def _fillings(self) -> Iterator[tuple[float, Filling]]:
        lowest = tuple(tuple(range(count)) for count in self.counts)
        waiting, seen = [(self.energy, lowest)], {lowest}
        while waiting:
            energy, filling = heapq.heappop(waiting)
            yield energy, filling
            for lane, (own, (energies, _)) in enumerate(zip(filling, self.levels, strict=True)):
                for level in set(own) - {level - 1 for level in (*own, len(energies))}:
                    raised = tuple(filled + (filled == level) for filled in own)
                    later = (*filling[:lane], raised, *filling[lane + 1 :])
                    if later not in seen:
                        seen.add(later)
                        step = energies[level + 1] - energies[level]
                        heapq.heappush(waiting, (energy + step, later))

    def _outside(self, span: Values, orbitals: Values) -> float:
        """The share of a determinant's norm that no sum of these others has."""
        among, own = (_overlaps(self.core, span, right) for right in (span, orbitals[None]))
        inside = own.T @ np.linalg.pinv(among, _LEAST_NEW**2, hermitian=True) @ own
        return 1 - inside.item()


def _aligned(core: System, energies: Values, orbitals: Values) -> tuple[Values, Values]:
    """Of each degenerate level, the orbitals with a site's symmetry, which have few images."""
    firsts = np.flatnonzero(
        np.diff(energies) > SETTINGS.fields.comparison_resolution * box_gap(core)
    )
    levels = [qr(level, pivoting=True)[0].T @ level for level in np.split(orbitals, firsts + 1)]
    return energies, np.vstack(levels)


def _beyond(orbitals: Values, space: Values) -> Values:
    """The part of a larger space that is orthogonal to these orbitals, which nearly lie in it."""
    rest = space - space @ orbitals.T @ orbitals
    return np.asarray(np.linalg.svd(rest, full_matrices=False)[2][: len(space) - len(orbitals)])


def _distinct(core: System, orbitals: Values, maps: Indices) -> Indices:
    """Those of the maps that give different determinants."""
    is_same = np.abs(_overlaps(core, orbitals[maps], orbitals[maps])) > 1 - _LEAST_NEW**2
    return np.asarray(maps[np.unique(is_same.argmax(axis=1))])


def _overlaps(core: System, left: Values, right: Values) -> Values:
    """[i, j], between two lists of determinants."""
    found = np.ones((len(left), len(right)))
    for lane, count in enumerate(core.bath.occupied_species):
        products = np.tensordot(left[:, :, :count, lane], right[:, :, :count, lane], (1, 1))
        found *= np.linalg.det(products.swapaxes(1, 2))
    return found


def _symmetrised(core: System, orbitals: Values) -> Values:
    """The nearest determinant that has exactly the symmetries which this one nearly has."""
    images, found = orbitals[symmetries(core, orbitals)[0]], np.zeros_like(orbitals)
    for lane, count in enumerate(core.bath.occupied_species):
        stacked = np.hstack(list(images[:, :, :count, lane]))
        found[:, :count, lane] = np.linalg.svd(stacked, full_matrices=False)[0][:, :count]
    return found
