"""Half twists and static impurities in the matrix elements and the chains, against dense matrices.

The dense M has the twist as a phase on every hop, and so shares no sign with the sampler's seam.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.field_states import CROWDED, LIKE, fock_space, random_trial, trial_vector
from support.systems import make_system

from cython_kernels.auxiliary_field.chain import FieldChain
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.determinant_terms import DeterminantTerms
from ilmc_hpc.sampling.auxiliary_field.estimators import make_end
from ilmc_hpc.sampling.auxiliary_field.trial_state import TrialSum
from ilmc_hpc.statistics.energy import estimate_energy
from ilmc_hpc.symmetry.twists import sector_group
from ilmc_hpc.symmetry.vectors import site_coordinates
from ilmc_hpc.variational.free_energy import FreeEnergy

A, B = (math.inf, -0.5, 0.2), (math.inf, 0.3, -0.1)


def ring(size, particles, impurities=(), mutual=0.0, twist=0.0, **others):
    others = {"bath_coupling": -0.3, "twist": (twist,) * bool(twist)} | others
    return make_system(1, size, particles, impurities, mutual, **others)


# Each with a total momentum.
SYSTEMS = {
    "pair": (ring(4, (1, 1), twist=0.5, smearing=(0.3, 0.2)), (-1,)),
    "odd number": (ring(5, (2, 1), twist=-0.5, kinetic="improved"), (1,)),
    "wrapped hops": (ring(3, (1, 1), twist=1.5, kinetic="improved"), (0,)),
    "whole twist": (ring(4, (1, 1, 1), twist=1.0), (1,)),
    "crowded": (ring(3, (1, 1, 1), twist=0.5, smearing=(0.2, 0.1), **CROWDED), (-1,)),
    "plane": (make_system(2, 3, (1, 1), (), bath_coupling=-0.3, twist=(0.0, 0.5)), (0, -1)),
    "smeared impurity": (ring(4, (1,), LIKE[:1], twist=0.5, impurity_smearing=(0.2, 0.2)), (0,)),
    "two impurities": (ring(3, (1, 1), ((6.0, -0.5), (11.0, -0.2)), 0.6, twist=0.5), (-1,)),
    "static": (ring(4, (1, 1), [A]), (0,)),
    "static, odd number": (ring(4, (2, 1), [A], twist=0.5, impurity_smearing=(0, 0.2)), (0,)),
    "static beside moving": (ring(4, (1,), [(6.0, -0.4), A], HARD_CORE, twist=0.5), (0,)),
    "held": (ring(5, (2,), [A, B], separation=(2,), impurity_smearing=(0.2, 0.1)), (0,)),
    "held, twisted": (
        ring(4, (2, 1), [A, B], twist=0.5, separation=(-1,), impurity_smearing=(0, 0.2)),
        (0,),
    ),
    "held together": (ring(3, (1, 1), [A, B], 0.5, separation=(0,)), (0,)),
    "exponential": (ring(3, (1, 1), [A, A], -0.4, separation=(0,), same_site="exponential"), (0,)),
}


def dense_vector(system, trial, momentum):
    """In the gauge of the dense M, with the static impurities held on their sites."""
    lattice, space = system.lattice, fock_space(system)
    angles = 2 * np.pi / lattice.size * site_coordinates(lattice)
    twists = angles @ (system.bath.twist or (0,) * lattice.dimensions)
    periodic = replace(trial, orbitals=trial.orbitals * np.exp(-1j * twists)[:, None, None])
    phases = np.exp(1j * angles @ momentum)
    if system.has_static_impurity:  # on a ring, the impurity lies at -c from the centre c
        phases = np.exp(1j * system.bath.total * twists[-np.arange(lattice.volume)])
    vector = phases @ [trial_vector(system, periodic, c) for c in range(lattice.volume)]
    return vector * space._held() if system.has_static_impurity else vector


def dense_energy(system, vector, time_steps):
    matrix = fock_space(system).matrix
    evolved = np.linalg.matrix_power(matrix, time_steps) @ vector
    return -300 * math.log((np.vdot(vector, matrix @ evolved) / np.vdot(vector, evolved)).real)


def random_sum(system, seed=0):
    shape = 2, len(system.impurities) + system.bath.total, system.lattice.volume
    envelope = np.exp(-0.7 * np.abs(site_coordinates(system.lattice)).sum(axis=1))
    terms = envelope * np.random.default_rng(seed).uniform(-0.3, 1, shape)
    return TrialSum(terms, np.array([1.0, 0.6]), 0.0)


def sum_vector(system, trial, momentum):
    return sum(dense_vector(system, term, momentum) for term in trial.as_trials(system)[:-1])


def assert_samples(system, rows, exact):
    found = estimate_energy([rows[20:, 0]], system.lattice.inverse_time_step)
    assert 1e-3 < found.error < 0.8
    assert abs(found.energy - exact) < 4 * found.error


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_sum_has_the_energy_of_its_vector(name):
    system, momentum = SYSTEMS[name]
    trial = random_sum(system)
    subspace = DeterminantTerms(system, Sector(momentum)).subspace(trial.terms)
    exact = dense_energy(system, sum_vector(system, trial, momentum), 0)
    assert system.lattice.energy(subspace.step_factor(trial.weights)) == pytest.approx(exact)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gradient_in_an_irrep_is_that_of_the_free_energy(name):
    system, momentum = SYSTEMS[name]
    *_, irrep = sector_group(system, Sector(momentum)).characters
    space, terms = DeterminantTerms(system, Sector(momentum, None, irrep)), random_sum(system).terms
    free_energy = FreeEnergy(space, 0.01, penalty=0.3, temperature=5.0).value_and_gradient
    nudge = 1e-6 * random_sum(system, seed=5).terms
    above, below = (free_energy(terms + x)[0] for x in (nudge, -nudge))
    slope = np.sum(free_energy(terms)[1] * nudge)
    assert (above - below) / 2 == pytest.approx(slope, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_chain_finds_the_exact_energy_of_a_poor_sum_at_its_length(name):
    system, momentum = SYSTEMS[name]
    trial = random_sum(system)
    workspace = Workspace(system, trial, [momentum], 4)
    rows = workspace.advance(6, workspace.start(6, np.random.SeedSequence(1)), 400, 40)[1]
    assert_samples(system, rows, dense_energy(system, sum_vector(system, trial, momentum), 6))


@pytest.mark.parametrize("estimator", ["centres", "cube"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_chain_finds_the_exact_energy_of_a_poor_term_at_its_length(name, estimator):
    system, momentum = SYSTEMS[name]
    trial, stream = random_trial(system, lowest=0.1, decay=1.0), np.random.PCG64(1)
    workspace = Workspace(system, trial, [momentum], 4)
    costs = replace(workspace.costs, estimator=estimator)
    chain = FieldChain(make_end(costs, workspace.bath, [trial], [momentum]), 6, 4, 2, 2)
    chain.start(trial.orbitals, stream)
    exact = dense_energy(system, dense_vector(system, trial, momentum), 6)
    assert_samples(system, chain.run(30_000, stream), exact)
