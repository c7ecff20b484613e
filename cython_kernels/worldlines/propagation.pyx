"""Many free steps K of the bath at once, for less than the cost of taking them one by one.

On the whole lattice, K^t multiplies the momentum k by [1 - W_h sum_i (2 - 2 cos k_i)]^t. At one
site n, with the free propagator G(r, t) = <r|K^t|0>,

    (K^t phi)(n) = sum_r G(r, t) phi(n + r) = sum_shells G(shell, t) sum_{r in shell} phi(n + r),

where a shell is an orbit of r under the symmetries of the cube.

A twist sits in the hops, which makes G complex and leaves no such symmetry. But the powers of the
numbers K(k) are spanned by few real functions of t, so G(r, t) = sum_j m_j(r) g_j(t) to rounding.
These modes m_j take the place of the shells.
"""

cimport cython

from cython_kernels.common.vector cimport (
    add_to_shells,
    plain_product,
    product,
    scale_rows,
    sum_shells,
)
from cython_kernels.worldlines.tables cimport table_product

import numpy as np

from cython_kernels.common.vector import aligned_zeros
from cython_kernels.worldlines.tables import stacked

# Shells that hold less of G than this at every time are beyond the reach of double precision.
NEGLIGIBLE = 1e-19
ROUNDING = 2e-15  # of the largest singular value


@cython.final
cdef class FreePropagator:
    """Takes up to `longest` steps, of orbitals [site][column] with up to `widest` columns."""

    def __init__(self, Geometry geometry, double hop, int longest, int widest, twist=()):
        self.geometry, self.hop = geometry, hop
        size, shape = geometry.size, (geometry.size,) * geometry.dimensions
        sites = np.arange(geometry.volume, dtype=np.intc) if twist else geometry.orbit_sites
        momenta = np.array(np.unravel_index(sites, shape)) + np.reshape(twist or 0, (-1, 1))
        factors = 1 - hop * (2 - 2 * np.cos(2 * np.pi / size * momenta)).sum(axis=0)
        self.orbit_powers = factors ** np.arange(longest + 1)[:, None] / geometry.volume
        self.powers = np.zeros(geometry.volume)
        angles = 2 * np.pi / size * (np.outer(range(size), range(size)) % size)
        if twist:
            self.factors, self.orbits, self.orbit_by_code = factors, sites, geometry.site_by_code
            green, waves = self.set_up_modes(), np.exp(1j * angles)
        else:
            self.orbits, self.orbit_by_code = geometry.orbits, geometry.orbit_by_code
            green, waves = self.set_up_shells(longest), np.cos(angles) + np.sin(angles)
        self.green, self.green_imaginary = stacked(np.pad(green, ((0, 0), (1, 0))))
        self.waves, self.waves_imaginary = stacked(waves)
        self.green_by_time = np.transpose(self.shell_green).copy()
        self.shell_values = aligned_zeros(self.shell_green.shape[0] * widest)

    def set_up_modes(self):
        """Returns G [displacement, t]."""
        geometry, shape = self.geometry, (self.geometry.size,) * self.geometry.dimensions
        powers = geometry.volume * np.transpose(self.orbit_powers)
        spectra, values, in_time = np.linalg.svd(powers, full_matrices=False)
        count = self.mode_count = np.count_nonzero(values > ROUNDING * values[0])
        self.shell_green = np.ascontiguousarray(values[:count, None] * in_time[:count])
        modes, green = [
            np.fft.ifftn(table.reshape(*shape, -1), axes=range(len(shape))).reshape(table.shape)
            for table in (spectra[:, :count], powers)
        ]
        self.modes = np.ascontiguousarray(np.hstack([modes.real, modes.imag]))
        self.moved_modes = np.empty_like(self.modes)
        return green

    def set_up_shells(self, longest):
        """Returns G [orbit, t]."""
        geometry = self.geometry
        size, shape = geometry.size, (geometry.size,) * geometry.dimensions
        green = geometry.propagator(self.hop, longest)
        # One octant of displacements, of which each line along z ends with its last reached shell.
        is_reached = np.bincount(geometry.orbits) * np.abs(green).max(axis=1) > NEGLIGIBLE
        half = size // 2 + 1
        octant = geometry.orbits.reshape((1,) * (3 - len(shape)) + shape)[:half, :half, :half]
        lengths = (is_reached[octant] * np.arange(1, half + 1)).max(axis=2)
        lengths[0, 0] = lengths.max()
        shells, shell_of = np.unique(
            octant[np.arange(half) < lengths[..., None]], return_inverse=True
        )
        self.shell_green = green[shells]
        self.shell_lengths = lengths.ravel().astype(np.intc)
        self.shell_of = shell_of.astype(np.intc)
        self.shells = Shells(
            len(shells), size, len(lengths), len(lengths[0]), &self.shell_lengths[0],
            &self.shell_of[0],
        )
        return green

    def spread(self, profiles, steps):
        """[orbit, t, profile]: K^t, for t up to `steps`, on profiles [site, profile]."""
        if not self.mode_count:
            return self.geometry.spread(profiles, self.hop, steps)
        axes = range(self.geometry.dimensions)
        shape = (self.geometry.size,) * len(axes)
        spectra = np.fft.fftn(profiles.reshape(*shape, 1, -1), axes=axes)
        powers = self.factors.reshape(*shape, 1, 1) ** np.arange(steps + 1)[:, None]
        return np.fft.ifftn(spectra * powers, axes=axes).reshape(len(profiles), steps + 1, -1)

    cdef void transform(
        self, const double* source, int width, double* out, double* spare, bint is_inverse
    ) noexcept nogil:
        """Along every axis: Hartley's, which is real, or with a twist Fourier's.

        The inverse lacks the factor 1 / V.
        """
        cdef Py_ssize_t imaginary = self.waves_imaginary if is_inverse else -self.waves_imaginary
        cdef int axis, size = self.geometry.size
        cdef Py_ssize_t block, blocks = 1, inner = <Py_ssize_t>self.geometry.volume * width
        cdef double* target
        for axis in range(self.geometry.dimensions):
            target = out if (self.geometry.dimensions - axis) % 2 else spare
            inner //= size
            for block in range(blocks):
                table_product(
                    size, inner, size, &self.waves[0, 0], 1, size, imaginary,
                    source + block * size * inner, target + block * size * inner, False,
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
        self.transform(scaled, width, out, spare, True)

    cdef void history(
        self, const double* orbitals, int width, int site, int first, int last, double* out
    ) noexcept nogil:
        """out[t] = (K^t orbitals)(site), for first <= t < last."""
        cdef int modes = self.mode_count
        if modes:
            table_product(
                modes, width, self.geometry.volume, modes_around(self, site), 1, 2 * modes, -modes,
                orbitals, &self.shell_values[0], False,
            )
        else:
            sum_shells(&self.shells, site, orbitals, width, &self.shell_values[0])
        plain_product(
            last - first, width, self.shell_green.shape[0], &self.shell_green[0, first], 1,
            self.shell_green.shape[1], &self.shell_values[0], width, out + first * width, width,
            False,
        )

    cdef void add_spread(
        self, const double* sources, int width, int site, int youngest, int oldest, double* out
    ) noexcept nogil:
        """Adds K^t of sources[t], placed at `site`, for t from `youngest` to `oldest`."""
        cdef double* values = &self.shell_values[0]
        cdef int count = self.shell_green.shape[0]
        product(
            count, width, oldest - youngest + 1, &self.green_by_time[youngest, 0], 1, count,
            sources + youngest * width, width, values, width, False,
        )
        if self.mode_count:
            table_product(
                self.geometry.volume, width, count, modes_around(self, site), 2 * count, 1, count,
                values, out, True,
            )
        else:
            add_to_shells(&self.shells, site, values, width, out)


cdef const double* modes_around(FreePropagator free, int site) noexcept nogil:
    free.geometry.translate(
        &free.modes[0, 0], 2 * free.mode_count * sizeof(double), site, &free.moved_modes[0, 0]
    )
    return &free.moved_modes[0, 0]
