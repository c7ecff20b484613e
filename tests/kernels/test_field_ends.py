"""What is measured at a path's end, against M built by brute force in Fock space."""

from itertools import product

import numpy as np
import pytest
from support.field_states import TINY, fock_space, random_trial, state_vector, trial_vector

from cython_kernels.auxiliary_field.centres import SummedEnd
from cython_kernels.auxiliary_field.cube import CubeEnd
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import (
    bath_contact,
    impurity_steps,
    make_bath,
)


def end_parts(system, exchange):
    trial = random_trial(system, exchange if len(system.impurities) == 2 else None)
    return make_bath(system), impurity_steps(system), trial, np.ones((1, system.lattice.volume))


def arrivals(system, trial):
    """Orbitals and sites, with their exact overlaps [centre] now and a step later."""
    orbitals, count = random_trial(system, seed=1, lowest=0).orbitals, len(system.impurities)
    trials = np.array([trial_vector(system, trial, c) for c in range(system.lattice.volume)])
    for a, b in [(1, 2)] if count < 2 or system.has_hard_core else [(1, 2), (1, 1)]:
        vector = state_vector(system, orbitals, lambda *at, a=a, b=b: at == (a, b)[:count])
        yield orbitals, a, b, trials @ vector, trials @ fock_space(system).matrix @ vector


@pytest.mark.parametrize(("name", "exchange"), list(product(TINY, (None, -1))))
def test_the_sum_over_all_centres_is_exact(name, exchange):
    system = TINY[name]
    parts = end_parts(system, exchange)
    end = SummedEnd(*parts, bath_contact(system))
    for orbitals, a, b, now, later in arrivals(system, parts[2]):
        centres, overlaps, stepped = end.surveyed(orbitals, a, b, 0, np.random.PCG64(0))
        assert centres.tolist() == list(range(system.lattice.volume))
        np.testing.assert_allclose([overlaps, stepped], [now, later], atol=1e-13)
        assert np.abs(later - now).max() > 1e-5


@pytest.mark.parametrize("name", TINY)
def test_the_estimate_over_a_cube_is_unbiased(name):
    system = TINY[name]
    parts, stream = end_parts(system, None), np.random.PCG64(2)
    end = CubeEnd(*parts)
    for orbitals, a, b, now, later in arrivals(system, parts[2]):
        centre = int(np.argmax(np.abs(now)))
        misses = []
        for _ in range(3000):
            centres, overlaps, stepped = end.surveyed(orbitals, a, b, centre, stream)
            misses.append(stepped[0] - later[centre])
        assert centres[0] == centre
        np.testing.assert_allclose(overlaps, now[centres], atol=1e-13)
        bound = 4 * np.std(misses) / np.sqrt(len(misses)) + 1e-13
        assert abs(np.mean(misses)) < min(bound, 0.01 * abs(now[centre]))
