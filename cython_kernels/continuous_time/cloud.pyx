"""The trial state with an impurity: sum_x |x> S_x |BCS>.

S_x is a Jastrow factor. It multiplies each fermion's amplitude by a function of its displacement
from the impurity's site x. A path ends on one site x, which the chain samples.
"""

cimport cython
from libc.math cimport exp

import numpy as np

from cython_kernels.common.vector import aligned_zeros


@cython.final
cdef class Cloud:
    """The impurity has the contact `coupling` and the hopping `hop`, which are energies.

    `factors` [displacement] is that function, and `orbitals` [site, orbital] have arrived last.
    """

    def __init__(self, PairedEnd end, double coupling, double hop):
        self.end, self.bath, self.coupling, self.hop = end, end.bath, coupling, hop
        self.geometry = Geometry(self.bath.dimensions, self.bath.size)
        self.by_displacement = self.factors = np.ones(self.bath.volume)
        self.around, self.inverse_around = np.ones((2, self.bath.volume))
        self.orbitals, self.first, self.second = aligned_zeros(3, self.bath.volume, self.bath.width)
        self.arrived = self.orbitals

    def local_energy(self, int site):
        """Of `orbitals`, with the impurity on this site."""
        return self.energy(site)

    cdef void arrive(self, const double* orbitals) noexcept nogil:
        self.bath.to_sites(&self.bath.ones[0], orbitals, &self.arrived[0, 0])

    cdef double log_overlap(self, int site) noexcept nogil:
        """ln <BCS| S_x |R R>. The `end` has then met S_x R."""
        cdef int other
        for other in range(self.bath.volume):
            self.around[other] = self.by_displacement[self.geometry.difference(other, site)]
        self.bath.to_modes(&self.around[0], &self.arrived[0, 0], &self.first[0, 0])
        return self.end.meet(&self.first[0, 0])

    cdef double energy(self, int site) noexcept nogil:
        """The local energy, with H acting on the trial state. S_x commutes with the contacts."""
        cdef int i, step, mode, steps = self.geometry.step_count if self.hop else 1
        cdef double logs[7]
        cdef double occupation, energy
        for step in range(steps - 1, -1, -1):  # the last is the site itself, which `draw` needs
            logs[step] = self.log_overlap(self.geometry.step(site, step))
        energy = self.end.contact_energy()
        energy += 2 * self.coupling * self.end.density[site]
        for step in range(1, steps):
            energy += self.hop * (1 - exp(logs[step] - logs[0]))
        for i in range(self.bath.volume):
            self.inverse_around[i] = 1 / self.around[i]
        self.bath.to_modes(&self.around[0], &self.end.paired[0, 0], &self.first[0, 0])
        self.bath.to_modes(&self.inverse_around[0], &self.end.plain[0, 0], &self.second[0, 0])
        for mode in range(self.bath.volume):
            occupation = 0
            for i in range(self.bath.count):
                occupation += self.first[mode, i] * self.second[mode, i]
            energy += 2 * self.end.energies[mode] * occupation
        return energy

    cdef void draw(self, bitgen_t* source, double* out) noexcept nogil:
        """A basis of S_x X, for the site of the last overlap."""
        self.end.draw(source, &self.first[0, 0])
        self.bath.to_sites(&self.bath.ones[0], &self.first[0, 0], &self.second[0, 0])
        self.bath.to_modes(&self.around[0], &self.second[0, 0], &self.first[0, 0])
        self.bath.algebra.orthonormalise(&self.first[0, 0], self.bath.volume, out)
