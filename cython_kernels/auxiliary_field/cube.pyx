"""A path's end for any determinants, measured over the centres of one unit cube."""

from libc.math cimport sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_normal_fill

from cython_kernels.auxiliary_field.bath cimport LANES, FieldBath, first_double
from cython_kernels.auxiliary_field.ends cimport PathEnd
from cython_kernels.common.walks cimport uniform

import numpy as np

from cython_kernels.common.vector import aligned_zeros


cdef class CubeEnd(PathEnd):
    """The cube is drawn at random from those that hold the present centre."""

    def __init__(self, FieldBath bath, impurities, trial, phases):
        super().__init__(bath, impurities, trial, phases)
        self.corners = 1 if trial.is_uniform else 1 << self.geometry.dimensions
        # A step is a polynomial in the field, of a degree up to the number of particles. Powers
        # beyond the 127th add less than rounding does.
        count = min(bath.particles // 2 + 1, 64)
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        self.nodes, self.node_weights = nodes, weights / weights.sum()
        self.noise, self.noise_potential, self.force_potential = np.zeros((3, self.geometry.volume))
        sets, matrices = aligned_zeros(2, bath.block), aligned_zeros(4, bath.orbitals**2 * LANES)
        self.buffers = sets, matrices
        self.placed, self.smeared_room = first_double(sets[0]), first_double(sets[1])
        self.free_matrix, self.along_matrix = first_double(matrices[0]), first_double(matrices[1])
        self.across_matrix, self.work_matrix = first_double(matrices[2]), first_double(matrices[3])

    cdef void begin_step(self, const double* arrived, bitgen_t* random) noexcept nogil:
        self.bath.begin_step(arrived)
        if self.bath.values > 1:
            random_standard_normal_fill(random, self.geometry.volume, &self.noise[0])
            self.bath.couple(&self.noise[0], &self.noise_potential[0])

    cdef double with_contacts(self, const double* steps) noexcept nogil:
        """The overlap whose matrices are `work_matrix`, with the impurities' contacts summed."""
        cdef double overlap = self.bath.determinants(self.work_matrix, self.impurities.count > 0)
        if self.impurities.count == 0 or overlap == 0:
            return overlap * steps[0]
        cdef int lane, i, j, count = self.bath.orbitals
        cdef const double* left_a = self.placed + self.a * count * LANES
        cdef const double* left_b = self.placed + self.b * count * LANES
        cdef const double* right_a = self.bath.source + self.a * count * LANES
        cdef const double* right_b = self.bath.source + self.b * count * LANES
        cdef double dual_a, dual_b, entry, a_to_b, b_to_a, at_a = 0, at_b = 0, exchanged = 0
        for lane in range(self.bath.species):
            a_to_b = b_to_a = 0
            for j in range(self.bath.counts[lane]):
                dual_a = dual_b = 0
                for i in range(self.bath.counts[lane]):
                    entry = self.work_matrix[(j * count + i) * LANES + lane]
                    dual_a += entry * left_a[i * LANES + lane]
                    dual_b += entry * left_b[i * LANES + lane]
                at_a += right_a[j * LANES + lane] * dual_a
                at_b += right_b[j * LANES + lane] * dual_b
                a_to_b += right_a[j * LANES + lane] * dual_b
                b_to_a += right_b[j * LANES + lane] * dual_a
            exchanged += a_to_b * b_to_a
        return overlap * (
            steps[0] + steps[1] * at_a + steps[2] * at_b + steps[3] * (at_a * at_b - exchanged)
        )

    cdef double stepped_overlap(self, const double* steps) noexcept nogil:
        """An unbiased estimate of the overlap after one more step, with the orbitals `placed`.

        The step's Gaussian field acts almost only through its component along the force, which
        is integrated exactly. The rest is one draw, taken with both signs. `steps` are the
        impurities' weights, as from `sum_steps`.
        """
        cdef int site, node, side, entry, entries = self.bath.orbitals * self.bath.orbitals * LANES
        cdef double along, across, length = 0, projection = 0, total = 0
        if self.bath.values == 1:
            self.bath.pair_sums(self.placed, self.bath.moved, NULL, self.work_matrix)
            return self.with_contacts(steps)
        cdef const double* left = self.bath.smear_orbitals(self.placed, self.smeared_room)
        self.bath.pair_sums(self.placed, self.bath.moved, NULL, self.free_matrix)
        self.bath.find_force(self.placed, left)
        for site in range(self.geometry.volume):
            length += self.bath.force[site] * self.bath.force[site]
            projection += self.bath.force[site] * self.noise[site]
        cdef double scale = 1 / sqrt(length) if length > 0 else 0
        self.bath.couple(self.bath.force, &self.force_potential[0])
        self.bath.pair_sums(left, self.bath.smeared, &self.force_potential[0], self.along_matrix)
        self.bath.pair_sums(left, self.bath.smeared, &self.noise_potential[0], self.across_matrix)
        for node in range(self.nodes.shape[0]):
            for side in range(2):
                across = 1 - 2 * side
                along = (self.nodes[node] - across * projection * scale) * scale
                for entry in range(entries):
                    self.work_matrix[entry] = (
                        self.free_matrix[entry] + along * self.along_matrix[entry]
                        + across * self.across_matrix[entry]
                    )
                total += 0.5 * self.node_weights[node] * self.with_contacts(steps)
        return total

    cdef int survey(self, const double* arrived, int centre, bitgen_t* random) noexcept nogil:
        cdef int corner, step, axis = 0, corners = 1
        cdef double overlap
        cdef double steps[4]
        self.sites[0] = centre
        while corners < self.corners:
            step = 1 + 2 * axis + (uniform(random) < 0.5)
            for corner in range(corners):
                self.sites[corners + corner] = self.geometry.step(self.sites[corner], step)
            corners, axis = 2 * corners, axis + 1
        self.begin_step(arrived, random)
        for corner in range(corners):
            centre = self.sites[corner]
            self.place(centre, self.placed)
            overlap = self.bath.overlap(self.placed, arrived)
            self.sum_steps(centre, steps)
            self.enter(corner, centre, overlap, self.stepped_overlap(steps))
        return corners
