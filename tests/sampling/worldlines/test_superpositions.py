"""Trial states of several terms: their exact matrices, their chains, and when they are chosen."""

from dataclasses import replace

import numpy as np
import pytest
from support.dense import DenseTrial, lopsided_sum
from support.planning import sample
from support.systems import NUCLEON, make_system
from support.worldlines import fixed_plan, lowest_trial

from cython_kernels.worldlines.variational import between_terms
from ilmc_hpc import exact
from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling.worldlines import make_sampler
from ilmc_hpc.sampling.worldlines.slater_terms import SlaterTerms
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.symmetry.vectors import total_phases
from ilmc_hpc.variational.free_energy import FreeEnergy

UNLIKE = ((11.0, -0.25), (7.0, -0.1))
# Each lowest level is a sum of seas that a reflection exchanges. One sea alone ends too high.
OPEN_SHELLS = {
    "ring": (make_system(1, 6, (4,), ((NUCLEON, -0.262),)), Sector((0,))),
    "light pair": (make_system(1, 6, (4,), ((5.0, -0.06),) * 2, -0.223), Sector((0,), 1)),
}


@pytest.mark.parametrize(
    ("system", "sector"),
    [
        (make_system(2, 3, (1,), UNLIKE, 0.2), Sector((0, 0))),
        (make_system(2, 4, (1,), UNLIKE[:1]), Sector((2, 2))),
        (make_system(3, 3, (1,), UNLIKE[:1]), Sector((1, 1, 1))),
    ],
)
def test_matrices_between_turned_copies_are_those_in_fock_space(system, sector):
    trial, _, frame = lowest_trial(system, sector)
    trial = lopsided_sum(system, sector, trial)
    overlaps, elements = between_terms(
        *(frame.rules, frame.free_step, frame.overlap, trial.kernel_terms(system)),
        *(frame.kept, frame.multiplicity, total_phases(system.lattice, sector.momentum), False),
    )
    alone = (replace(trial, weights=each) for each in np.diag(trial.weights))
    dense = [DenseTrial(system, sector, each) for each in alone]
    vectors = np.array([each.vector for each in dense]) / np.sqrt(system.lattice.volume)
    assert len(vectors) >= 6
    np.testing.assert_allclose(overlaps, np.tril(vectors.conj() @ vectors.T), atol=1e-9)
    stepped = dense[0].space.matrix @ vectors.T
    np.testing.assert_allclose(elements, np.tril(vectors.conj() @ stepped), atol=1e-9)


@pytest.fixture(scope="module")
def lopsided_plan():
    system, sector = make_system(1, 5, (2,), UNLIKE, -0.1), Sector((0,))
    plan = fixed_plan(system, sector, 12)
    trial = lopsided_sum(system, sector, lowest_trial(system, sector)[0])
    plan = replace(plan, arrays=plan.arrays | trial.to_arrays())
    return system, plan, DenseTrial(system, sector, trial)


def test_a_chain_gives_the_exact_energy_of_a_sum(lopsided_plan):
    system, plan, dense = lopsided_plan
    found = sample(system, plan, 4000)
    assert 0.005 < found.error < 0.1
    assert abs(found.energy - dense.energy(12)) < min(4 * found.error, 0.2)


def test_splitting_the_sweeps_of_a_sum_changes_no_bit(lopsided_plan):
    system, plan, _ = lopsided_plan
    state = make_sampler(system, plan).start(np.random.SeedSequence(5))
    expected_state, expected = make_sampler(system, plan).advance(state, 12)
    for sweep in range(12):
        state, rows = make_sampler(system, plan).advance(state, 1)
        assert np.array_equal(rows[0], expected[sweep])
    assert np.array_equal(state, expected_state)


@pytest.mark.parametrize(("system", "sector"), OPEN_SHELLS.values(), ids=OPEN_SHELLS)
def test_an_open_shell_reaches_its_lowest_level(system, sector):
    plan = fixed_plan(system, sector, 20)
    found = sample(system, plan, 1000)
    assert len(plan.arrays["terms"]) > 1
    assert found.sign > 0.3
    assert 0 < found.error < 0.001
    assert abs(found.energy - exact.solve(system, sector).energy) < min(4 * found.error, 0.002)


def test_a_state_with_the_symmetry_of_its_sector_stays_one_term():
    trial = lowest_trial(make_system(3, 7, (2,), mutual=0.5), Sector((0, 0, 0), -1))[0]
    assert trial.terms.tolist() == [[0, 0]]


@pytest.mark.parametrize("exchange", [1, -1])
def test_terms_that_are_optimised_together_keep_their_sector_and_know_their_energy(exchange):
    system, sector = make_system(1, 4, (2,), ((5.0, 0.3),) * 2, 0.1), Sector((1,), exchange)
    trial, _, frame = lowest_trial(system, sector)
    space, random = SlaterTerms(frame, sector), np.random.default_rng(1)
    alone = space.normalised(space.read(trial.with_terms([0]).to_arrays()))
    output = FreeEnergy(space, 1e-3, 1e-4).lowered(alone, space.offered(alone, 2, (), random), 3)
    (energy,), dense = (
        output.findings["energies"],
        DenseTrial(system, sector, TrialState.from_arrays(output.arrays)),
    )
    assert energy < space.subspace(alone).spectrum().energies[0]
    assert energy == pytest.approx(dense.energy(0), abs=1e-7)
    swapped = dense.space.relabel(swap=True) @ dense.vector
    np.testing.assert_allclose(swapped, -exchange * dense.vector, atol=1e-7)


@pytest.mark.parametrize("temperature", [0.0, 20.0])
@pytest.mark.parametrize("impurities", [UNLIKE, UNLIKE[:1], UNLIKE[:1] * 2])
def test_the_gradient_is_that_of_the_free_energy(impurities, temperature):
    system = make_system(1, 4, (2,), impurities, 0.1)
    sector = Sector((1,), -1 if system.has_like_impurities else None)
    trial, _, frame = lowest_trial(system, sector)
    space, random = SlaterTerms(frame, sector), np.random.default_rng(1)
    first = space.read(trial.with_terms([0]).to_arrays())
    terms = space.normalised(np.concatenate([first, space.offered(first, 2, (), random)]))
    change = space.preconditioner(terms, np.ones(3))
    terms += 1e-2 * change(random.normal(size=terms.shape) + 0j)  # no longer orthonormal
    nudge = 1e-4 * change(random.normal(size=(*terms.shape, 2)).view(complex)[..., 0])
    free_energy = FreeEnergy(space, 0.01, 0.3, temperature).value_and_gradient
    above, below = (free_energy(terms + x)[0] for x in (nudge, -nudge))
    slope = np.vdot(free_energy(terms)[1], nudge).real
    assert (above - below) / 2 == pytest.approx(slope, rel=1e-4)
