"""Observables of an interacting bath: summed over one step exactly, and sampled."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.field_states import (
    TINY,
    fock_space,
    labels,
    one_step_paths,
    random_trial,
    trial_vector,
)
from support.observed import assert_agrees
from support.planning import make_plan
from support.systems import make_system

from ilmc_hpc.model.system import Sector
from ilmc_hpc.sampling import auxiliary_field
from ilmc_hpc.sampling.auxiliary_field.chain import Workspace
from ilmc_hpc.sampling.auxiliary_field.hubbard_stratonovich import field_table
from ilmc_hpc.sampling.auxiliary_field.observables import Observer

LAMBDA = (11.0, -0.3)
COARSE = {"bath_coupling": -0.3, "inverse_time_step": 100.0}
CASES = {
    "triton": (make_system(2, 3, (1, 1, 1), (), **COARSE), Sector((0, 0))),
    "one Lambda": (make_system(1, 5, (1, 1), (LAMBDA,), **COARSE), Sector((0,))),
}
LONG_CASES = {
    "two Lambdas": (make_system(1, 4, (1, 1), (LAMBDA,) * 2, 0.2, **COARSE), Sector((0,), 1)),
    "moving": (make_system(1, 8, (1, 1), (LAMBDA,), **COARSE), Sector((1,))),
    "like fermions": (make_system(1, 5, (3, 1), (LAMBDA,), **COARSE), Sector((0,))),
    "unlike, smeared": (
        make_system(2, 3, (1, 1), (LAMBDA, (7.0, -0.2)), -0.1, smearing=(0.1, 0.1), **COARSE),
        Sector((0, 0)),
    ),
}


def changed(system, name, change):
    if name == "contact.bath.mutual_coupling":
        coupling = system.bath.mutual_coupling + change
        return replace(system, bath=replace(system.bath, mutual_coupling=coupling))
    if name == "contact.impurities.mutual_coupling":
        return replace(system, mutual_coupling=system.mutual_coupling + change)
    lines = [int(name[-1]) - 1] if name[-1].isdigit() else [0, 1]
    impurities = (
        replace(each, bath_coupling=each.bath_coupling + change * (line in lines))
        for line, each in enumerate(system.impurities)
    )
    return replace(system, impurities=tuple(impurities))


@pytest.mark.parametrize("name", ["one species", "attracting impurities", "exponential"])
def test_contacts_summed_over_one_step_are_the_derivatives_of_m(name):
    system = TINY[name]
    # Where the trial state is positive, the sampled weight is the modulus of the whole.
    trial, table = random_trial(system, lowest=0.1), field_table(system)
    chain, observer = Workspace(system, trial, [(0,)], 1).chain(1), Observer(system)
    sampled, paths, total = np.asarray(chain.fields), np.asarray(chain.paths), 0
    volume = system.lattice.volume
    for field, (steps, free_weight), (label, share) in product(
        product(range(len(table.nodes)), repeat=volume), one_step_paths(system), labels(system)
    ):
        sampled[0], paths[: len(steps)], chain.labels[0] = field, np.reshape(steps, (-1, 2)), label
        weight = table.weights[list(field)].prod() * free_weight * share * abs(chain.weight())
        total += weight * observer.measure(chain)

    vector, place = trial_vector(system, trial, 0), 0
    for each in observer.recorder.observables:
        if each.name.startswith("contact"):
            above, below = (fock_space(changed(system, each.name, x)).matrix for x in (1e-5, -1e-5))
            slope = vector @ (above - below) @ vector / 2e-5
            assert total[place, 1] == pytest.approx(-300 * slope, rel=1e-6)
        place += each.components
    assert total[0, 0] == pytest.approx(vector @ fock_space(system).matrix @ vector)


@pytest.mark.parametrize("name", CASES)
def test_they_agree_with_the_exact_eigenvector(name):
    system, sector = CASES[name]
    assert_agrees(system, sector, make_plan(system, sector, observables=True), 1600)


@pytest.mark.long
@pytest.mark.parametrize("name", LONG_CASES)
def test_they_agree_in_long_runs(name):
    system, sector = LONG_CASES[name]
    assert_agrees(system, sector, make_plan(system, sector, observables=True), 2000)


def test_they_leave_the_chain_alone():
    system, sector = LONG_CASES["two Lambdas"]
    plan = make_plan(system, sector, observables=True, time_steps=20)
    watched, blind = (
        auxiliary_field.make_sampler(system, x) for x in (plan, replace(plan, observables=()))
    )
    start = watched.start(np.random.SeedSequence(1))
    (end, rows), (blind_end, blind_rows) = (each.advance(start, 5) for each in (watched, blind))
    assert rows.shape == (5, plan.channels, 2)
    assert np.array_equal(end, blind_end)
    assert np.array_equal(rows[:, :1], blind_rows)
