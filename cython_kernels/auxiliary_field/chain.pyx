"""The Markov chain of auxiliary fields and worldlines.

A cursor travels along the path. Behind it the orbitals have been propagated from one end, and
ahead of it from the other, so each slice or window is updated at the cost of its own steps.
Positions are counted as a `depth` from the `side`, 0 or 1, that the cursor moves away from.
"""

cimport cython
from libc.math cimport exp, fabs, log
from libc.stdint cimport uint8_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from cython_kernels.auxiliary_field.bath cimport LANES, Contacts, FieldBath, first_double
from cython_kernels.auxiliary_field.cut cimport MiddleCut
from cython_kernels.auxiliary_field.ends cimport Impurities, PathEnd
from cython_kernels.common.walks cimport FreeWalk, random_source, uniform

import numpy as np

from cython_kernels.common.vector import aligned_zeros

cdef enum:
    STABLE_STEPS = 16  # between two orthonormalisations
    WINDOW_ATTEMPTS = 2  # for each impurity; one costs a quarter of the window's fields
    # A step's label holds the species that a meets in bits 0 and 1, that of b in bits 2 and 3,
    # and this bit if they would meet only each other on a shared site.
    ONLY_EACH_OTHER = 16


@cython.final
cdef class FieldChain:
    """A configuration, as the arrays `fields`, `labels`, `paths` and `centres`, and its moves.

    Worldlines are redrawn in windows of up to `window` steps. Each half of a sweep crosses the
    path and measures `visits` times, between excursions of `excursion` times 1, 2, 1, 4... steps.
    With a MiddleCut for its `end` it measures on the way instead, `excursion` steps apart.
    """

    cdef readonly uint8_t[:, ::1] fields  # [step, site]: the index of the value
    cdef readonly uint8_t[::1] labels  # [step]
    cdef readonly int[:, ::1] paths  # [impurity, time]
    cdef readonly int[::1] centres  # [side]
    cdef readonly long[:, ::1] tally  # [slices or windows, tried or accepted]
    cdef PathEnd end
    cdef MiddleCut cut  # or None
    cdef FieldBath bath
    cdef FreeWalk walk_a, walk_b
    cdef Impurities impurities
    cdef int steps, window, excursion, visits
    # Sets of orbitals change places by their index in the pool. The first steps + 2 slots hold
    # both sides' orbitals, which meet at the cursor; the rest are room for a window's proposal.
    cdef double[:, ::1] pool
    cdef double[::1] log_scales
    cdef int[::1] slots
    cdef int[:, ::1] trial_paths
    cdef uint8_t[::1] new_field
    cdef double log_weight  # of the bath's overlap
    cdef bitgen_t* random

    def __init__(self, PathEnd end, int steps, int window, int excursion, int visits):
        if min(steps, window, excursion, visits) < 1:
            raise ValueError("every length must be at least 1")
        self.end, self.bath, self.impurities = end, end.bath, end.impurities
        self.steps, self.window = steps, min(window, steps)
        self.excursion, self.visits = excursion, visits
        self.cut = end if isinstance(end, MiddleCut) else None
        if self.cut is not None and (visits - 1) * excursion >= steps:
            raise ValueError("the cuts must lie within the path")
        geometry = self.bath.geometry
        self.walk_a = FreeWalk(geometry, self.impurities.hop[0], self.window)
        self.walk_b = FreeWalk(geometry, self.impurities.hop[1], self.window)
        self.fields = np.zeros((steps, geometry.volume), np.uint8)
        self.labels = np.zeros(steps, np.uint8)
        self.paths = np.zeros((2, steps + 1), np.intc)
        self.centres = np.zeros(2, np.intc)
        self.tally = np.zeros((2, 2), "l")
        slots = steps + 3 + (self.window if self.impurities.count else 0)
        self.pool, self.log_scales = aligned_zeros(slots, self.bath.block), np.zeros(slots)
        self.slots = np.arange(slots, dtype=np.intc)
        self.trial_paths = np.zeros((2, self.window + 1), np.intc)
        self.new_field = np.zeros(geometry.volume, np.uint8)

    cdef inline int time(self, int side, int depth) noexcept nogil:
        return self.steps - depth if side else depth

    cdef inline int step(self, int side, int depth) noexcept nogil:
        """The step that leads from this depth to the next."""
        return self.steps - 1 - depth if side else depth

    cdef inline int* slot(self, int side, int depth) noexcept nogil:
        return &self.slots[self.steps + 1 - depth if side else depth]

    cdef inline int facing(self, int side, int depth) noexcept nogil:
        """The other side's orbitals at this side's depth."""
        return self.slot(1 - side, self.steps - depth)[0]

    cdef inline double log_overlap(self, int left, int right) noexcept nogil:
        cdef double overlap = self.bath.overlap(&self.pool[left, 0], &self.pool[right, 0])
        return log(fabs(overlap)) + self.log_scales[left] + self.log_scales[right]

    cdef uint8_t draw_label(self) noexcept nogil:
        cdef int species = self.bath.species, label = 0, who
        for who in range(self.impurities.count):
            label |= <int>(uniform(self.random) * species) << 2 * who
        if self.impurities.meeting_share < 1:
            label |= ONLY_EACH_OTHER * (uniform(self.random) >= self.impurities.meeting_share)
        return label

    cdef void finish_step(
        self, const uint8_t* field, uint8_t label, const int* a, const int* b, int source,
        int target, int depth,
    ) noexcept nogil:
        """Completes the step that was begun, to `depth`. a and b are the sites before and after."""
        cdef Contacts contacts
        cdef const int* path
        cdef int who
        cdef bint shared = self.impurities.count == 2 and a[0] == a[1] == b[0] == b[1]
        contacts.count = 0
        for who in range(0 if shared and label & ONLY_EACH_OTHER else self.impurities.count):
            path = b if who else a
            if path[0] == path[1]:
                contacts.site[contacts.count] = path[0]
                contacts.species[contacts.count] = label >> 2 * who & 3
                # One species stands for all, so an impurity never meets two particles at once.
                contacts.strength[contacts.count] = self.bath.species * (
                    self.impurities.shared_potential[who] if shared
                    else self.impurities.potential[who]
                )
                contacts.count += 1
        self.bath.finish_step(field, &contacts, &self.pool[target, 0])
        self.log_scales[target] = self.log_scales[source]
        if depth % STABLE_STEPS == 0:
            self.log_scales[target] += self.bath.orthonormalise(&self.pool[target, 0])

    cdef void finish_slice(
        self, int side, int depth, const uint8_t* field, uint8_t label
    ) noexcept nogil:
        cdef int step = self.step(side, depth)
        self.finish_step(
            field, label, &self.paths[0, step], &self.paths[1, step], self.slot(side, depth)[0],
            self.slot(side, depth + 1)[0], depth + 1,
        )

    cdef void update_slice(self, int side, int depth) noexcept nogil:
        """Draws a step's whole field and its label anew, and moves the cursor across it."""
        cdef int step = self.step(side, depth), ahead = self.facing(side, depth + 1)
        cdef const double* left = &self.pool[ahead, 0]
        cdef double* room = &self.pool[self.slots[self.steps + 2], 0]
        cdef uint8_t* field = &self.fields[step, 0]
        cdef double log_weight, log_factor = 0
        cdef uint8_t label = self.draw_label()
        self.bath.begin_step(&self.pool[self.slot(side, depth)[0], 0])
        if self.bath.values > 1:
            self.bath.find_force(left, self.bath.smear_orbitals(left, room))
            log_factor = self.bath.draw_field(field, &self.new_field[0], self.random)
        self.finish_slice(side, depth, &self.new_field[0], label)
        log_weight = self.log_overlap(ahead, self.slot(side, depth + 1)[0])
        self.tally[0, 0] += 1
        if uniform(self.random) < exp(log_weight - self.log_weight + log_factor):
            memcpy(field, &self.new_field[0], self.new_field.shape[0])
            self.labels[step], self.log_weight = label, log_weight
            self.tally[0, 1] += 1
        else:
            self.finish_slice(side, depth, field, self.labels[step])

    cdef double pair_weight(self, const int* a, const int* b, int length) noexcept nogil:
        """What the impurities' own contact makes of their free weights over a window."""
        cdef int time
        cdef double weight = 1
        for time in range(1, length + 1 if self.impurities.count == 2 else 0):
            if a[time] == b[time]:
                if self.impurities.hard_core:
                    return 0
                if a[time - 1] == b[time - 1] == a[time]:
                    weight *= self.impurities.shared_weight
        return weight

    cdef void update_window(self, int side, int first, int last, int who) noexcept nogil:
        """Redraws one worldline behind the cursor, which is at `last`, as a free walk."""
        cdef int k, step, source, length = last - first, centre = self.centres[1 - side]
        cdef int* a = &self.trial_paths[0, 0]
        cdef int* b = &self.trial_paths[1, 0]
        cdef int* path = b if who else a
        cdef int* room = &self.slots[self.steps + 3]
        cdef bint is_open = last == self.steps, changed = False
        for k in range(length + 1):
            a[k] = self.paths[0, self.time(side, first + k)]
            b[k] = self.paths[1, self.time(side, first + k)]
        cdef double threshold = uniform(self.random) * self.pair_weight(a, b, length)
        if is_open:
            threshold *= self.end.guide(a[length], b[length], centre)
            if who:
                self.walk_b.draw_open(path, 0, length, self.random)
            else:
                self.walk_a.draw_open(path, 0, length, self.random)
            threshold /= self.end.guide(a[length], b[length], centre)
        elif who:
            self.walk_b.draw_bridge(path, 0, length, self.random)
        else:
            self.walk_a.draw_bridge(path, 0, length, self.random)
        for k in range(length + 1):
            changed |= path[k] != self.paths[who, self.time(side, first + k)]
        if not changed:
            return
        self.tally[1, 0] += 1
        cdef double pair_weight = self.pair_weight(a, b, length)
        if pair_weight == 0:
            return
        source = self.slot(side, first)[0]
        for k in range(length):
            step = self.step(side, first + k)
            self.bath.begin_step(&self.pool[source, 0])
            self.finish_step(
                &self.fields[step, 0], self.labels[step], a + k, b + k, source, room[k],
                first + k + 1,
            )
            source = room[k]
        cdef double log_weight = self.log_overlap(self.facing(side, last), source)
        if threshold < pair_weight * exp(log_weight - self.log_weight):
            self.log_weight = log_weight
            self.tally[1, 1] += 1
            for k in range(length):
                self.paths[who, self.time(side, first + k + 1)] = path[k + 1]
                source = self.slot(side, first + k + 1)[0]
                self.slot(side, first + k + 1)[0], room[k] = room[k], source

    cdef void insert_step(self, int side, int depth, double* sums) noexcept nogil:
        """Measures, if the cursor is at one of the cuts, which surround the middle."""
        cdef int past = depth - (self.steps - (self.visits - 1) * self.excursion + 1) // 2
        if past >= 0 and past % self.excursion == 0 and past < self.visits * self.excursion:
            self.cut.insert_step(
                &self.pool[self.facing(side, depth), 0], &self.pool[self.slot(side, depth)[0], 0],
                0.5 / self.visits, sums, self.random,
            )

    cdef void travel(self, int side, int first, int last, double* sums=NULL) noexcept nogil:
        """Takes the cursor from one depth to another, and updates everything on the way."""
        cdef int depth, stop, attempt
        self.log_weight = self.log_overlap(self.facing(side, first), self.slot(side, first)[0])
        while first < last:
            stop = last
            if last - first > self.window:
                stop = first + 1 + <int>((0.25 + 0.75 * uniform(self.random)) * self.window)
            for depth in range(first, stop):
                self.update_slice(side, depth)
                if sums:
                    self.insert_step(side, depth + 1, sums)
            for attempt in range(WINDOW_ATTEMPTS * self.impurities.count):
                self.update_window(side, first, stop, attempt % self.impurities.count)
            first = stop

    cdef void place_trial(self, int side) noexcept nogil:
        cdef int slot = self.slot(side, 0)[0]
        self.end.place(self.centres[side], &self.pool[slot, 0])
        self.log_scales[slot] = 0

    cdef double unsampled_factor(self, int side) noexcept nogil:
        """The impurities' amplitude at this side's end, over what is sampled in its place."""
        cdef int time = self.time(side, 0), centre = self.centres[side]
        cdef int a = self.paths[0, time], b = self.paths[1, time]
        return self.end.amplitude(a, b, centre) / self.end.guide(a, b, centre)

    cdef void visit(self, int side, double* sums) noexcept nogil:
        """Measures at the end that the cursor has reached from `side`, and moves its centre."""
        cdef int near = self.time(side, self.steps)
        self.centres[1 - side] = self.end.visit(
            &self.pool[self.slot(side, self.steps)[0], 0], self.paths[0, near], self.paths[1, near],
            self.centres[1 - side], self.centres[side],
            self.unsampled_factor(side) / (2 * self.visits), sums, self.random,
        )
        self.place_trial(1 - side)

    cdef double whole_weight(self) noexcept nogil:
        """ln of what is sampled, without the free walks, with the cursor at the far end."""
        cdef int last = self.steps
        cdef int* a = &self.paths[0, 0]
        cdef int* b = &self.paths[1, 0]
        cdef double factor = self.pair_weight(a, b, last)
        if self.impurities.hard_core and a[0] == b[0]:
            factor = 0
        factor *= self.end.guide(a[0], b[0], self.centres[0])
        factor *= self.end.guide(a[last], b[last], self.centres[1])
        return log(factor) + self.log_overlap(self.facing(0, last), self.slot(0, last)[0])

    cdef void translate(self, int who, int origin) noexcept nogil:
        cdef int time
        for time in range(self.steps + 1):
            self.paths[who, time] = self.bath.geometry.difference(self.paths[who, time], origin)
        self.propagate(0, self.steps)

    cdef void translation_move(self) noexcept nogil:
        """A Metropolis move of one whole worldline, by one site or to anywhere.

        Heavy impurities hardly hop, so no other move changes their separation.
        """
        cdef int origin, who = uniform(self.random) < 0.5
        cdef double before = self.whole_weight()
        if uniform(self.random) < 0.5:
            origin = 1 + <int>(uniform(self.random) * (self.bath.geometry.volume - 1))
        else:
            origin = 1 + <int>(uniform(self.random) * (self.bath.geometry.step_count - 1))
            origin = self.bath.geometry.step(0, origin)
        self.translate(who, origin)
        if not log(uniform(self.random)) + before < self.whole_weight():
            self.translate(who, self.bath.geometry.difference(0, origin))

    cdef void sweep(self, double* sums) noexcept nogil:
        cdef int side, visit, depth
        if self.impurities.count == 2:
            self.translation_move()
        for side in range(1, -1, -1):
            if self.cut is not None:
                self.travel(side, 0, self.steps, sums)
                continue
            self.travel(side, 0, self.steps)
            self.visit(side, sums)
            for visit in range(1, self.visits):
                depth = min(self.excursion * (visit & -visit), self.steps)
                self.travel(1 - side, 0, depth)
                self.travel(side, self.steps - depth, self.steps)
                self.visit(side, sums)

    cdef void propagate(self, int side, int last) noexcept nogil:
        cdef int depth, step
        for depth in range(last):
            step = self.step(side, depth)
            self.bath.begin_step(&self.pool[self.slot(side, depth)[0], 0])
            self.finish_slice(side, depth, &self.fields[step, 0], self.labels[step])

    cdef void rebuild(self) noexcept nogil:
        """Propagates from side 0, to the same bits as a sweep leaves behind."""
        self.place_trial(0)
        self.place_trial(1)
        self.propagate(0, self.steps)

    def start(self, orbitals, bit_generator):
        """Impurities that rest near the origin, and fields that hold these orbitals together."""
        cdef int step
        self.random = random_source(bit_generator)
        self.centres[:], self.paths[:, :] = 0, 0
        self.paths[1, :] = self.bath.geometry.step(0, 1)
        orbitals = self.bath.checked(orbitals)
        self.bath.begin_step(first_double(orbitals))
        self.bath.find_force(self.bath.source, self.bath.smeared)
        self.new_field[:] = 0
        for step in range(self.steps):
            self.bath.draw_field(&self.new_field[0], &self.fields[step, 0], self.random)
            self.labels[step] = self.draw_label()

    def run(self, int sweeps, bit_generator):
        """[sweep, momentum, 2]: the signs and the signed step factors."""
        rows = np.zeros((sweeps, self.end.momenta, 2))
        cdef double[:, :, ::1] sums = rows
        cdef int sweep
        self.random = random_source(bit_generator)
        with nogil:
            self.rebuild()
            for sweep in range(sweeps):
                self.sweep(&sums[sweep, 0, 0])
        return rows

    def arrivals(self, int count, bit_generator):
        """Crosses the path to and fro. Returns the orbitals and the sites (a, b) at each end."""
        orbitals = np.zeros((count, self.bath.geometry.volume, self.bath.orbitals, LANES))
        sites, sums = np.zeros((count, 2), np.intc), np.zeros(2 * self.end.momenta)
        cdef int sample, side, last = self.steps
        self.random = random_source(bit_generator)
        self.rebuild()
        for sample in range(count):
            side = 1 - sample % 2
            self.travel(side, 0, last)
            self.visit(side, first_double(sums))
            orbitals[sample].reshape(-1)[:] = self.pool[self.slot(side, last)[0]]
            sites[sample] = self.paths[:, self.time(side, last)]
        return orbitals, sites

    def cut_open(self, times):
        """The sign at the first momentum, and [kind, time, site, orbital, species].

        For the step after each time, the kinds are the orbitals before it, after its free part,
        after that and its field, after all of it, and those from the far end that close them.
        """
        cdef int index, time, side, last = self.steps
        cdef double[:, :, ::1] found = np.zeros((5, len(times), self.pool.shape[1]))
        cdef double[::1] room = self.pool[self.slots[last + 2]]
        cdef Contacts contacts
        self.rebuild()
        cdef double sign = np.sign(
            self.bath.overlap(
                &self.pool[self.facing(0, last), 0], &self.pool[self.slot(0, last)[0], 0]
            )
        ) * self.end.phase(0, self.centres[1], self.centres[0])
        for side in range(2):
            sign *= self.unsampled_factor(side)
        contacts.count = 0
        for index, time in enumerate(times):
            found[0, index] = self.pool[self.slot(0, time)[0]]
            self.bath.begin_step(&self.pool[self.slot(0, time)[0], 0])
            memcpy(&found[1, index, 0], self.bath.moved, self.bath.block * sizeof(double))
            self.bath.finish_step(&self.fields[time, 0], &contacts, &room[0])
            found[2, index] = room
            self.finish_step(  # as if to depth 1, so that the basis stays that of kind 0
                &self.fields[time, 0], self.labels[time], &self.paths[0, time],
                &self.paths[1, time], self.slot(0, time)[0], self.slots[last + 2], 1,
            )
            found[3, index] = room
        self.propagate(1, last - 1 - min(times))
        for index, time in enumerate(times):
            found[4, index] = self.pool[self.facing(0, time + 1)]
        return sign, np.reshape(found, (5, len(times), -1, self.bath.orbitals, LANES))

    def weight(self):
        """The signed weight at P = 0, over those of the free walks, the fields and the labels."""
        self.rebuild()
        cdef int last = self.steps, arrived = self.slot(0, last)[0]
        return (
            self.bath.overlap(&self.pool[self.facing(0, last), 0], &self.pool[arrived, 0])
            * exp(self.log_scales[arrived])
            * self.pair_weight(&self.paths[0, 0], &self.paths[1, 0], last)
            * self.end.amplitude(self.paths[0, 0], self.paths[1, 0], self.centres[0])
            * self.end.amplitude(self.paths[0, last], self.paths[1, last], self.centres[1])
        )
