"""Worldlines that end inside the bath's path, against M built by brute force in Fock space."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.field_states import TINY, displaced, fock_space, random_trial, trial_vector

from cython_kernels.auxiliary_field.cube import CubeEnd
from cython_kernels.auxiliary_field.separation import SeparationChain
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import make_bath
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import impurity_steps
from ilmc_hpc.statistics.energy import estimate_energy

STEPS, MARGIN = 9, 8  # the path is orthonormalised inside the worldlines, from either side


def exact_energies(system, trial, jastrow, pair):
    """-ln(ratio) / a_t, for one more step of the worldlines and for one more of the bath."""
    core, volume = replace(system, impurities=()), system.lattice.volume
    bath, whole, count = fock_space(core).matrix, fock_space(system), len(system.impurities)
    state = sum(trial_vector(core, trial, centre) for centre in range(volume))
    images = np.ones((len(jastrow), len(whole.states)))
    for row, sites in enumerate(np.array(whole.states) % volume):
        for who, site in enumerate(sites[:count]):
            apart = displaced(system.lattice, site)[sites[count:]]
            images[:, row] *= jastrow[:, who, apart].prod(axis=1)
        images[:, row] *= pair if count == 2 and sites[0] == sites[1] else 1

    def amplitude(factors, steps, first, second):
        left, right = (
            factors * np.tile(np.linalg.matrix_power(bath, n) @ state, volume**count)
            for n in (first, second)
        )
        return left @ np.linalg.matrix_power(whole.matrix, steps) @ right

    m = MARGIN - 1  # the Jastrow factor takes one step's place
    odd, even = images[0] - images[1:].sum(axis=0), images.sum(axis=0)
    ratios = (
        amplitude(odd, STEPS + 1, m, m - 1) / amplitude(odd, STEPS, m, m),
        amplitude(even, STEPS, m, m + 1) / amplitude(even, STEPS, m, m),
    )
    return [-300 * math.log(ratio) for ratio in ratios]


@pytest.mark.parametrize(
    ("name", "is_odd"),
    [
        ("three species, one impurity", False),
        ("three species, one impurity", True),
        ("attracting impurities", False),
        ("hard core", False),
        ("two with three-body", False),
    ],
)
def test_both_channels_find_their_exact_ratios(name, is_odd):
    system = TINY[name]
    core, volume = replace(system, impurities=()), system.lattice.volume
    trial, stream = random_trial(core, lowest=0.1, decay=1.0), np.random.PCG64(4)
    jastrow = np.array([[1.4, 1.0, 0.9], [1.2, 0.8, 1.0]])[None, : len(system.impurities)]
    if is_odd:
        jastrow = np.array([[[1.1, 2.0, 0.5]], [[1.1, 0.5, 2.0]]])
    profiles = np.ones((3, volume))
    profiles[2, 0] = pair = 0.0 if system.has_hard_core else 0.7
    end = CubeEnd(make_bath(system), impurity_steps(core), [trial], np.ones((1, 3)), 2, 2, 4)
    at_rest = replace(trial, profiles=profiles)
    chain = SeparationChain(end, impurity_steps(system), at_rest, jastrow, STEPS, MARGIN, 5, 3, 3)
    chain.start(trial.orbitals, stream)
    rows = chain.run(40_000 if is_odd or name == "attracting impurities" else 5000, stream)[50:]
    for channel, energy in enumerate(exact_energies(system, trial, jastrow, pair)):
        found = estimate_energy([rows[:, channel]], 300.0)
        assert abs(found.energy - energy) < 4 * found.error < 1.5
