"""sum_n h(n - c) u(n) for every shift c, by a Hartley transform along each axis.

With cas = cos + sin, the result's transform is U(k) sum h cos(kn) - U(-k) sum h sin(kn) on each
axis. All stays real, and on short axes a matrix product beats a fast Fourier transform.
For antiperiodic functions the momenta k are shifted by 1/2, and n lies in (-L/2, L/2].
"""

cimport cython
from libc.string cimport memset

from cython_kernels.auxiliary_field.orbitals cimport first_double
from cython_kernels.common.vector cimport product
from cython_kernels.common.walks cimport Geometry

import numpy as np

from cython_kernels.common.vector import aligned_zeros


def _spectra(kernel, angles, int dimensions):
    """[set of axes, mode x column]: the transform with -sin along those axes, else with cos."""
    size, waves = angles.shape[1], np.stack([np.cos(angles), -np.sin(angles)])
    spectra = kernel.reshape(1, -1)
    for axis in range(dimensions):
        spectra = waves[:, axis, None] @ spectra.reshape(1 << axis, 1, size**axis, size, -1)
    return spectra.reshape(1 << dimensions, -1) / len(kernel)


@cython.final
cdef class Correlator:
    """Sums correlations with fixed kernels, each [site, column], column by column.

    `twist` is that of the kernels and the values: 0 or 1/2 on each axis.
    """

    def __init__(self, Geometry geometry, kernels, twist=0.0):
        self.geometry = geometry
        size, dimensions = geometry.size, geometry.dimensions
        momenta = np.add.outer(np.broadcast_to(twist, dimensions), np.arange(size))
        sites = size // 2 - (size // 2 - np.arange(size)) % size
        angles = 2 * np.pi / size * (momenta[:, :, None] * sites % size)
        hartley = np.cos(angles) + np.sin(angles)
        self.hartley = np.array([hartley, hartley.swapaxes(1, 2)], order="C")
        mirrors = [np.arange(geometry.volume, dtype=np.intc).reshape((size,) * dimensions)]
        for axis in reversed(range(dimensions)):
            opposite = np.rint(-momenta[axis] - momenta[axis, 0]).astype(int)
            mirrors += [modes.take(opposite, axis) for modes in mirrors]
        self.mirrors = np.reshape(mirrors, (len(mirrors), -1))
        first_terms, term_mirrors, term_factors = [0], [], []
        for kernel in kernels:
            if kernel.shape != (geometry.volume, COLUMNS):
                raise ValueError(f"a kernel must have the shape {geometry.volume, COLUMNS}")
            spectra = _spectra(kernel, angles, dimensions)
            sizes = np.abs(spectra).max(axis=1)
            # Where the kernel is even, its sines are rounding errors.
            kept = np.flatnonzero(sizes >= 1e-13 * sizes.max())
            term_mirrors += kept.tolist()
            term_factors.append(spectra[kept])
            first_terms.append(len(term_mirrors))
        self.first_terms = np.array(first_terms, np.intc)
        self.term_mirrors = np.array(term_mirrors, np.intc)
        self.term_factors = np.concatenate(term_factors)
        self.room = aligned_zeros(3, geometry.volume * COLUMNS)

    cdef void transform(self, bint is_back, const double* values, double* out) noexcept nogil:
        cdef int axis, block, size = self.geometry.size, blocks = 1
        cdef int width = self.geometry.volume * COLUMNS
        cdef double* target
        for axis in range(self.geometry.dimensions):
            target = out if (self.geometry.dimensions - axis) % 2 else &self.room[2, 0]
            width //= size
            for block in range(blocks):
                product(
                    size, width, size, &self.hartley[is_back, axis, 0, 0], size, 1,
                    values + block * size * width, width, target + block * size * width, width,
                    False,
                )
            values, blocks = target, blocks * size

    cdef void add(self, int kernel, const double* values) noexcept nogil:
        cdef int term, mode, column
        cdef double* total
        cdef const double* factors
        cdef const double* spectrum
        cdef const int* mirror
        cdef double terms[COLUMNS]
        self.transform(False, values, &self.room[1, 0])
        for term in range(self.first_terms[kernel], self.first_terms[kernel + 1]):
            total, factors = &self.room[0, 0], &self.term_factors[term, 0]
            mirror = &self.mirrors[self.term_mirrors[term], 0]
            for mode in range(self.geometry.volume):
                spectrum = &self.room[1, mirror[mode] * COLUMNS]
                for column in range(COLUMNS):
                    terms[column] = total[column] + factors[column] * spectrum[column]
                for column in range(COLUMNS):
                    total[column] = terms[column]
                total += COLUMNS
                factors += COLUMNS

    cdef void finish(self, double* out) noexcept nogil:
        """Gives the sum of what was added, and starts a new one."""
        self.transform(True, &self.room[0, 0], out)
        memset(&self.room[0, 0], 0, self.room.shape[1] * sizeof(double))

    def summed(self, values):
        """[shift, column], from [kernel, site, column]."""
        out = np.zeros((self.geometry.volume, COLUMNS))
        if values.shape != (len(self.first_terms) - 1, *out.shape):
            raise ValueError("give one array for each kernel")
        for kernel, each in enumerate(values):
            self.add(kernel, first_double(each))
        self.finish(first_double(out))
        return out
