"""The distinct images of some determinants, and how the space group permutes them.

A rotation acts as (U_g f)(r) = f(R_g r), and a translation as (T_c f)(r) = f(r - c). The images
Phi_n are the U_g Phi_t that differ by more than a translation and a sign. Summed over all centres,

    |n, P> = sum_c exp(iPc) T_c Phi_n,

they are a basis that each rotation of the little group only permutes, with phases.
"""

import math

import numpy as np

from ilmc_hpc.model.system import System
from ilmc_hpc.sampling.auxiliary_field.projected import Indices, overlap, stabiliser
from ilmc_hpc.sampling.auxiliary_field.trial_state import Scalars, Values
from ilmc_hpc.symmetry.rotations import multiplication_table, point_group
from ilmc_hpc.symmetry.vectors import Momentum, site_coordinates, site_index

# Images that agree this well count as one. The other irreps then keep at most this share, for each
# fermion, of a projected state.
_EXACTLY_SAME = 1 - 1e-8


def exact_stabiliser(
    system: System, orbitals: Values, profile: Values | None = None
) -> dict[int, tuple[int, float]]:
    """The rotations g with T_c g Phi = sign Phi, with their c and sign.

    Phi is a determinant of orthonormal orbitals, times an impurity's function if there is one.
    """
    found = {}
    for rotation, (centre, sites) in stabiliser(system, orbitals, _EXACTLY_SAME).items():
        own = 1.0 if profile is None else np.dot(profile, profile[sites]) / np.sum(profile**2)
        if abs(own) > 0.5:  # a p orbit turns into plus or minus itself, or into another
            found[rotation] = (
                centre,
                math.copysign(1, own * overlap(system, orbitals, orbitals[sites])),
            )
    return found


class Images:
    """Of orthonormal orbitals [shape, site, orbital, species] with these `profiles`."""

    def __init__(self, system: System, shapes: Values, profiles: Values) -> None:
        self.lattice = lattice = system.lattice
        self._points, self._matrices = site_coordinates(lattice), point_group(lattice.dimensions)
        table, listed = multiplication_table(lattice.dimensions), list[tuple[int, int]]()
        # U_g Phi_t = sign T_shift Phi_target, by [shape, g].
        targets, signs = np.zeros((2, len(shapes), len(table)), np.int64)
        shifts = np.zeros((*targets.shape, lattice.dimensions), np.int64)
        for shape, orbitals in enumerate(shapes):
            kept = exact_stabiliser(system, orbitals, profiles[shape, 0])
            for g in np.unique(table[list(kept)].min(axis=0)):
                for k, (centre, sign) in kept.items():
                    place = shape, table[k, g]
                    targets[place], signs[place] = len(listed), sign
                    shifts[place] = -self._points[centre] @ self._matrices[g]
                listed.append((shape, g))
        self.listed: Indices = np.array(listed)  # [image, (shape, rotation)]
        self.shapes, self.rotations = self.listed.T
        self.firsts = np.flatnonzero(self.rotations == 0)  # the image that is each shape itself
        # The same for U_h Phi_n, by [image, h].
        places = self.shapes[:, None], table[self.rotations]
        self._targets, self._signs, self._shifts = targets[places], signs[places], shifts[places]
        self._inverses = np.argmin(table, axis=1)[self.rotations]  # of each image's rotation

    def __len__(self) -> int:
        return len(self.listed)

    def rotated(self, momentum: Momentum, rotation: int, amplitudes: Scalars) -> Scalars:
        """The amplitudes [image, ...] of U_h psi, for a rotation that keeps the momentum."""
        angles = self._shifts[:, rotation] @ momentum * (2 * np.pi / self.lattice.size)
        phases = self._signs[:, rotation] * np.exp(-1j * angles)
        found = np.zeros(amplitudes.shape, complex)
        found[self._targets[:, rotation]] = (amplitudes.T * phases).T
        return found

    def add_element(self, elements: Values, far: int, indices: Indices, values: Values) -> None:
        """Adds values of <T_c Phi_n|O|T_c' Phi_n'>, given by their indices n volume + c.

        O commutes with the group, so they turn into `elements` [t, n, c] = <T_c Phi_n|O|Phi_t>.
        Every image of Phi_t thereby adds to the same elements, and counts by its share.
        """
        far_image, far_centre = divmod(far, self.lattice.volume)
        images, centres = np.divmod(indices, self.lattice.volume)
        back, shape = (images, self._inverses[far_image]), self.shapes[far_image]
        apart = self._points[centres] - self._points[far_centre]
        apart = apart @ self._matrices[self.rotations[far_image]].T + self._shifts[back]
        values = self._signs[back] * values / np.count_nonzero(self.shapes == shape)
        np.add.at(elements[shape], (self._targets[back], site_index(self.lattice, apart)), values)

    def symmetrised(self, elements: Values) -> Values:
        """The mean of `elements` [t, n, c] over the rotations that keep each Phi_t."""
        found = np.zeros_like(elements)
        for shape, first in enumerate(self.firsts):
            kept = np.flatnonzero(self._targets[first] == first)
            for h in kept:
                shifts = self._shifts[:, h] - self._shifts[first, h]
                centres = site_index(
                    self.lattice, self._points @ self._matrices[h] + shifts[:, None]
                )
                signs = self._signs[:, h, None] * self._signs[first, h] / len(kept)
                found[shape] += signs * elements[shape, self._targets[:, h, None], centres]
        return found

    def transformed(self, elements: Values) -> Scalars:
        """[..., t, n, P]: <n, P|O|t, P> for each volume, from the `elements` [..., t, n, c]."""
        axes = tuple(range(-self.lattice.dimensions, 0))
        cubes = elements.reshape(*elements.shape[:-1], *self.lattice.shape)
        return np.fft.fftn(cubes, axes=axes).reshape(elements.shape)

    def matrix(self, transformed: Scalars, momentum: Momentum) -> Scalars:
        """[..., n, n']: <n, P|O|n', P>, made Hermitian."""
        turned = self._matrices[self.rotations] @ momentum  # [n', axis]
        back = slice(None), self._inverses
        angles = (self._shifts[back] * turned).sum(axis=2) * (2 * np.pi / self.lattice.size)
        found = transformed[..., self.shapes, self._targets[back], site_index(self.lattice, turned)]
        found = found * (self._signs[back] * np.exp(1j * angles))
        return np.asarray((found + found.conj().swapaxes(-1, -2)) / 2)
