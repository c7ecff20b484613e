"""The lattice's index tables, and exact draws from the free walk of one impurity."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.string cimport memcpy

import numpy as np

from cython_kernels.common.vector import aligned_zeros, free_steps


cdef bitgen_t* random_source(bit_generator) except NULL:
    return <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")


cdef const int* first_entry(const int[::1] table):
    return &table[0]


@cython.final
cdef class Geometry:
    """Neighbours and displacements on a periodic cube."""

    def __init__(self, int dimensions, int size):
        self.dimensions, self.size, self.volume = dimensions, size, size**<object>dimensions
        self.step_count = 2 * dimensions + 1
        shape, doubled = (size,) * dimensions, (2 * size,) * dimensions
        sites = np.arange(self.volume, dtype=np.intc).reshape(shape)
        moved = [np.roll(sites, by, axis) for axis in range(dimensions) for by in (-1, 1)]
        self.steps = np.stack([sites, *moved], axis=-1).reshape(self.volume, -1)

        points = np.indices(shape).reshape(dimensions, -1)
        folded = np.sort(np.minimum(points, size - points), axis=0)
        self.orbit_sites, orbits = np.unique(
            np.ravel_multi_index(folded, shape), return_inverse=True
        )
        self.orbits, self.orbit_count = orbits.astype(np.intc), len(self.orbit_sites)

        codes = np.ravel_multi_index(points, doubled).astype(np.intc)
        by_code = np.tile(sites, (2,) * dimensions).ravel()
        self.tables = codes, by_code, self.orbits[by_code]
        cdef Py_ssize_t centre = np.ravel_multi_index(shape, doubled)
        self.step_of = first_entry(self.steps.ravel())
        self.code_of = first_entry(codes)
        self.site_by_code = first_entry(by_code) + centre
        self.orbit_by_code = first_entry(self.tables[2]) + centre

    cdef void translate(
        self, const void* source, size_t site_bytes, int by, void* out
    ) noexcept nogil:
        """Each line of sites is rotated in two pieces."""
        cdef int line, shift = by % self.size
        cdef size_t head = shift * site_bytes, tail = (self.size - shift) * site_bytes
        cdef const char* row
        cdef char* target = <char*>out
        for line in range(self.volume // self.size):
            row = <const char*>source + site_bytes * self.difference(line * self.size + shift, by)
            memcpy(target + head, row, tail)
            memcpy(target, row + tail, head)
            target += head + tail

    def spread(self, profiles, double hop, int steps):
        """[orbit, t, profile]: K^t, for t up to `steps`, on symmetric profiles [site, profile].

        It is applied step by step, because the far tails lie below a Fourier transform's rounding.
        """
        count = profiles.shape[1]
        buffers = aligned_zeros(2, self.volume, (count + 3) // 4 * 4)
        buffers[0, :, :count] = profiles
        table = np.empty((self.orbit_count, steps + 1, count))
        for step in range(steps + 1):
            table[:, step] = buffers[0, self.orbit_sites, :count]
            buffers[0] = free_steps(buffers, self.dimensions, self.size, hop, 1)
        return table

    def propagator(self, double hop, int steps):
        """[orbit, t]: G(r, t) = <r|K^t|0>, with K = 1 + hop * (the lattice Laplacian)."""
        return self.spread(np.eye(self.volume, 1), hop, steps)[:, :, 0].copy()


@cython.final
cdef class FreeWalk:
    """The walk that hops to each neighbour with W_h = `hop`, and stays with W_s = 1 - 2 d W_h.

    A bridge has up to `longest` steps. With t of them left to its end at m, it steps from n to n'
    with the probability W(n' - n) G(m - n', t - 1) / G(m - n, t), so none is rejected.
    """

    def __init__(self, Geometry geometry, double hop, int longest):
        self.geometry, self.hop = geometry, hop
        self.stay = 1 - 2 * geometry.dimensions * hop
        self.green = geometry.propagator(hop, longest)

    cdef void draw_open(self, int* path, int first, int last, bitgen_t* random) noexcept nogil:
        cdef int time, step, site = path[first]
        cdef double excess
        for time in range(first + 1, last + 1):
            excess = uniform(random) - self.stay
            if excess >= 0:
                step = min(1 + <int>(excess / self.hop), self.geometry.step_count - 1)
                site = self.geometry.step(site, step)
            path[time] = site

    cdef void draw_bridge(self, int* path, int first, int last, bitgen_t* random) noexcept nogil:
        cdef int time, step, neighbour, left, origin, site = path[first], target = path[last]
        cdef const double* here = &self.green[self.geometry.orbit(target, site), 0]
        cdef const double* there
        cdef double excess
        for time in range(first + 1, last):
            left = last - time
            excess = uniform(random) * here[left + 1] - self.stay * here[left]
            if excess >= 0:
                origin = site
                for step in range(1, self.geometry.step_count):
                    neighbour = self.geometry.step(origin, step)
                    there = &self.green[self.geometry.orbit(target, neighbour), 0]
                    # Rounding must not choose a step from which the target is out of reach.
                    if there[left] > 0:
                        site, here = neighbour, there
                        excess -= self.hop * there[left]
                        if excess < 0:
                            break
            path[time] = site

    def redraw(self, int[::1] path, bint keep_end, bit_generator):
        """Redraws a whole path from its first site."""
        if keep_end:
            self.draw_bridge(&path[0], 0, path.shape[0] - 1, random_source(bit_generator))
        else:
            self.draw_open(&path[0], 0, path.shape[0] - 1, random_source(bit_generator))
