"""What one time step of the worldlines weighs, and what it does to the bath's orbitals."""

cimport cython
from libc.math cimport fabs, log
from libc.string cimport memcpy

from cython_kernels.vector cimport free_step

import numpy as np

from cython_kernels.vector import aligned_zeros


@cython.final
cdef class StepRules:
    """The weights and potentials of the impurities' steps.

    `together_factor` is the weight of both staying on one site over W_s^a W_s^b, or 0 for a hard
    core, and `together_potential` is what the bath feels then.
    """

    def __init__(
        self, Geometry geometry, double bath_hop, hops, stay_potentials,
        double together_factor=1, double together_potential=0,
    ):
        self.geometry, self.lines = geometry, len(hops)
        self.bath_hop, self.bath_stay = bath_hop, 1 - 2 * geometry.dimensions * bath_hop
        self.hop[1], self.stay[1], self.stay_potential[1] = 0, 1, 0
        for line in range(self.lines):
            self.hop[line] = hops[line]
            self.stay[line] = 1 - 2 * geometry.dimensions * hops[line]
            self.stay_potential[line] = stay_potentials[line]
        self.together_factor, self.together_potential = together_factor, together_potential
        self.hard_core = together_factor == 0
        # Near the pole the potential grows without bound, and needs OrbitalAlgebra.isolate.
        self.is_stiff = fabs(together_potential) > 1 and together_factor < 1

    cdef int list_steps(self, int a, int b, Step* out) noexcept nogil:
        """Every allowed next step from (a, b). Returns how many there are."""
        cdef int i, j, count = 0
        cdef Step* step
        for i in range(self.geometry.step_count):
            for j in range(self.geometry.step_count if self.lines == 2 else 1):
                step = out + count
                step.choice[0], step.choice[1] = i, j
                step.site[0] = self.geometry.step(a, i)
                step.site[1] = self.geometry.step(b, j) if self.lines == 2 else step.site[0]
                step.weight = self.hop[0] if i else self.stay[0]
                step.weight *= self.hop[1] if j else self.stay[1]
                if self.potentials(a, b, step.site[0], step.site[1], step.potential):
                    step.weight *= self.together_factor
                count += not (self.hard_core and step.site[0] == step.site[1])
        return count

    cdef void bath_step(self, const double* source, double* target, int width) noexcept nogil:
        free_step(
            source, target, self.geometry.dimensions, self.geometry.size, width,
            self.bath_stay, self.bath_hop,
        )

    cdef double propagate(
        self, OrbitalAlgebra algebra, double* orbitals, double* spare,
        const int* a, const int* b, int steps,
    ) noexcept nogil:
        """Takes the orbitals along the worldlines and orthonormalises them.

        Returns the logarithm of the norm and same-site weights taken out. Both arrays have one
        row more than the lattice has sites.
        """
        cdef int time, line, column, width = algebra.width
        cdef Py_ssize_t row, volume = self.geometry.volume
        cdef double potential[2]
        cdef double log_weight = 0
        cdef double* source = orbitals
        cdef double* target = spare
        for time in range(steps):
            if self.potentials(a[time], b[time], a[time + 1], b[time + 1], potential):
                if self.is_stiff and algebra.count:
                    row = <Py_ssize_t>a[time] * width
                    memcpy(source + volume * width, source + row, width * sizeof(double))
                    algebra.isolate(source, volume, source + volume * width, self.together_factor)
                    memcpy(source + row, source + volume * width, width * sizeof(double))
                else:
                    log_weight += log(self.together_factor)
            self.bath_step(source, target, width)
            for line in range(self.lines):
                row = <Py_ssize_t>(b if line else a)[time] * width
                for column in range(width):
                    target[row + column] += potential[line] * source[row + column]
            source, target = target, source
        if source == orbitals:
            memcpy(spare, orbitals, volume * width * sizeof(double))
        return log_weight + algebra.orthonormalise(spare, volume, orbitals)

    def propagated(self, OrbitalAlgebra algebra, orbitals, const int[:, ::1] paths):
        """The result of `propagate` on orbitals [site, orbital], and the value that it returns."""
        buffers = aligned_zeros(2, self.geometry.volume + 1, algebra.width)
        result = algebra.unpack(buffers[0, :self.geometry.volume])
        result[...] = orbitals
        cdef double[:, :, ::1] view = buffers
        log_weight = self.propagate(
            algebra, &view[0, 0, 0], &view[1, 0, 0], &paths[0, 0], &paths[self.lines - 1, 0],
            paths.shape[1] - 1,
        )
        return np.array(result), log_weight
