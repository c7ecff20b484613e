"""Irreps and excited levels in both methods, against the exact solver."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support.dense import DenseTrial
from support.planning import run_point, start_point
from support.systems import NUCLEON, REFERENCES, make_system

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import exact_observables
from ilmc_hpc.exact import solve
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.sampling.auxiliary_field.determinant_terms import DeterminantTerms
from ilmc_hpc.sampling.method import method_for
from ilmc_hpc.sampling.plan import Request
from ilmc_hpc.sampling.worldlines.block_ansatz import ProjectedSums
from ilmc_hpc.sampling.worldlines.trial_state import TrialState
from ilmc_hpc.settings import SETTINGS
from ilmc_hpc.variational.free_energy import FreeEnergy

ONE, UNLIKE = ((NUCLEON, -0.25),), ((11.0, -0.25), (7.0, 0.1))
PAIRED = {"bath_coupling": -0.15}
LEVELS = [case for case in REFERENCES["levels_twists_and_limits"] if case["kind"] == "level"]
CASES = {
    "ring": (make_system(1, 7, (3,), ONE), Sector((0,), None, "A+", 2)),
    "any momentum": (make_system(1, 6, (2,), ONE), Sector(level=3)),
    "odd, moving": (make_system(1, 6, (2,), ONE * 2, 0.2), Sector((1,), -1, None, 2)),
    "one fermion": (make_system(2, 3, (1,), ONE * 2, HARD_CORE), Sector((0, 0), 1, "E", 2)),
    "no fermion": (make_system(2, 5, (0,), ONE * 2, -0.3), Sector((0, 0), None, None, 3)),
    "an impurity alone": (make_system(2, 5, (0,), ONE), Sector(level=3)),
    "hypercube": (make_system(2, 4, (1,), ONE), Sector(level=5)),
    "complex row": (make_system(3, 3, (2,), ONE), Sector((1, 1, 1), None, "E")),
    "fields": (make_system(1, 5, (2, 1), ONE, **PAIRED), Sector((1,), None, None, 3)),
    "fields, three species": (make_system(1, 5, (1, 1, 1), (), **PAIRED), Sector((1,), level=3)),
    "fields, two impurities": (make_system(1, 4, (1, 1), ONE * 2, **PAIRED), Sector((0,), 1, "A-")),
    "fields, complex row": (make_system(3, 3, (1, 1), ONE, **PAIRED), Sector((1, 1, 1), None, "E")),
}


def searched(system, sector, **options):
    """A run that has its candidates, and the setup of the first."""
    run = start_point(system, sector, **options)
    while not run.state.candidates:
        run.advance()
    return run


@pytest.mark.parametrize("name", CASES)
def test_the_search_finds_an_upper_bound_on_the_level_that_is_asked_for(name):
    system, sector = CASES[name]
    first, exact = searched(system, sector).state.candidates[0], solve(system, sector)
    assert -1e-6 < first.variational_energy - exact.energy < 0.02
    assert solve(system, first.sector).energy == pytest.approx(exact.energy, abs=1e-6)


@pytest.mark.parametrize("name", ["any momentum", "one fermion", "no fermion", "fields"])
def test_a_run_agrees_with_the_exact_level_and_publishes_its_sector_as_asked(name):
    system, sector = CASES[name]
    report, exact = run_point(system, sector, sweeps_per_chain=150).report, solve(system, sector)
    assert abs(report.summary.energy - exact.energy) < min(4 * report.summary.error + 1e-6, 0.01)
    assert report.plan.sector == exact.sector
    assert report.plan.irrep == solve(system, sector, with_observables=True).irrep


@pytest.mark.parametrize("name", ["odd, moving", "fields"])
def test_the_observables_are_those_of_the_excited_level(name):
    system, sector = CASES[name]
    options = {"sweeps_per_chain": 200, "time_steps": 10, "observables": True}
    found = run_point(system, sector, **options).report.summary.observables
    expected = exact_observables(system, solve(system, sector, True))
    assert len(found) > 4
    for own in found:
        truth = np.ravel(expected[own.name].values)
        assert (np.abs(own.values - truth) <= 4 * np.array(own.errors) + 1e-9).all(), own.name
        assert np.abs(own.values - truth).max() < 0.2 * np.abs(truth).max() + 1e-9, own.name


@pytest.mark.parametrize(
    ("system", "sector"),
    [
        (make_system(1, 4, (2,), ONE * 2, 0.2), Sector((1,), -1, None, 2)),
        (make_system(2, 3, (2,), ONE), Sector((0, 0), None, "E", 2)),
    ],
)
def test_a_chain_measures_the_matrices_of_poor_trial_states(system, sector, monkeypatch):
    """Without any optimisation, so that the entries off the diagonal are large."""
    monkeypatch.setattr(FreeEnergy, "_optimised", lambda _, terms, __: terms)
    monkeypatch.setattr(ProjectedSums, "most_block_terms", lambda *_: 2)
    run = run_point(system, sector, sweeps_per_chain=300, time_steps=3)
    trial = TrialState.from_arrays(run.plan().arrays)
    own = (replace(trial, amplitudes=amplitudes) for amplitudes in trial.amplitudes)
    dense = [DenseTrial(system, sector, level) for level in own]
    vectors, matrix = np.array([one.vector for one in dense]).T, dense[0].space.matrix
    signs, factors = (
        vectors.conj().T @ np.linalg.matrix_power(matrix, n) @ vectors for n in (3, 4)
    )
    expected = system.lattice.energy(np.linalg.eigvals(np.linalg.solve(signs, factors)).real.min())
    found = run.state.series[run.report.series].summary
    assert expected > solve(system, sector).energy + 0.01
    assert 1e-4 < found.error < 0.15
    assert abs(found.energy - expected) < 4 * found.error


@pytest.mark.parametrize("name", ["odd, moving", "complex row", *list(CASES)[-2:]])
def test_the_gradient_is_that_of_the_weighted_levels(name):
    system, sector = CASES[name]
    block, random = replace(sector, irrep=sector.irrep or "A", level=1), np.random.default_rng(1)
    space = DeterminantTerms(system, block) if not system.suits_worldlines else None
    space = space or ProjectedSums.of(Request(system, sector, 1)).terms_in(block)
    terms, other = np.split(space.normalised(space.offered(space.read({}), 6, (), random))[:6], 2)
    objective = FreeEnergy(space, 0.01, 0.003, weights=(1.0, 1.0, 0.3)).value_and_gradient
    above, below = (objective(terms + step * other)[0] for step in (1e-6, -1e-6))
    slope = np.vdot(objective(terms)[1], other).real
    assert (above - below) / 2e-6 == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", ["odd, moving", "fields"])
def test_a_chain_gives_the_same_bits_in_pieces_and_stays_within_its_memory(name):
    system, sector = CASES[name]
    tracemalloc.start()
    run = searched(system, sector, observables=True)
    run.advance(share=0.05)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < method_for(system).memory_needed(run.request)
    first, second = (method_for(system).make_sampler(system, run.plan(0)) for _ in range(2))
    start = first.start(np.random.SeedSequence(1))
    state, whole = first.advance(start, 5)
    middle, head = second.advance(start, 2)
    end, tail = first.advance(middle, 3)
    assert whole.shape == (5, run.plan(0).channels, 2)
    assert (end.tobytes(), np.vstack([head, tail]).tobytes()) == (state.tobytes(), whole.tobytes())


@pytest.mark.parametrize(("count", "irrep"), [(1, "A+"), (3, "A-"), (5, "A+")])
def test_the_irrep_of_a_nodeless_state_needs_no_projection(count, irrep):
    system = make_system(1, 7, (count,), ONE)
    assert solve(system, Sector((0,), None, irrep)).energy == pytest.approx(
        solve(system, Sector()).energy
    )
    (found,) = searched(system, Sector((0,), None, irrep)).state.candidates
    assert (found.sector, found.irrep) == (Sector((0,)), irrep)


def test_a_count_that_is_in_doubt_warns_and_widens_the_error():
    system, sector = CASES["any momentum"]
    run = run_point(system, sector, target_error=0.05)
    assert not run.report.summary.warnings
    doubtful = replace(run.state.candidates[0].count, miscounts=((0.0, 2.0),))
    run.state.candidates[:] = [replace(one, count=doubtful) for one in run.state.candidates]
    assert (run.report.summary.codes, run.report.summary.error) == (("close-state",), 2.0)


@pytest.mark.parametrize(
    ("system", "sector", "trial", "reason"),
    [
        (*CASES["ring"], "plane-wave", "plane-wave"),
        (*CASES["fields"], "plane-wave", "plane-wave"),
        (CASES["ring"][0], Sector(level=SETTINGS.search.most_levels + 1), "auto", "too high"),
        (make_system(3, 6, (4,) * 4, ONE, **PAIRED), Sector(level=2), "auto", "too large"),
        (make_system(3, 24, (2,), ONE * 2), Sector((2, 1, 0), level=2), "auto", "too large"),
    ],
)
def test_what_cannot_be_sampled_is_refused_before_any_work(system, sector, trial, reason):
    with pytest.raises(InputError, match=reason):
        method_for(system).memory_needed(Request(system, sector, 1, trial))


@pytest.mark.parametrize(
    ("sector", "reason"),
    [(Sector((0,), level=4), "only 3 distinct"), (Sector((0,), None, "A-", 2), "only 1 distinct")],
)
def test_a_level_that_does_not_exist_is_refused(sector, reason):
    with pytest.raises(InputError, match=reason):
        searched(make_system(1, 3, (1,), ONE), sector)


def test_a_stored_level_has_its_state_its_separation_energy_and_plain_bins(output):
    keys = {
        "lattice": {"dimensions": 1, "size": 5},
        "bath": {"particles": [1, 1], "mutual_coupling": -0.15},
        "impurities": {"count": 1, "bath_coupling": -0.2},
        "state": {"irrep": "A+", "level": 2},
        "run": {"separation_energy": True, "seed": 1, "target_error": 0.05},
    }
    (exact,) = ilmc.solve_exactly(ilmc.make_job(keys))
    (point,) = ilmc.run(ilmc.make_job(keys), output)
    found = point.separation_energy
    assert abs(found.value - exact.separation_energy.value) < min(4 * found.error, 0.01)
    assert (point.state, point.stored.plan.levels) == (Sector((0,), None, "A+", 2), 2)
    assert point.stored.core.irrep == "A+"
    signs, factors = sum(bins.sums.sum(axis=0) for bins in point.stored.bins)[0]
    assert point.system.lattice.energy(factors / signs) == pytest.approx(point.energy, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("case", LEVELS, ids=lambda case: case["name"])
def test_the_references(case, output):
    job = ilmc.make_job(case["input"], {"run.seed": 1})
    (point,) = ilmc.run(job, output)
    assert not point.warnings
    assert abs(point.energy - case["energy"]) < min(4 * point.error + 1e-6, 0.06)
