from libc.stdint cimport uint8_t, uint32_t

from cython_kernels.auxiliary_field.bath cimport Contacts, FieldBath
from cython_kernels.auxiliary_field.cut cimport MiddleCut
from cython_kernels.auxiliary_field.ends cimport Impurities, PathEnd
from cython_kernels.common.walks cimport FreeWalk, bitgen_t


cdef class FieldChain:
    cdef readonly uint8_t[:, ::1] fields  # [step, site]: the index of the value
    cdef readonly uint32_t[::1] labels  # [step of the worldlines]
    cdef readonly int[:, ::1] paths  # [impurity, time of the worldlines]
    cdef readonly int[::1] centres  # [side]: the index of the trial state's term and centre
    cdef readonly long[:, ::1] tally  # [slices or windows, tried or accepted]
    cdef readonly int margin, channels
    cdef PathEnd end, worldline_end
    cdef MiddleCut cut  # or None
    cdef FieldBath bath
    cdef FreeWalk walk_a, walk_b
    cdef Impurities impurities
    cdef int steps, window, excursion, visits
    # Sets of orbitals are swapped by their index in the pool. The first steps + 2 slots hold
    # both sides' orbitals, which meet at the cursor; the rest are room for a window's proposal.
    cdef double[:, ::1] pool
    cdef double[::1] log_scales
    cdef int[::1] slots
    cdef int[:, ::1] trial_paths
    cdef uint8_t[::1] new_field
    cdef double log_weight  # of the bath's overlap
    cdef bitgen_t* random

    # The worldlines' time at this depth.
    cdef inline int time(self, int side, int depth) noexcept nogil:
        return (self.steps - depth if side else depth) - self.margin

    # The step that leads from this depth to the next.
    cdef inline int step(self, int side, int depth) noexcept nogil:
        return self.steps - 1 - depth if side else depth

    cdef inline int* slot(self, int side, int depth) noexcept nogil:
        return &self.slots[self.steps + 1 - depth if side else depth]

    # The other side's orbitals at this side's depth.
    cdef inline int facing(self, int side, int depth) noexcept nogil:
        return self.slot(1 - side, self.steps - depth)[0]

    cdef inline double* orbitals(self, int slot) noexcept nogil:
        return &self.pool[slot, 0]

    cdef inline bint has_worldlines(self, int step) noexcept nogil:
        return self.margin <= step < self.steps - self.margin

    cdef double log_overlap(self, int left, int right) noexcept nogil
    cdef void stabilise(self, int source, int target, int depth) noexcept nogil
    cdef void contacts_of(self, int step, uint32_t label, Contacts* contacts) noexcept nogil
    cdef void finish_slice(
        self, int side, int depth, const uint8_t* field, uint32_t label
    ) noexcept nogil
    cdef uint32_t label(self, int step) noexcept nogil
    cdef void repeat_slice(self, int side, int depth) noexcept nogil
    cdef void update_slice(self, int side, int depth) noexcept nogil
    cdef double log_pair_weight(self, const int* a, const int* b, int length) noexcept nogil
    cdef void face_ends(self, int side, int a, int b) noexcept nogil
    cdef void copy_to_trial_paths(self, int side, int first, int length) noexcept nogil
    cdef int propagate_trial_paths(self, int side, int first, int length) noexcept nogil
    cdef void accept_trial_paths(self, int side, int first, int length) noexcept nogil
    cdef void update_window(self, int side, int first, int last, int who) noexcept nogil
    cdef void insert_step(self, int side, int depth, double* sums) noexcept nogil
    cdef void travel(self, int side, int first, int last, double* sums=*) noexcept nogil
    cdef void place_trial(self, int side) noexcept nogil
    cdef double unsampled_factor(self, int side) noexcept nogil
    cdef void visit(self, int side, double share, double* sums) noexcept nogil
    cdef void visit_repeatedly(self, int side, int visits, double* sums) noexcept nogil
    cdef double whole_weight(self) noexcept nogil
    cdef void translate(self, int who, int origin) noexcept nogil
    cdef void translation_move(self) noexcept nogil
    cdef void cross(self, int side, double* sums) noexcept nogil
    cdef void propagate(self, int side, int last) noexcept nogil
    cdef void rebuild(self) noexcept nogil
