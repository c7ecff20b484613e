"""A trial state and its Z(L_t) as dense vectors in Fock space, for tiny lattices."""

from functools import cache

import numpy as np
from support.fock_space import FockSpace

from ilmc_hpc.sampling.worldlines.momenta import total_phases

fock_space = cache(FockSpace)


class DenseTrial:
    def __init__(self, system, sector, trial):
        self.system, self.space = system, fock_space(system)
        basis, lines = trial.basis.build(system), len(system.impurities)
        phases = total_phases(system.lattice, sector.momentum)
        vector = []
        for state in self.space.states:
            sites = [mode % self.space.volume for mode in state]
            a, b = sites[0], sites[lines - 1]
            s = difference(system.lattice, b, a)
            orbitals = basis_on_lattice(basis, system.lattice, a, b) @ trial.coefficients[s]
            vector.append(phases[a] * trial.amplitudes[s] * np.linalg.det(orbitals[sites[lines:]]))
        self.vector = np.array(vector)

    def z(self, time_steps):
        stepped = self.vector
        for _ in range(time_steps):
            stepped = self.space.matrix @ stepped
        return np.vdot(self.vector, stepped).real

    def energy(self, time_steps):
        return self.system.lattice.energy(self.z(time_steps + 1) / self.z(time_steps))


def difference(lattice, site, origin):
    offsets = np.subtract(*(np.unravel_index(each, lattice.shape) for each in (site, origin)))
    return np.ravel_multi_index(offsets % lattice.size, lattice.shape)


def basis_on_lattice(basis, lattice, a, b):
    """[site, basis function]."""
    every = np.arange(lattice.volume)
    from_a, from_b = (difference(lattice, every, np.full_like(every, each)) for each in (a, b))
    local = [np.asarray(basis.local_functions)[each] for each in (from_a, from_b)[: basis.lines]]
    return np.hstack([*local, np.asarray(basis.waves)[from_a]])
