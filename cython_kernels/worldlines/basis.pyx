"""The functions from which trial orbitals are built, given where the worldlines end.

In order: the local functions around a, the same around b if there is one, and the pairs
cos k(r - a), sin k(r - a). A local function combines four symmetric profiles centred on the
impurity and on its neighbours.
"""

cimport cython
from libc.string cimport memcpy

from cython_kernels.common.vector cimport rotate_pairs

import numpy as np


@cython.final
cdef class Basis:
    """`momenta` [pair, axis] are in units of 2 pi / L, one of each k and -k."""

    def __init__(self, Geometry geometry, int lines, profiles, shapes, momenta):
        self.geometry, self.lines = geometry, lines
        self.profiles, self.shapes = np.ascontiguousarray(profiles), np.ascontiguousarray(shapes)
        self.local_count, self.wave_count = len(shapes), 2 * len(momenta)
        self.first_wave = lines * self.local_count
        self.size = self.first_wave + self.wave_count

        # The profile centred one step forward is the profile read one step back.
        backwards = [0] + [((step - 1) ^ 1) + 1 for step in range(1, geometry.step_count)]
        shifted = profiles[geometry.steps[:, backwards]].reshape(geometry.volume, -1)
        self.local_functions = shifted @ shapes.T

        size = geometry.size
        points = np.indices((size,) * geometry.dimensions).reshape(geometry.dimensions, -1)
        turns = (points.T @ momenta.T) % size
        sines = np.where(2 * turns % size == 0, 0, np.sin(2 * np.pi * turns / size))
        self.waves = np.stack([np.cos(2 * np.pi * turns / size), sines], -1).reshape(len(turns), -1)
        self.wave_laplacian = np.repeat((2 - 2 * np.cos(2 * np.pi * momenta / size)).sum(1), 2)

    cdef void values(self, int site, int a, int b, double* out) noexcept nogil:
        cdef int line
        for line in range(self.lines if self.local_count else 0):
            memcpy(
                out + line * self.local_count,
                &self.local_functions[self.geometry.difference(site, b if line else a), 0],
                self.local_count * sizeof(double),
            )
        memcpy(
            out + self.first_wave, &self.waves[self.geometry.difference(site, a), 0],
            self.wave_count * sizeof(double),
        )

    cdef void translate_waves(
        self, int origin, const double* rows, int width, double* out, bint accumulate
    ) noexcept nogil:
        """From overlaps [wave][width] with cos kr and sin kr, those with k(r - origin) for kr."""
        rotate_pairs(&self.waves[origin, 0], self.wave_count, rows, width, out, accumulate)
