"""Many free steps K of the bath at once, for less than the cost of taking them one by one.

On the whole lattice, K^t multiplies the momentum k by [1 - W_h sum_i (2 - 2 cos k_i)]^t. At one
site n, with the free propagator G(r, t) = <r|K^t|0>,

    (K^t phi)(n) = sum_r G(r, t) phi(n + r) = sum_shells G(shell, t) sum_{r in shell} phi(n + r),

where a shell is an orbit of r under the symmetries of the cube.
"""

cimport cython

from cython_kernels.common.vector cimport (
    add_to_shells,
    plain_product,
    product,
    scale_rows,
    sum_shells,
)

import numpy as np

from cython_kernels.common.vector import aligned_zeros

# Shells that hold less of G than this at every time are beyond the reach of double precision.
NEGLIGIBLE = 1e-19


@cython.final
cdef class FreePropagator:
    """Takes up to `longest` steps, of orbitals [site][column] with up to `widest` columns."""

    def __init__(self, Geometry geometry, double hop, int longest, int widest):
        self.geometry, self.orbits = geometry, geometry.orbits
        size, shape = geometry.size, (geometry.size,) * geometry.dimensions
        green = geometry.propagator(hop, longest)
        self.green = np.pad(green, ((0, 0), (1, 0)))

        # One octant of displacements, of which each line along z ends with its last reached shell.
        is_reached = np.bincount(geometry.orbits) * np.abs(green).max(axis=1) > NEGLIGIBLE
        half = size // 2 + 1
        octant = geometry.orbits.reshape((1,) * (3 - len(shape)) + shape)[:half, :half, :half]
        lengths = (is_reached[octant] * np.arange(1, half + 1)).max(axis=2)
        lengths[0, 0] = lengths.max()
        shells, shell_of = np.unique(
            octant[np.arange(half) < lengths[..., None]], return_inverse=True
        )
        self.shell_green, self.green_by_time = green[shells], green[shells].T.copy()
        self.shell_lengths = lengths.ravel().astype(np.intc)
        self.shell_of = shell_of.astype(np.intc)
        self.shells = Shells(
            len(shells), size, len(lengths), len(lengths[0]), &self.shell_lengths[0],
            &self.shell_of[0],
        )
        self.shell_values = aligned_zeros(self.shells.count * widest)

        momenta = 2 * np.pi / size * np.array(np.unravel_index(geometry.orbit_sites, shape))
        factors = 1 - hop * (2 - 2 * np.cos(momenta)).sum(axis=0)
        self.orbit_powers = factors ** np.arange(longest + 1)[:, None] / geometry.volume
        self.powers = np.zeros(geometry.volume)
        angles = 2 * np.pi / size * (np.outer(range(size), range(size)) % size)
        self.hartley = np.cos(angles) + np.sin(angles)

    cdef void transform(
        self, const double* source, int width, double* out, double* spare
    ) noexcept nogil:
        """The Hartley transform along every axis. It is real, and its own inverse times V."""
        cdef int axis, size = self.geometry.size
        cdef Py_ssize_t block, blocks = 1, inner = <Py_ssize_t>self.geometry.volume * width
        cdef double* target
        for axis in range(self.geometry.dimensions):
            target = out if (self.geometry.dimensions - axis) % 2 else spare
            inner //= size
            for block in range(blocks):
                product(
                    size, inner, size, &self.hartley[0, 0], 1, size, source + block * size * inner,
                    inner, target + block * size * inner, inner, False,
                )
            blocks *= size
            source = target

    cdef double* input_place(self, double* out, double* spare) noexcept nogil:
        """The one of the buffers of `transform` that can also hold its source."""
        return spare if self.geometry.dimensions % 2 else out

    cdef const double* powers_at(self, int steps) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.geometry.volume):
            self.powers[k] = self.orbit_powers[steps, self.orbits[k]]
        return &self.powers[0]

    cdef void evolve(
        self, const double* spectrum, int width, int steps, double* out, double* spare
    ) noexcept nogil:
        """K^steps of the orbitals whose transform is `spectrum`."""
        cdef double* scaled = self.input_place(out, spare)
        scale_rows(self.powers_at(steps), self.geometry.volume, spectrum, width, scaled)
        self.transform(scaled, width, out, spare)

    cdef void history(
        self, const double* orbitals, int width, int site, int first, int last, double* out
    ) noexcept nogil:
        """out[t] = (K^t orbitals)(site), for first <= t < last."""
        sum_shells(&self.shells, site, orbitals, width, &self.shell_values[0])
        plain_product(
            last - first, width, self.shells.count, &self.shell_green[0, first], 1,
            self.shell_green.shape[1], &self.shell_values[0], width, out + first * width, width,
            False,
        )

    cdef void add_spread(
        self, const double* sources, int width, int site, int youngest, int oldest, double* out
    ) noexcept nogil:
        """Adds K^t of sources[t], placed at `site`, for t from `youngest` to `oldest`."""
        cdef double* values = &self.shell_values[0]
        product(
            self.shells.count, width, oldest - youngest + 1, &self.green_by_time[youngest, 0], 1,
            self.shells.count, sources + youngest * width, width, values, width, False,
        )
        add_to_shells(&self.shells, site, values, width, out)
