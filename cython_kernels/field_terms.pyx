"""A path's end whose trial state is a sum of terms, each of them summed over its centre.

In place of a centre the chain holds the index term * volume + centre. A visit draws that anew by
heat bath, and records what has arrived. The records are measured together, by matrix products.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from cython_kernels.field_bath cimport FieldBath
from cython_kernels.field_ends cimport PathEnd

import numpy as np

from cython_kernels.vector import aligned_zeros


@cython.final
cdef class TermsEnd(PathEnd):
    """`terms` are Trials that hold the moduli of their weights. `index_phases` hold the rest."""

    cdef const double[:, ::1] term_orbitals
    cdef const double[:, :, ::1] term_profiles
    cdef const double[:, ::1] index_phases  # [index, (real, imaginary)]
    cdef double[::1] placed
    cdef double[:, ::1] arrivals
    cdef int[:, ::1] ends  # [record, (a, b, the far end's index)]
    cdef double[::1] factors  # [record]
    cdef int count

    def __init__(self, FieldBath bath, impurities, terms, index_phases, double floor):
        volume = bath.geometry.volume
        super().__init__(bath, impurities, terms[0], np.ones((1, volume)))
        if index_phases.shape != (len(terms) * volume,):
            raise ValueError("give a phase for each term and centre")
        self.floor = floor
        self.term_orbitals = np.array([bath.checked(each.orbitals).ravel() for each in terms])
        self.term_profiles = np.array([each.profiles for each in terms])
        self.index_phases = np.column_stack([index_phases.real, index_phases.imag])
        self.weights, self.placed = np.zeros(len(index_phases)), aligned_zeros(bath.block)
        self.record(0)

    def record(self, int visits):
        """Makes room for the next visits. Any beyond these are not recorded."""
        self.arrivals, self.count = np.zeros((visits, self.bath.block)), 0
        self.ends, self.factors = np.zeros((visits, 3), np.intc), np.zeros(visits)

    def recorded(self):
        """For each visit the orbitals, the sites a and b, the far end's index, and a factor.

        The factor is the far end's, over the sampled weight summed over this end's index.
        """
        ends = np.asarray(self.ends)
        shape = (-1, *self.trial_orbitals.shape)
        return np.reshape(self.arrivals, shape), ends[:, :2], ends[:, 2], np.asarray(self.factors)

    cdef void place(self, int index, double* out) noexcept nogil:
        self.orbitals = &self.term_orbitals[index // self.geometry.volume, 0]
        PathEnd.place(self, index % self.geometry.volume, out)

    cdef double amplitude(self, int a, int b, int index) noexcept nogil:
        self.profiles = &self.term_profiles[index // self.geometry.volume, 0, 0]
        return PathEnd.amplitude(self, a, b, index % self.geometry.volume)

    cdef double phase(self, int momentum, int index, int far_index) noexcept nogil:
        cdef const double* near = &self.index_phases[index, 0]
        cdef const double* far = &self.index_phases[far_index, 0]
        return near[0] * far[0] + near[1] * far[1]

    cdef int visit(
        self, const double* arrived, int a, int b, int index, int far_index, double far_factor,
        double* sums, bitgen_t* random,
    ) noexcept nogil:
        cdef int other, count = self.weights.shape[0]
        cdef double total = 0
        for other in range(count):
            self.place(other, &self.placed[0])
            self.weights[other] = self.guide(a, b, other) * fabs(
                self.bath.overlap(&self.placed[0], arrived)
            )
            total += self.weights[other]
        if self.count < self.factors.shape[0]:
            memcpy(&self.arrivals[self.count, 0], arrived, self.bath.block * sizeof(double))
            self.ends[self.count, 0], self.ends[self.count, 1] = a, b
            self.ends[self.count, 2] = far_index
            self.factors[self.count] = far_factor / total if total > 0 else 0
            self.count += 1
        other = self.heat_bath(count, total, random)
        return index if other < 0 else other
