"""The Markov chain of the worldlines.

The path is cut into an odd number of stretches. A pass skips the first and updates the others in
windows of two, measuring in the last. Then it reverses time: the orbitals that it left behind close
the windows of the next pass, whose borders fall in the middle of the old ones.
"""

cimport cython
from libc.math cimport exp, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from cython_kernels.matrices cimport OrbitalAlgebra, squared_modulus
from cython_kernels.steps cimport StepRules
from cython_kernels.trial_end cimport TrialEnd
from cython_kernels.walks cimport FreeWalk, random_source, uniform
from cython_kernels.window cimport Closure, InnerClosure

import numpy as np

from cython_kernels.vector import aligned_zeros

# A move redraws a bridge or the tail of the path, for one impurity or for both.
cdef enum:
    BRIDGE = 0
    TAIL = 2
    BOTH = 1
    KINDS = 4


@cython.final
cdef class Mover:
    """Metropolis moves in one window. A kind of move redraws up to its entry of `lengths`."""

    cdef StepRules rules
    cdef FreeWalk walk_a, walk_b
    cdef int[::1] lengths
    cdef double both_share
    cdef readonly long long[:, ::1] counts  # [kind, (tried, accepted)]
    cdef int[:, ::1] saved
    cdef int* paths[2]
    cdef int steps, solved_steps
    cdef double complex weight

    def __init__(self, StepRules rules, int longest, double both_share):
        self.rules = rules
        self.set_lengths([longest] * KINDS)
        self.both_share = both_share if rules.lines == 2 else 0
        self.walk_a = FreeWalk(rules.geometry, rules.hop[0], longest)
        self.walk_b = FreeWalk(rules.geometry, rules.hop[rules.lines - 1], longest)
        self.counts = np.zeros((KINDS, 2), np.longlong)
        self.saved = np.zeros((2, longest + 1), np.intc)

    def set_lengths(self, lengths):
        self.lengths = np.array(lengths, np.intc)

    cdef void enter(self, Closure closure, int* a, int* b, int steps) noexcept nogil:
        self.paths[0], self.paths[1], self.steps, self.solved_steps = a, b, steps, 0
        self.refresh(closure)

    cdef void refresh(self, Closure closure) noexcept nogil:
        """Brings the closure back to the present worldlines after rejected moves."""
        if self.solved_steps < self.steps:
            self.weight = closure.weigh(self.paths[0], self.paths[1], self.solved_steps)
            self.solved_steps = self.steps

    cdef bint move(self, Closure closure, int kind, bitgen_t* random) noexcept nogil:
        """One proposal from the free walk, whose weights then cancel. Says if it was taken."""
        cdef int line, time, first, last, length, changed = self.steps
        cdef int first_line = 0, last_line = self.rules.lines - 1
        cdef int* path
        cdef bint allowed = True
        cdef double complex weight
        if uniform(random) < self.both_share:
            kind += BOTH
        elif last_line:
            first_line = last_line = uniform(random) < 0.5
        if kind >= TAIL:
            length = <int>(2 * exp(uniform(random) * log(self.lengths[kind] / 2.0 + 0.5)))
            first, last = max(self.steps - length, 0), self.steps
        else:
            length = 2 + <int>((self.lengths[kind] - 1) * sqrt(uniform(random)))
            first = <int>(uniform(random) * (self.steps + 1)) - length // 2
            first, last = max(first, 0), min(first + length, self.steps)

        for line in range(first_line, last_line + 1):
            path = self.paths[line]
            memcpy(&self.saved[line, first], path + first, (last - first + 1) * sizeof(int))
            if line:
                redraw(self.walk_b, kind, path, first, last, random)
            else:
                redraw(self.walk_a, kind, path, first, last, random)
            for time in range(first, min(last, changed)):
                if path[time + 1] != self.saved[line, time + 1]:
                    changed = time
                    break
        if changed == self.steps:
            return False

        self.counts[kind, 0] += 1
        if self.rules.hard_core:
            for time in range(changed + 1, last + 1):
                allowed &= self.paths[0][time] != self.paths[1][time]
        if allowed:
            weight = closure.weigh(self.paths[0], self.paths[1], min(changed, self.solved_steps))
            if uniform(random) * modulus(self.weight) < modulus(weight):
                self.weight, self.solved_steps = weight, self.steps
                self.counts[kind, 1] += 1
                return True
            self.solved_steps = changed
        for line in range(first_line, last_line + 1):
            memcpy(
                self.paths[line] + first, &self.saved[line, first], (last - first + 1) * sizeof(int)
            )
        return False


cdef inline void redraw(
    FreeWalk walk, int kind, int* path, int first, int last, bitgen_t* random
) noexcept nogil:
    if kind >= TAIL:
        walk.draw_open(path, first, last, random)
    else:
        walk.draw_bridge(path, first, last, random)


cdef inline double modulus(double complex value) noexcept nogil:
    cdef double size = max(abs(value.real), abs(value.imag))
    return size * sqrt(squared_modulus(value * (1 / size))) if size > 0 else 0


def stretch_borders(int time_steps, int longest):
    """An odd number of stretches, symmetric under reversal; any two fit into `longest` steps."""
    count = -(-time_steps // max(longest // 2 - 1, 1))
    count = min(count + 1 - count % 2, time_steps - 1 + time_steps % 2)
    half = np.arange(count // 2 + 1) * time_steps // count
    return np.concatenate([half, time_steps - half[::-1]]).astype(np.intc)


@cython.final
cdef class Sweeper:
    """Passes over paths of one length. It keeps nothing of a chain but a cache of orbitals."""

    cdef Mover mover
    cdef InnerClosure inner
    cdef TrialEnd end
    cdef StepRules rules
    cdef OrbitalAlgebra algebra
    cdef readonly int time_steps
    cdef const int[::1] borders
    cdef double[:, :, ::1] cache, orbitals
    cdef bint cache_is_reversed
    cdef int[:, ::1] paths
    cdef int* a
    cdef int* b

    def __init__(self, Mover mover, InnerClosure inner, TrialEnd end, int time_steps):
        self.mover, self.inner, self.end, self.time_steps = mover, inner, end, time_steps
        self.rules, self.algebra = end.window.rules, end.window.algebra
        self.borders = stretch_borders(time_steps, end.window.longest)
        volume, width = self.rules.geometry.volume, self.algebra.width
        self.cache = aligned_zeros(len(self.borders) // 2, volume, width)
        self.orbitals = aligned_zeros(2, volume + 2 - volume % 2, width)
        self.paths = np.zeros((self.rules.lines, time_steps + 1), np.intc)
        self.a, self.b = &self.paths[0, 0], &self.paths[self.rules.lines - 1, 0]

    cdef double* cached(self, int border) noexcept nogil:
        """A border shares its place with the next, whose orbitals are used up just before."""
        cdef int place = border // 2
        if self.cache_is_reversed:
            place = self.cache.shape[0] - 1 - place
        return &self.cache[place, 0, 0]

    cdef double cross(self, int stretch) noexcept nogil:
        cdef int first = self.borders[stretch]
        return self.rules.propagate(
            self.algebra, &self.orbitals[0, 0, 0], &self.orbitals[1, 0, 0], self.a + first,
            self.b + first, self.borders[stretch + 1] - first,
        )

    cdef void reverse(self) noexcept nogil:
        cdef int line, time
        cdef int* path
        for line in range(self.rules.lines):
            path = &self.paths[line, 0]
            for time in range((self.time_steps + 1) // 2):
                path[time], path[self.time_steps - time] = path[self.time_steps - time], path[time]
        self.cache_is_reversed = not self.cache_is_reversed

    cdef double complex approach_end(
        self, int moves, bitgen_t* random, double* log_weight
    ) noexcept nogil:
        """Updates the inner windows and opens the last. Returns the start's trial factor."""
        cdef int _, first, steps, border, last = self.borders.shape[0] - 1
        cdef double* orbitals = &self.orbitals[0, 0, 0]
        cdef double complex factor = self.end.start(self.a[0], self.b[0], orbitals)
        log_weight[0] = 0
        for border in range(last - 2):
            if border % 2 and moves:
                first = self.borders[border]
                steps = self.borders[border + 2] - first
                self.inner.open(orbitals, self.cached(border + 2), steps)
                self.mover.enter(self.inner, self.a + first, self.b + first, steps)
                for _ in range(moves):
                    self.mover.move(self.inner, BRIDGE, random)
            log_weight[0] += self.cross(border)
            if border % 2:
                memcpy(self.cached(border + 1), orbitals, self.cache.strides[0])
        return factor

    cdef void open_end(self) noexcept nogil:
        cdef int first = self.borders[max(self.borders.shape[0] - 3, 0)]
        self.end.open(&self.orbitals[0, 0, 0], self.time_steps - first)
        self.mover.enter(self.end, self.a + first, self.b + first, self.time_steps - first)

    cdef void measure(self, double complex start, double* sign, double* factor) noexcept nogil:
        cdef int a = self.a[self.time_steps], b = self.b[self.time_steps]
        self.mover.refresh(self.end)
        sign[0] = factor[0] = 0
        if modulus(self.mover.weight) > 0:  # only a path that has yet to warm up can weigh nothing
            start = start * (1 / modulus(self.mover.weight))
            sign[0] = (start * self.end.trial_factor(a, b).conjugate() * self.mover.weight).real
            factor[0] = (start * self.end.step_further(a, b)).real

    def run(
        self, int[:, ::1] paths, bit_generator, int passes, int inner_moves, int measurements,
        int moves_per_measurement, double tail_share,
    ):
        """Updates `paths` [line, time], and returns [pass, measurement, (sign, step factor)]."""
        cdef bitgen_t* random = random_source(bit_generator)
        cdef double[:, :, ::1] out = np.zeros((passes, measurements, 2))
        cdef int _, index, measurement, kind
        cdef double sign, factor, log_weight
        cdef double complex start
        cdef bint moved
        self.paths[...] = paths
        with nogil:
            self.reverse()
            self.approach_end(0, random, &log_weight)
            self.reverse()
            for index in range(passes):
                start = self.approach_end(inner_moves, random, &log_weight)
                self.open_end()
                for measurement in range(measurements):
                    moved = measurement == 0
                    for _ in range(moves_per_measurement):
                        kind = TAIL if uniform(random) < tail_share else BRIDGE
                        moved |= self.mover.move(self.end, kind, random)
                    if moved:
                        self.measure(start, &sign, &factor)
                    out[index, measurement, 0], out[index, measurement, 1] = sign, factor
                self.reverse()
        paths[...] = self.paths
        return np.asarray(out)

    def weigh(self, const int[:, ::1] paths):
        """ln(sampled weight without the free walks), the sign, and the signed step factor."""
        cdef double sign, factor, log_weight
        self.paths[...] = paths
        start = self.approach_end(0, NULL, &log_weight)
        self.open_end()
        self.measure(start, &sign, &factor)
        log_weight += log(self.end.guide[self.rules.geometry.difference(self.b[0], self.a[0])])
        log_weight -= self.algebra.count * log(self.end.window.scale)
        return log_weight + log(modulus(self.mover.weight)), sign, factor
