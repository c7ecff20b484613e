"""One time step of a bath of up to four species in an auxiliary field, and proposals for it.

The step is K + S diag(g S_L s) S, with S and S_L the non-local and the local smearing.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from cython_kernels.common.matrices cimport determinant, invert
from cython_kernels.common.vector cimport free_step
from cython_kernels.common.walks cimport Geometry, random_source

import numpy as np

from cython_kernels.common.vector import aligned_zeros


cdef extern from "bath_c/lanes.h" nogil:
    void lanes_pair_sums(const double*, const double*, const double*, int, int, double*)
    void lanes_density(const double*, const double*, const double*, int, int, double*)
    void lanes_add(const double*, const double*, const double*, int, int, double*)
    double lanes_draw(
        const int*, const uint32_t*, const uint32_t*, const double*, int, int,
        const uint8_t*, uint8_t*,
    )


cdef double* first_double(array) except NULL:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise ValueError("the kernels need contiguous arrays of doubles")
    cdef const double[::1] flat = array.reshape(-1)
    return <double*>&flat[0]


@cython.final
cdef class FieldBath:
    """`table` is a FieldTable: the field's values, and how to draw them under a force."""

    def __init__(
        self, Geometry geometry, counts, double hop, double strength, double local_smearing,
        double nonlocal_smearing, table,
    ):
        if not 1 <= len(counts) <= LANES or min(counts) < 1:
            raise ValueError("a bath has one to four species, none of them empty")
        self.geometry, self.species = geometry, len(counts)
        self.orbitals, self.particles = max(counts), sum(counts)
        for lane, count in enumerate(counts):
            self.counts[lane] = count
        self.block = <Py_ssize_t>geometry.volume * self.orbitals * LANES
        self.hop, self.stay = hop, 1 - 2 * geometry.dimensions * hop
        self.strength = strength
        self.local_smearing, self.nonlocal_smearing = local_smearing, nonlocal_smearing
        self.nodes, self.thresholds, self.log_bias = table.nodes, table.thresholds, table.log_bias
        self.values = len(table.nodes)
        self.lowest_force, self.levels_per_force = table.lowest_force, 1 / table.force_spacing
        self.levels = np.zeros(geometry.volume, np.intc)
        self.pivots = np.zeros(self.orbitals, np.intc)
        self.random_words = np.zeros(geometry.volume + 1, np.uint32)
        sets, sites = aligned_zeros(3, self.block), aligned_zeros(3, geometry.volume)
        matrices = aligned_zeros(2, self.orbitals * self.orbitals * LANES)
        self.buffers = sets, sites, matrices
        self.moved, self.smeared_room = first_double(sets[0]), first_double(sets[1])
        self.scratch = first_double(sets[2])
        self.force, self.potential = first_double(sites[0]), first_double(sites[1])
        self.site_values = first_double(sites[2])
        self.products, self.square = first_double(matrices[0]), first_double(matrices[1])

    cdef const double* smear_orbitals(self, const double* orbitals, double* room) noexcept nogil:
        """S orbitals: in `room`, or where they are if there is no non-local smearing."""
        if self.nonlocal_smearing == 0:
            return orbitals
        free_step(
            orbitals, room, self.geometry.dimensions, self.geometry.size, self.orbitals * LANES,
            1, self.nonlocal_smearing,
        )
        return room

    cdef void couple(self, const double* field, double* out) noexcept nogil:
        """out = g S_L field"""
        cdef int site, step, volume = self.geometry.volume, steps = self.geometry.step_count
        cdef const int* neighbours = self.geometry.step_of
        cdef double around, strength = self.strength, smearing = self.local_smearing
        if smearing == 0:
            for site in range(volume):
                out[site] = strength * field[site]
            return
        for site in range(volume):
            around = 0
            for step in range(1, steps, 2):
                around += field[neighbours[step]] + field[neighbours[step + 1]]
            out[site] = strength * (field[site] + smearing * around)
            neighbours += steps

    cdef void begin_step(self, const double* source) noexcept nogil:
        """The part of a step that is the same for every field."""
        self.source = source
        free_step(
            source, self.moved, self.geometry.dimensions, self.geometry.size,
            self.orbitals * LANES, self.stay, self.hop,
        )
        self.smeared = self.smear_orbitals(source, self.smeared_room)

    cdef void finish_step(
        self, const uint8_t* field, const Contacts* contacts, double* out
    ) noexcept nogil:
        cdef int site, contact, orbital, volume = self.geometry.volume
        cdef const double* nodes = &self.nodes[0]
        cdef double* values = self.site_values
        cdef Py_ssize_t entry
        if self.values == 1:
            memcpy(out, self.moved, self.block * sizeof(double))
        else:
            for site in range(volume):
                values[site] = nodes[field[site]]
            self.couple(values, self.potential)
            if self.nonlocal_smearing == 0:
                lanes_add(self.moved, self.potential, self.source, volume, self.orbitals, out)
            else:
                lanes_add(NULL, self.potential, self.smeared, volume, self.orbitals, self.scratch)
                self.smear_orbitals(self.scratch, out)
                lanes_add(self.moved, NULL, out, volume, self.orbitals, out)
        for contact in range(contacts.count):
            entry = <Py_ssize_t>contacts.site[contact] * self.orbitals * LANES
            entry += contacts.species[contact]
            for orbital in range(self.orbitals):
                out[entry + orbital * LANES] += (
                    contacts.strength[contact] * self.source[entry + orbital * LANES]
                )

    cdef void pair_sums(
        self, const double* left, const double* right, const double* weights, double* out
    ) noexcept nogil:
        lanes_pair_sums(left, right, weights, self.geometry.volume, self.orbitals, out)

    cdef double determinants(self, double* matrices, bint keep_inverse) noexcept nogil:
        """The product over the species. If it is not 0, the inverses may replace the matrices."""
        cdef int lane, i, j, count, stride = self.orbitals
        cdef double product = 1
        for lane in range(self.species):
            count = self.counts[lane]
            if count == 1:
                product *= matrices[lane]
                if keep_inverse and product != 0:
                    matrices[lane] = 1 / matrices[lane]
                continue
            for i in range(count):
                for j in range(count):
                    self.square[i * count + j] = matrices[(i * stride + j) * LANES + lane]
            if not keep_inverse:
                product *= determinant(self.square, count, count, 1.0)
                continue
            product *= invert(self.square, count, count, &self.pivots[0])
            for i in range(count):
                for j in range(count):
                    matrices[(i * stride + j) * LANES + lane] = self.square[i * count + j]
        return product

    cdef double overlap(self, const double* left, const double* right) noexcept nogil:
        self.pair_sums(left, right, NULL, self.products)
        return self.determinants(self.products, False)

    cdef void density(
        self, const double* left, const double* right, const double* inverse, double* out
    ) noexcept nogil:
        lanes_density(left, right, inverse, self.geometry.volume, self.orbitals, out)

    cdef void find_force(self, const double* left, const double* smeared_left) noexcept nogil:
        """The gradient at s = 0 of ln |overlap| of `left` with the step that was begun."""
        self.pair_sums(left, self.moved, NULL, self.products)
        if self.determinants(self.products, True) == 0:
            memset(self.force, 0, self.geometry.volume * sizeof(double))
            return
        self.density(smeared_left, self.smeared, self.products, self.site_values)
        self.couple(self.site_values, self.force)

    cdef double draw_field(
        self, const uint8_t* old_field, uint8_t* new_field, bitgen_t* random
    ) noexcept nogil:
        """Draws a whole slice under the force. Returns ln of the proposal's Metropolis factor."""
        cdef int site, volume = self.geometry.volume
        cdef int* levels = &self.levels[0]
        cdef uint32_t* words = &self.random_words[0]
        cdef const double* force = self.force
        cdef double level, scale = self.levels_per_force, offset = 0.5 - self.lowest_force * scale
        cdef double top = self.thresholds.shape[0] - 1
        cdef uint64_t bits
        for site in range(volume):
            level = force[site] * scale + offset
            level = level if level > 0 else 0
            levels[site] = <int>(level if level < top else top)
        for site in range(0, volume, 2):
            bits = random.next_uint64(random.state)
            words[site], words[site + 1] = <uint32_t>bits, <uint32_t>(bits >> 32)
        return lanes_draw(
            levels, words, &self.thresholds[0, 0], &self.log_bias[0, 0], self.values, volume,
            old_field, new_field,
        )

    cdef double orthonormalise(self, double* orbitals) noexcept nogil:
        """Modified Gram-Schmidt in each species. Returns ln of the factor taken out."""
        cdef int i, j, lane
        cdef Py_ssize_t site, volume = self.geometry.volume, stride = self.orbitals * LANES
        cdef double sums[LANES]
        cdef double log_norm = 0
        cdef double* this
        cdef double* earlier
        for i in range(self.orbitals):
            this = orbitals + i * LANES
            for j in range(i + 1):
                earlier = orbitals + j * LANES
                memset(sums, 0, sizeof(sums))
                for site in range(volume):
                    for lane in range(LANES):
                        sums[lane] += this[site * stride + lane] * earlier[site * stride + lane]
                if j < i:
                    for site in range(volume):
                        for lane in range(LANES):
                            this[site * stride + lane] -= sums[lane] * earlier[site * stride + lane]
            for lane in range(LANES):
                if sums[lane] > 0:
                    log_norm += 0.5 * log(sums[lane])
                    sums[lane] = 1 / sqrt(sums[lane])
            for site in range(volume):
                for lane in range(LANES):
                    this[site * stride + lane] *= sums[lane]
        return log_norm

    def checked(self, orbitals):
        """A contiguous copy of a set of orbitals, whose shape must be this bath's."""
        copy = aligned_zeros(self.geometry.volume, self.orbitals, LANES)
        if orbitals.shape != copy.shape:
            raise ValueError(f"orbitals must have the shape {copy.shape}")
        copy[:] = orbitals
        return copy

    def stepped(self, orbitals, const uint8_t[::1] field):
        """The orbitals after one step in a field, given by the index of its value at each site."""
        cdef Contacts none
        none.count = 0
        source, out = self.checked(orbitals), self.checked(orbitals)
        self.begin_step(first_double(source))
        self.finish_step(&field[0], &none, first_double(out))
        return out

    def orthonormalised(self, orbitals):
        """The orthonormal orbitals, and ln of the factor by which determinants have shrunk."""
        out = self.checked(orbitals)
        return out, self.orthonormalise(first_double(out))

    def proposed(self, left, right, const uint8_t[::1] old_field, bit_generator):
        """The force on a step between two sets of orbitals, a field, and its Metropolis factor."""
        left, right, room = self.checked(left), self.checked(right), self.checked(left)
        cdef uint8_t[::1] field = np.zeros(self.geometry.volume, np.uint8)
        cdef double* dual = first_double(left)
        self.begin_step(first_double(right))
        self.find_force(dual, self.smear_orbitals(dual, first_double(room)))
        log_factor = self.draw_field(&old_field[0], &field[0], random_source(bit_generator))
        return self.buffers[1][0].copy(), np.asarray(field), log_factor
