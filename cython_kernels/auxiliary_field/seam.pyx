"""The signs of real orbitals that are antiperiodic along some axes.

An orbital is stored at the coordinates (-L/2, L/2]. The seam is where those wrap around, and
whatever crosses it on an antiperiodic axis changes its sign. The periodic loops run first, and
the few entries at the seam are corrected afterwards.
"""

cimport cython

from cython_kernels.common.walks cimport Geometry

import numpy as np


@cython.final
cdef class Seam:
    """`twist` is empty, or a multiple of 1/2 on each axis."""

    def __init__(self, Geometry geometry, twist):
        size, dimensions = geometry.size, geometry.dimensions
        self.twist, self.volume = np.mod(twist or (0.0,) * dimensions, 1), geometry.volume
        if np.any(self.twist % 0.5):
            raise ValueError("real orbitals are either periodic or antiperiodic")
        self.exists = self.twist.any()
        # Counted from the seam, so that the coordinates within the box run from 0 to L - 1.
        lowest, doubled = (size - 1) // 2, (2 * size,) * dimensions
        points = (np.indices((size,) * dimensions).reshape(dimensions, -1).T + lowest) % size
        self.codes = np.ravel_multi_index(points.T, doubled).astype(np.intc)
        self.origin_code = np.ravel_multi_index((size,) * dimensions, doubled)
        differences = np.indices(doubled).reshape(dimensions, -1).T - size
        self.signs = self._signs_at(differences + lowest, size)

        steps = np.kron(np.eye(dimensions, dtype=int), [[1], [-1]])
        near = self._signs_at(points[:, None] + steps, size)
        self.step_signs = np.column_stack([np.ones(self.volume), near])
        hops, targets = [], np.arange(self.volume)[:, None]
        for distance in range(1, 4):
            targets = geometry.steps[targets, np.arange(1, geometry.step_count)]
            crosses = self._signs_at(points[:, None] + distance * steps, size) < 0
            hops.append(np.column_stack([np.nonzero(crosses)[0], targets[crosses]]))
            self.first_hops[distance] = sum(map(len, hops))
        self.hops = np.concatenate(hops).astype(np.intc)

    def _signs_at(self, points, size):
        return 1 - 2 * (points // size @ (2 * self.twist) % 2)

    cdef void reverse_hops(
        self, int distance, double weight, const double* source, double* out, int width
    ) noexcept nogil:
        """`out` holds periodic hops of this length and weight. Those at the seam change sign."""
        cdef int hop, column
        cdef const double* row
        cdef double* target
        for hop in range(self.first_hops[distance - 1], self.first_hops[distance]):
            target = out + <Py_ssize_t>self.hops[hop, 0] * width
            row = source + <Py_ssize_t>self.hops[hop, 1] * width
            for column in range(width):
                target[column] -= 2 * weight * row[column]

    cdef void sign_translation(self, int centre, double* orbitals, int width) noexcept nogil:
        """Completes a periodic translation of the orbitals to this centre."""
        cdef int site, column
        for site in range(self.volume if self.exists else 0):
            if self.sign(site, centre) < 0:
                for column in range(width):
                    orbitals[column] = -orbitals[column]
            orbitals += width
