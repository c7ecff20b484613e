"""What is measured at a path's end, against M built by brute force in Fock space."""

from itertools import product

import numpy as np
import pytest
from support.field_states import CROWDED, TINY, fock_space, random_trial, state_vector, trial_vector
from support.systems import make_system

from cython_kernels.auxiliary_field.centres import SummedEnd
from cython_kernels.auxiliary_field.cube import CubeEnd
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import (
    bath_contact,
    cumulants,
    make_bath,
)
from ilmc_hpc.sampling.auxiliary_field.impurity_steps import impurity_steps


def end_parts(system, exchange):
    trial = random_trial(system, exchange if len(system.impurities) == 2 else None)
    return make_bath(system), impurity_steps(system), trial, np.ones((1, system.lattice.volume))


def arrivals(system, trial):
    """Orbitals and sites, with their exact overlaps [centre] now and a step later."""
    orbitals, count = random_trial(system, seed=1, lowest=0).orbitals, len(system.impurities)
    if np.array_equal(trial.orbitals[:, :, 1], trial.orbitals[:, :, 0]):
        orbitals[:, :, 1] = orbitals[:, :, 0]
    trials = np.array([trial_vector(system, trial, c) for c in range(system.lattice.volume)])
    for a, b in [(1, 2)] if count < 2 or system.has_hard_core else [(1, 2), (1, 1)]:
        vector = state_vector(system, orbitals, lambda *at, a=a, b=b: at == (a, b)[:count])
        yield orbitals, a, b, trials @ vector, trials @ fock_space(system).matrix @ vector


@pytest.mark.parametrize(("name", "exchange"), list(product(TINY, (None, -1))))
def test_the_sum_over_all_centres_is_exact(name, exchange):
    system = TINY[name]
    parts = end_parts(system, exchange)
    end = SummedEnd(*parts, bath_contact(system), [cumulants(system).get(k, 0) for k in (3, 4)])
    for orbitals, a, b, now, later in arrivals(system, parts[2]):
        centres, overlaps, stepped = end.surveyed(orbitals, a, b, 0, np.random.PCG64(0))
        assert centres.tolist() == list(range(system.lattice.volume))
        np.testing.assert_allclose([overlaps, stepped], [now, later], atol=1e-13)
        assert np.abs(later - now).max() > 1e-5


def assert_unbiased(end, system, trial, draws):
    """Of the sum over the centres that a survey takes."""
    stream = np.random.PCG64(2)
    for orbitals, a, b, now, later in arrivals(system, trial):
        centre, misses = int(np.argmax(np.abs(now))), []
        for _ in range(draws):
            centres, overlaps, stepped = end.surveyed(orbitals, a, b, centre, stream)
            misses.append(np.sum(stepped - later[centres]))
        assert centre in centres
        np.testing.assert_allclose(overlaps, now[centres], atol=1e-13)
        bound = 4 * np.std(misses) / np.sqrt(len(misses)) + 1e-13
        assert abs(np.mean(misses)) < min(bound, 0.01 * abs(now[centre]))


@pytest.mark.parametrize("name", TINY)
def test_the_estimate_over_a_cube_is_unbiased(name):
    system = TINY[name]
    bath, steps, trial, phases = end_parts(system, None)
    assert_unbiased(CubeEnd(bath, steps, [trial], phases, 3, 3, 1000), system, trial, 500)


def test_the_estimate_is_unbiased_if_only_some_centres_take_the_step():
    system = make_system(1, 7, (1, 1), (), bath_coupling=-0.3)
    bath, steps, _, phases = end_parts(system, None)
    trial = random_trial(system, lowest=0.1, decay=1.0)
    assert_unbiased(CubeEnd(bath, steps, [trial], phases, 7, 3, 8), system, trial, 3000)


def test_the_estimate_is_unbiased_if_species_share_a_determinant():
    system = make_system(1, 4, (2, 2), (), bath_coupling=-0.3, smearing=(0.3, 0.2), **CROWDED)
    _, steps, trial, phases = end_parts(system, None)
    trial.orbitals[:, :, 1] = trial.orbitals[:, :, 0]
    end = CubeEnd(make_bath(system, True), steps, [trial], phases, 2, 2, 40)
    assert_unbiased(end, system, trial, 1000)


@pytest.mark.parametrize(("dimensions", "size", "side"), [(1, 7, 3), (2, 5, 2), (3, 4, 2)])
def test_the_cubes_of_several_terms_tile_their_centres(dimensions, size, side):
    system = make_system(dimensions, size, (2, 1), (), bath_coupling=-0.3)
    terms = [random_trial(system, seed=seed, decay=1.0) for seed in range(3)]
    at_rest, stream = np.ones((1, size**dimensions)), np.random.PCG64(0)
    end = CubeEnd(make_bath(system), impurity_steps(system), terms[:2], at_rest, side, 1, 1)
    indices = range(2 * size**dimensions)
    tiles = [sorted(end.surveyed(terms[2].orbitals, 0, 0, n, stream)[0]) for n in indices]
    assert all(n in tiles[n] and tiles[m] == tiles[n] for n in indices for m in tiles[n])
    assert max(map(len, tiles)) == 2 * side**dimensions


def test_blocks_of_three_are_unbiased_where_only_some_centres_are_summed():
    system = make_system(2, 9, (1, 1, 1), (), bath_coupling=-0.3, smearing=(0.2, 0.1), **CROWDED)
    trial, arrival = (random_trial(system, seed=n, lowest=0, decay=0.6) for n in (0, 1))
    parts = make_bath(system), impurity_steps(system), trial, np.ones((1, 81)), bath_contact(system)
    with_three, without = (SummedEnd(*parts, (weight, 0)) for weight in (1.0, 0.0))
    stream = np.random.PCG64(0)
    pairs = without.surveyed(arrival.orbitals, 0, 0, 0, stream)[2].sum()
    found = [with_three.surveyed(arrival.orbitals, 0, 0, 0, stream)[2].sum() for _ in range(200)]

    def smeared(function, by):
        square = function.reshape(9, 9, 3)
        return square + by * sum(np.roll(square, n, axis) for n in (1, -1) for axis in (0, 1))

    left, right = (smeared(each.orbitals[:, 0, :3], 0.1) for each in (trial, arrival))
    shifted = (np.roll(left, centre, (0, 1)) for centre in np.ndindex(9, 9))
    expected = sum(smeared(each * right, 0.2).prod(axis=2).sum() for each in shifted)
    error = np.std(found) / np.sqrt(len(found))
    assert abs(np.mean(found) - pairs - expected) < 4 * error < 0.01 * expected
