"""Determinant ratios inside a window of time steps, at a cost independent of the volume.

An impurity that stays at site n during step t adds a source x = v phi(n, t) to each orbital, and

    phi(n, t) = (K^t R)(n) + sum over earlier sources of G(n - n', t - t' - 1) x',

with R the orbitals that enter the window and G the free propagator. K^t R is tabulated at a site
when a worldline first stays there. Any worldlines in a window of w steps then cost a triangular
solve with at most 2w unknowns, and the same equation gives the orbitals that leave the window.
"""

cimport cython
from libc.math cimport log, pow
from libc.string cimport memcpy, memset

from cython_kernels.common.vector cimport padded, product
from cython_kernels.worldlines.tables cimport table_sum

import numpy as np

from cython_kernels.common.vector import aligned_zeros

cdef enum:
    MOST_SLOTS = 512


@cython.final
cdef class Window:
    """The orbitals inside up to `longest` steps. A step scales each by about `orbital_growth`."""

    def __init__(self, StepRules rules, OrbitalAlgebra algebra, int longest, double orbital_growth):
        assert algebra.is_complex or not rules.twist
        self.rules, self.algebra, self.geometry = rules, algebra, rules.geometry
        self.longest, self.orbital_growth = longest, orbital_growth
        widest = max(algebra.width, padded(2 * algebra.columns))
        volume = self.geometry.volume
        self.free = FreePropagator(self.geometry, rules.bath_hop, longest, widest, rules.twist)
        self.entering = aligned_zeros(volume * <object>widest)
        self.spectrum, self.free_end = aligned_zeros(2, volume, algebra.width)
        self.scratch = aligned_zeros(2, volume, algebra.width)
        self.histories = aligned_zeros(min(volume, MOST_SLOTS), (longest + 1) * widest)
        self.slot_of = np.full(volume, -1, np.intc)
        self.slot_site = np.zeros(self.histories.shape[0], np.intc)
        self.slot_times = np.zeros((self.histories.shape[0], 2), np.intc)
        self.source_site, self.source_code, self.source_time = np.zeros((3, 2 * longest), np.intc)
        self.site_sources = aligned_zeros(longest, algebra.width)
        self.is_added = np.zeros(2 * longest, np.uint8)
        self.sources_before = np.zeros(longest + 1, np.intc)
        self.factor_before = np.ones(longest + 1)
        self.offsets = np.zeros((2, 2 * longest + 1), np.intc)
        self.sources = aligned_zeros(2 * longest + 1, algebra.width)
        self.mixing = aligned_zeros(algebra.width, algebra.width)
        self.spare = aligned_zeros(1, algebra.width)

    cdef void open(self, const double* right, const double* left, int steps) noexcept nogil:
        """Copies R = `right`, and in the same rows the orbitals from the `left`, if any."""
        cdef int column, columns = self.algebra.columns, width = self.algebra.width
        cdef Py_ssize_t site, volume = self.geometry.volume
        cdef double* row = &self.entering[0]
        self.steps, self.scale = steps, pow(self.orbital_growth, -steps)
        if left == NULL:
            self.table_width = width
            memcpy(row, right, volume * width * sizeof(double))
        else:
            self.table_width = max(width, padded(2 * columns))
            memset(row, 0, volume * self.table_width * sizeof(double))
            for site in range(volume):
                for column in range(columns):
                    row[column] = right[site * width + column]
                    row[columns + column] = left[site * width + column]
                row += self.table_width
        forget_histories(self)
        self.free.transform(right, width, &self.spectrum[0, 0], &self.scratch[0, 0, 0], False)
        self.free.evolve(
            &self.spectrum[0, 0], width, steps, &self.free_end[0, 0], &self.scratch[0, 0, 0]
        )

    cdef void tabulate(self, int site, int first, int last) noexcept nogil:
        """(K^t R)(site) for first <= t < last."""
        if self.slot_of[site] < 0:
            if self.slot_count == self.histories.shape[0]:
                forget_histories(self)
            self.slot_of[site], self.slot_site[self.slot_count] = self.slot_count, site
            self.slot_count += 1
        cdef int slot = self.slot_of[site]
        self.slot_times[slot, 0], self.slot_times[slot, 1] = first, last
        self.free.history(
            &self.entering[0], self.table_width, site, first, last, &self.histories[slot, 0]
        )

    cdef void mix(self, const double* free, int rows, double* out) noexcept nogil:
        """Copies rows made from the entering orbitals, recombined as `solve` has left them."""
        cdef int width = self.algebra.width
        if self.is_mixed:
            product(
                rows, width, self.algebra.columns, free, width, 1, &self.mixing[0, 0], width,
                out, width, False,
            )
        elif rows * width == 2:  # a call to memcpy would cost more than the copy
            out[0], out[1] = free[0], free[1]
        else:
            memcpy(out, free, rows * width * sizeof(double))

    cdef void amplitude(self, int line, int site, int time, int count, double* out) noexcept nogil:
        """Adds to `out` what the first `count` sources contribute at a site and time."""
        cdef int j, stride = self.free.green.shape[1]
        cdef int* offsets = &self.offsets[line, 0]
        cdef const int* codes = &self.source_code[0]
        cdef const int* times = &self.source_time[0]
        cdef const int* orbits = self.free.orbit_by_code + self.geometry.code_of[site]
        # An impurity seldom hops, so the offsets of its last site mostly still hold.
        for j in range(self.offsets_count[line] if site == self.offsets_site[line] else 0, count):
            offsets[j] = orbits[-codes[j]] * stride - times[j]
        self.offsets_site[line], self.offsets_count[line] = site, count
        table_sum(
            &self.free.green[0, time], self.free.green_imaginary, offsets, count,
            &self.sources[0, 0], self.algebra.width, out,
        )

    cdef int solve(self, const int* a, const int* b, int first_step, int last_step) noexcept nogil:
        """Finds the sources of these steps, and returns the index of the first new one."""
        cdef int time, line, site, column, first, count, width = self.algebra.width
        cdef bint together, stiff = self.rules.is_stiff and self.algebra.count > 0
        cdef double potential[2]
        cdef double factor, strength
        cdef double* source
        if stiff:
            first_step = 0  # a later step recombines the earlier sources
            memset(&self.mixing[0, 0], 0, width * width * sizeof(double))
            for column in range(self.algebra.columns):
                self.mixing[column, column] = 1
        self.is_mixed = False
        self.offsets_count[0] = self.offsets_count[1] = 0
        first = count = self.sources_before[first_step]
        factor = self.factor_before[first_step]
        for time in range(first_step, last_step):
            together = self.rules.potentials(a[time], b[time], a[time + 1], b[time + 1], potential)
            for line in range(2):
                strength = potential[line]
                if strength == 0:
                    continue
                site = b[time] if line else a[time]
                source = &self.sources[count, 0]
                self.mix(self.free_row(time, site), 1, source)
                self.amplitude(line, site, time, self.sources_before[time], source)
                if together and stiff:
                    isolate(self, source, count)
                for column in range(0, width, 2):  # in pairs, which compile to one instruction
                    source[column] *= strength
                    source[column + 1] *= strength
                self.source_site[count], self.source_time[count] = site, time
                self.source_code[count] = self.geometry.code_of[site]
                count += 1
            if together and not stiff:
                factor *= self.rules.together_factor
            self.sources_before[time + 1], self.factor_before[time + 1] = count, factor
        self.count = count
        return first

    cdef double leave(self, const int* a, const int* b, int time, double* out) noexcept nogil:
        """Writes the orthonormalised orbitals at `time`.

        Returns the logarithm of the norm and the same-site weights that were taken out.
        """
        cdef double* orbitals = &self.scratch[0, 0, 0]
        cdef double* free = &self.free_end[0, 0]
        tabulate_visits(self, a, b, time)
        self.solve(a, b, 0, time)
        if time < self.steps:
            free = &self.scratch[1, 0, 0]
            self.free.evolve(&self.spectrum[0, 0], self.algebra.width, time, free, orbitals)
        self.mix(free, self.geometry.volume, orbitals)
        add_sources(self, time, orbitals)
        return log(self.factor_before[time]) + self.algebra.orthonormalise(
            orbitals, self.geometry.volume, out
        )

    def propagated(self, orbitals, const int[:, ::1] paths):
        """Orbitals [site, orbital] taken along paths [line, time] of any length, as by `leave`."""
        packed = self.algebra.pack(orbitals)
        cdef double[:, ::1] view = packed
        cdef int steps, first = 0, last_line = paths.shape[0] - 1
        cdef double log_weight = 0
        with nogil:
            while first < paths.shape[1] - 1:
                steps = min(self.longest, paths.shape[1] - 1 - first)
                self.open(&view[0, 0], NULL, steps)
                log_weight += self.leave(
                    &paths[0, first], &paths[last_line, first], steps, &view[0, 0]
                )
                first += steps
        return self.algebra.unpack(packed), log_weight


cdef void forget_histories(Window window) noexcept nogil:
    while window.slot_count:
        window.slot_count -= 1
        window.slot_of[window.slot_site[window.slot_count]] = -1


cdef void tabulate_visits(Window window, const int* a, const int* b, int steps) noexcept nogil:
    """Fixed worldlines need K^t R at a site only from their first visit to their last."""
    cdef int time, line, site, last
    cdef const int* path
    for time in range(steps):
        for line in range(window.rules.lines):
            path = b if line else a
            site, last = path[time], steps
            if path[time + 1] == site and not window.is_tabulated(time, site):
                while a[last] != site and b[last] != site:
                    last -= 1
                window.tabulate(site, time, last)


cdef void add_sources(Window window, int time, double* orbitals) noexcept nogil:
    """orbitals(r) += sum of G(r - n, time - t - 1) x over the sources, site n by site n."""
    cdef int first, j, column, site, age, oldest, youngest, width = window.algebra.width
    memset(&window.is_added[0], 0, window.count)
    for first in range(window.count):
        if window.is_added[first]:
            continue
        site = window.source_site[first]
        oldest = youngest = time - 1 - window.source_time[first]
        memset(&window.site_sources[0, 0], 0, (oldest + 1) * width * sizeof(double))
        for j in range(first, window.count):
            if window.source_site[j] == site:
                youngest = age = time - 1 - window.source_time[j]
                window.is_added[j] = True
                for column in range(width):
                    window.site_sources[age, column] += window.sources[j, column]
        window.free.add_spread(&window.site_sources[0, 0], width, site, youngest, oldest, orbitals)


cdef void isolate(Window window, double* source, int count) noexcept nogil:
    """Recombines the orbitals, in their free part and in all sources, for a stiff step."""
    cdef double weight = window.rules.together_factor
    memcpy(&window.spare[0, 0], source, window.algebra.width * sizeof(double))
    window.algebra.isolate(
        &window.mixing[0, 0], window.algebra.columns, &window.spare[0, 0], weight
    )
    window.algebra.isolate(&window.sources[0, 0], count, source, weight)
    window.is_mixed = True


cdef class Closure:
    cdef double complex weigh(self, const int* a, const int* b, int first_step) noexcept nogil:
        """The weight without the free walks, up to a factor that is fixed within the window.

        Before `first_step` the worldlines are those of the last call.
        """
        return 0


@cython.final
cdef class InnerClosure(Closure):
    """Closes a window of w steps with the orbitals L, propagated from the far end of the path.

    The weight is det[L^H K^w R + sum over the sources x at (n, t) of (K^(w-1-t) L)(n)^H x].
    """

    def __init__(self, Window window):
        self.window = window
        width = window.algebra.width
        self.free_overlap, self.products = aligned_zeros(2, width, width)
        self.left_rows = aligned_zeros(2 * window.longest, width)
        self.moved_left = aligned_zeros(window.geometry.volume, width)

    cdef void open(self, const double* right, const double* left, int steps) noexcept nogil:
        """`left` must stay as it is while the window is open."""
        self.window.open(right, left, steps)
        self.left = left
        self.displace(0)

    cdef void displace(self, int displacement) noexcept nogil:
        """Translates the orbitals from the left, counted from where `open` found them."""
        self.displacement, self.is_overlap_current = displacement, False

    cdef double complex weigh(self, const int* a, const int* b, int first_step) noexcept nogil:
        cdef int j, column, columns = self.window.algebra.columns, width = self.window.algebra.width
        cdef int steps = self.window.steps
        cdef const double* row
        cdef int first_new = self.window.solve(a, b, first_step, steps)
        if not self.is_overlap_current:
            find_free_overlap(self)
            first_new = 0
        for j in range(first_new, self.window.count):
            row = self.window.free_row(
                steps - 1 - self.window.source_time[j],
                self.window.geometry.difference(self.window.source_site[j], self.displacement),
            )
            for column in range(columns):
                self.left_rows[j, column] = row[columns + column]
        self.window.mix(&self.free_overlap[0, 0], columns, &self.products[0, 0])
        product(
            columns, width, self.window.count, &self.left_rows[0, 0], 1, width,
            &self.window.sources[0, 0], width, &self.products[0, 0], width, True,
        )
        return self.window.factor_before[steps] * self.window.algebra.overlap_determinant(
            &self.products[0, 0], self.window.scale
        )

    def weights(self, right, left, const int[:, :, ::1] paths):
        """The weight of each of paths[path, line, time] between orbitals [site, orbital]."""
        cdef double[:, ::1] entering = self.window.algebra.pack(right)
        cdef double[:, ::1] closing = self.window.algebra.pack(left)
        self.open(&entering[0, 0], &closing[0, 0], paths.shape[2] - 1)
        return np.array([
            self.weigh(&paths[i, 0, 0], &paths[i, paths.shape[1] - 1, 0], 0)
            for i in range(paths.shape[0])
        ])


cdef void find_free_overlap(InnerClosure closure) noexcept nogil:
    cdef int width = closure.window.algebra.width
    cdef const double* left = closure.left
    if closure.displacement:
        left = &closure.moved_left[0, 0]
        closure.window.geometry.translate(
            closure.left, width * sizeof(double), closure.displacement, &closure.moved_left[0, 0]
        )
    product(
        closure.window.algebra.columns, width, closure.window.geometry.volume, left, 1, width,
        &closure.window.free_end[0, 0], width, &closure.free_overlap[0, 0], width, False,
    )
    closure.is_overlap_current = True
