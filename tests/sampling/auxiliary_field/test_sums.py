"""Sums of projected determinants, against M built by brute force in Fock space."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import skew
from support.field_states import LIKE, TINY, fock_space, term_vector
from support.planning import make_plan
from support.systems import make_system

from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field.blocks import overlap_blocks, transfer_blocks
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.costs import most_terms
from ilmc_hpc.sampling.auxiliary_field.determinant_terms import DeterminantTerms
from ilmc_hpc.sampling.auxiliary_field.laplace import Laplace
from ilmc_hpc.sampling.auxiliary_field.matrix_elements import MatrixElements
from ilmc_hpc.sampling.auxiliary_field.sampler import set_up
from ilmc_hpc.sampling.auxiliary_field.sum_ansatz import with_rough_term
from ilmc_hpc.sampling.auxiliary_field.trial_state import TrialSum, shared_site_factor, trial_from
from ilmc_hpc.statistics.energy import estimate_energy
from ilmc_hpc.symmetry.vectors import total_phases
from ilmc_hpc.variational.free_energy import FreeEnergy

PAIR = make_system(1, 3, (1, 1), LIKE, 0.4, bath_coupling=-0.3)
STATIC = make_system(1, 5, (1,), ((1e9, -0.3), (1e9, -0.1)), 0.1)
SAMPLED = {name: (system, 0, None) for name, system in TINY.items() if name != "hard core"} | {
    "hard core": (TINY["hard core"], 0, 1),
    "moving": (TINY["three species, one impurity"], 1, None),
    "odd": (PAIR, 0, -1),
    "odd and moving": (PAIR, 1, -1),
    "static impurities": (STATIC, 0, None),
}


def _richer(particles, impurities=(), mutual=0.0, size=3, dimensions=1, **forces):
    return make_system(dimensions, size, particles, impurities, mutual, **forces)


_MANY_BODY = {"bath_coupling": -0.3, "three_body_coupling": 0.2, "four_body_coupling": -0.4}
_TWO = (6.0, -0.5, 0.3), (11.0, 0.2, -0.4)
# Each of the richer forces alone, and then together. No sampler limits their signs here.
RICHER = {
    "improved": _richer((2,), size=7, kinetic="improved"),
    "improved, wrapped": _richer((1, 1), dimensions=2, kinetic="improved", bath_coupling=-0.3),
    "three bodies": _richer((2, 1, 1), three_body_coupling=0.2, smearing=(0.0, 0.2)),
    "four bodies": _richer((1, 1, 1, 1), four_body_coupling=-0.4),
    "four like fermions": _richer((4,), size=5, smearing=(0.3, 0.2), **_MANY_BODY),
    "smeared impurity": _richer((1,), LIKE[:1], dimensions=2, impurity_smearing=(0.3, 0.2)),
    "impurity and two": _richer((2, 1), _TWO[:1]),
    "both with two": _richer((2, 1), _TWO, 0.7, impurity_smearing=(0.0, 0.2)),
    "all, hard core": _richer((2,), _TWO, HARD_CORE, impurity_smearing=(0.3, 0.2)),
    "all, exponential": _richer(
        (2,), _TWO, 0.8, same_site="exponential", impurity_smearing=(0.3, 0.2)
    ),
    "all": _richer(
        (2, 2),
        _TWO,
        -0.6,
        kinetic="improved",
        smearing=(0.2, 0.1),
        impurity_smearing=(0.3, 0.2),
        **_MANY_BODY,
    ),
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


@pytest.mark.parametrize("name", TINY | RICHER)
def test_the_elements_are_those_of_the_dense_matrix(name):
    system = (TINY | RICHER)[name]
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


@pytest.mark.parametrize("name", RICHER)
def test_the_gradient_is_that_of_the_elements(name):
    system = RICHER[name]
    matrix, left = MatrixElements(system, (0.6, 1.3)), random_terms(system, 2)
    displaced = matrix.displaced(random_terms(system, 7, 1))
    weights = np.random.default_rng(2).normal(size=(2, 2, 7, system.lattice.volume))
    nudge = 1e-6 * random_terms(system, 2, seed=5)
    above, below = (matrix.values(matrix.elements(left + x, displaced)) for x in (nudge, -nudge))
    gradient = matrix.gradient(left, displaced, matrix.elements(left, displaced), weights)
    assert np.sum(weights * (above - below)) / 2 == pytest.approx(np.sum(gradient * nudge), 1e-6)


def test_the_cost_of_an_expansion_is_known_without_listing_its_steps():
    system = make_system(3, 4, (8,), (), smearing=(0.1, 0.0), **_MANY_BODY)
    laplace = Laplace(system, [transfer_blocks(system, (1.0, 1.0))])
    assert laplace.step_count > 1e6
    assert most_terms(system) == 0
    # A determinant of n rows: sum_k C(n, k) minors of k steps each.
    assert Laplace(system, [overlap_blocks(system, (1.0, 1.0))]).step_count == 8 * 2**7


@pytest.mark.parametrize("name", SAMPLED)
def test_a_level_has_the_energy_of_its_vector_and_the_gradient_is_that_of_the_free_energy(name):
    system, total, exchange = SAMPLED[name]
    momentum, terms = (total, 0)[: system.lattice.dimensions], random_terms(system, 2)
    space = DeterminantTerms(system, Sector(momentum, exchange))
    levels = space.subspace(terms).spectrum()
    vector = sum_vector(system, TrialSum(terms, levels.weights[:, 0], exchange or 0), momentum)
    assert levels.energies[0] == pytest.approx(exact_energy(system, vector, 0), abs=1e-8)

    nudge = 1e-6 * random_terms(system, 2, seed=5)
    free_energy = FreeEnergy(space, 0.01, penalty=0.3, temperature=5.0).value_and_gradient
    above, below = (free_energy(terms + x)[0] for x in (nudge, -nudge))
    slope = np.sum(free_energy(terms)[1] * nudge)
    assert (above - below) / 2 == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", SAMPLED)
def test_a_chain_finds_the_exact_energy_of_a_poor_sum_at_its_length(name):
    system, total, exchange = SAMPLED[name]
    momentum, time_steps = (total, 0)[: system.lattice.dimensions], 6
    weights = np.array([1, 0.5 - 0.4j * bool(total)])
    trial = TrialSum(random_terms(system, 2), weights, exchange or 0)
    trial = with_rough_term(system, trial, momentum, seed=1)
    workspace = Workspace(system, trial, [momentum], 4)
    state = workspace.start(time_steps, np.random.SeedSequence(3))
    found = estimate_energy([workspace.advance(time_steps, state, 200, 100)[1][2:, 0]], 300.0)
    expected = exact_energy(system, sum_vector(system, trial, momentum), time_steps)
    assert 1e-3 < found.error < 0.75
    assert abs(found.energy - expected) < min(4 * found.error, 1.5)


@pytest.mark.long
def test_the_rough_term_takes_the_skew_out_of_the_local_energy_and_leaves_the_sign():
    system, at_rest = make_system(3, 4, (2, 2), (), bath_coupling=-0.301), (0, 0, 0)
    trial, found = trial_from(make_plan(system, Sector(at_rest)).arrays), []
    for each in (replace(trial, rough_weight=0.0), trial):
        workspace = Workspace(system, each, [at_rest], 1)
        state = workspace.start(150, np.random.SeedSequence(1))
        signs, factors = workspace.advance(150, state, 1000)[1][20:, 0].T
        found.append((signs.mean(), skew(signs / signs.mean() - factors / factors.mean())))
    (sign, skewness), (rough_sign, rough_skewness) = found
    assert skewness < -2 < rough_skewness < 0
    assert rough_sign == pytest.approx(sign, rel=0.25)


def test_the_window_lets_a_tightly_bound_worldline_move_in_the_middle_of_the_path():
    system = make_system(2, 3, (2, 1), ((6.39, -0.269),), bath_mass=10.94, bath_coupling=-0.193)
    trial = TrialSum(np.abs(random_terms(system, 2)), np.ones(2), 0.0)
    window = int(set_up(system, trial, (0, 0), seed=1).arrays["window"])
    workspace, time_steps = Workspace(system, trial, [(0, 0)], window), 200
    state, middles = workspace.start(time_steps, np.random.SeedSequence(1)), []
    for _ in range(100):
        state = workspace.advance(time_steps, state, 1)[0]
        middles.append(np.array(workspace.chain(time_steps).paths[0, 70:130]))
    assert np.diff(middles, axis=0).any(axis=1).mean() > 0.5
