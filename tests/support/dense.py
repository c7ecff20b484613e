"""A trial state and its Z(L_t) as dense vectors in Fock space, for tiny lattices."""

from dataclasses import replace
from functools import cache

import numpy as np
from support.fock_space import FockSpace

from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.symmetry.irreps import little_group
from ilmc_hpc.symmetry.rotations import point_group
from ilmc_hpc.symmetry.vectors import total_phases

fock_space = cache(FockSpace)


class DenseTrial:
    def __init__(self, system, sector, trial):
        self.system, self.space = system, fock_space(system)
        basis, lines = trial.basis.build(system), len(system.impurities)
        phases = total_phases(system.lattice, sector.momentum)
        lattice, every = system.lattice, np.arange(system.lattice.volume)
        points = np.transpose(np.unravel_index(every, lattice.shape))
        vector = np.zeros(len(self.space.states), complex)
        for (state, turn), weight in zip(trial.terms, trial.weights, strict=True):
            turned = points @ point_group(lattice.dimensions)[turn].T % lattice.size
            turned = np.ravel_multi_index(turned.T, lattice.shape)
            for index, modes in enumerate(self.space.states):
                sites = turned[np.array(modes) % lattice.volume]
                a, b = sites[0], sites[lines - 1]
                s = difference(lattice, b, a)
                orbitals = basis_on_lattice(basis, lattice, a, b) @ trial.coefficients[state, s]
                factor = weight * phases[a] * trial.amplitudes[state, s]
                vector[index] += factor * np.linalg.det(orbitals[sites[lines:]])
        self.vector = vector

    def z(self, time_steps):
        stepped = self.vector
        for _ in range(time_steps):
            stepped = self.space.matrix @ stepped
        return np.vdot(self.vector, stepped).real

    def energy(self, time_steps):
        return self.system.lattice.energy(self.z(time_steps + 1) / self.z(time_steps))


def lopsided_sum(system, sector, trial):
    """Turned copies, with random weights, of the state with its symmetry spoilt by noise."""
    random, state = np.random.default_rng(1), trial.state(0)
    noise = 0.3 * random.normal(size=state.coefficients.shape) / np.sqrt(system.lattice.volume)
    amplitudes = state.amplitudes * random.uniform(0.5, 1.5, len(state.amplitudes))
    spoilt = replace(state, coefficients=state.coefficients + noise, amplitudes=amplitudes)
    turns = little_group(system.lattice, sector.momentum).rotations
    trial = TrialState.of([spoilt, state], [*((0, turn) for turn in turns), (1, 0)])
    return replace(trial, weights=random.uniform(0.3, 1, len(trial.terms)))


def difference(lattice, site, origin):
    offsets = np.subtract(*(np.unravel_index(each, lattice.shape) for each in (site, origin)))
    return np.ravel_multi_index(offsets % lattice.size, lattice.shape)


def basis_on_lattice(basis, lattice, a, b):
    """[site, basis function]."""
    every = np.arange(lattice.volume)
    from_a, from_b = (difference(lattice, every, np.full_like(every, each)) for each in (a, b))
    local = [np.asarray(basis.local_functions)[each] for each in (from_a, from_b)[: basis.lines]]
    return np.hstack([*local, np.asarray(basis.waves)[from_a]])
