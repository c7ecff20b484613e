"""Sums of projected determinants, against M built by brute force in Fock space."""

import math

import numpy as np
import pytest
from support.field_states import LIKE, TINY, fock_space, term_vector
from support.systems import make_system

from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.matrix_elements import MatrixElements
from ilmc_hpc.sampling.auxiliary_field.trial_state import TrialSum, shared_site_factor
from ilmc_hpc.sampling.auxiliary_field.variational import Optimiser
from ilmc_hpc.sampling.momenta import total_phases
from ilmc_hpc.statistics.energy import estimate_energy

PAIR = make_system(1, 3, (1, 1), LIKE, 0.4, bath_coupling=-0.3)
STATIC = make_system(1, 5, (1,), ((1e9, -0.3), (1e9, -0.1)), 0.1)
SAMPLED = {name: (system, 0, None) for name, system in TINY.items() if name != "hard core"} | {
    "hard core": (TINY["hard core"], 0, 1),
    "moving": (TINY["three species, one impurity"], 1, None),
    "odd": (PAIR, 0, -1),
    "odd and moving": (PAIR, 1, -1),
    "static impurities": (STATIC, 0, None),
}


def random_terms(system, count, seed=0):
    shape = count, len(system.impurities) + system.bath.total, system.lattice.volume
    return np.random.default_rng(seed).uniform(-0.5, 1, shape)


def sum_vector(system, trial, momentum):
    jastrow, vector = shared_site_factor(system), 0
    for centre, phase in enumerate(total_phases(system.lattice, momentum)):
        for term, weight in zip(trial.terms, trial.weights, strict=True):
            vector += phase * weight * term_vector(system, term, centre, jastrow)
            if trial.exchange:
                swapped = term[[1, 0, *range(2, len(term))]]
                vector += (
                    trial.exchange * phase * weight * term_vector(system, swapped, centre, jastrow)
                )
    return vector


def exact_energy(system, vector, time_steps):
    evolved = np.linalg.matrix_power(fock_space(system).matrix, time_steps) @ vector
    return -300 * math.log(
        (np.vdot(vector, fock_space(system).matrix @ evolved) / np.vdot(vector, evolved)).real
    )


@pytest.mark.parametrize("name", TINY)
def test_the_elements_are_those_of_the_dense_matrix(name):
    system = TINY[name]
    jastrow = (0.0, 0.0) if system.has_hard_core else (0.6, 1.3)
    matrix, left, right = (
        MatrixElements(system, jastrow),
        random_terms(system, 2),
        random_terms(system, 3, 1),
    )
    values = matrix.values(matrix.elements(left, matrix.displaced(right)))
    bra = term_vector(system, left[1], 0, jastrow[0])
    for centre in range(system.lattice.volume):
        ket = term_vector(system, right[2], centre, jastrow[1])
        expected = [bra @ ket, bra @ fock_space(system).matrix @ ket]
        np.testing.assert_allclose(values[:, 1, 2, centre], expected, atol=1e-12)


@pytest.mark.parametrize("name", SAMPLED)
def test_a_level_has_the_energy_of_its_vector_and_the_gradient_is_that_of_the_free_energy(name):
    system, total, exchange = SAMPLED[name]
    momentum, terms = (total, 0)[: system.lattice.dimensions], random_terms(system, 2)
    optimiser = Optimiser(system, Sector(momentum, exchange), penalty=0.3)
    levels = optimiser.levels(optimiser.subspace(terms))
    vector = sum_vector(system, TrialSum(terms, levels.weights[:, 0], exchange or 0), momentum)
    assert levels.energies[0] == pytest.approx(exact_energy(system, vector, 0), abs=1e-8)

    nudge = 1e-6 * random_terms(system, 2, seed=5)
    above, below = (optimiser.free_energy(terms + x, 5.0)[0] for x in (nudge, -nudge))
    slope = np.sum(optimiser.free_energy(terms, 5.0)[1] * nudge)
    assert (above - below) / 2 == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", SAMPLED)
def test_a_chain_finds_the_exact_energy_of_a_poor_sum_at_its_length(name):
    system, total, exchange = SAMPLED[name]
    momentum, time_steps = (total, 0)[: system.lattice.dimensions], 6
    weights = np.array([1, 0.5 - 0.4j * bool(total)])
    trial = TrialSum(random_terms(system, 2), weights, exchange or 0)
    workspace = Workspace(system, trial, [momentum], 4)
    state = workspace.start(time_steps, np.random.SeedSequence(3))
    found = estimate_energy([workspace.advance(time_steps, state, 200, 100)[1][2:, 0]], 300.0)
    expected = exact_energy(system, sum_vector(system, trial, momentum), time_steps)
    assert 1e-3 < found.error < 0.75
    assert abs(found.energy - expected) < min(4 * found.error, 1.5)
