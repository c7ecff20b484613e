"""The random systems of `make validate` cover what the manual says, and are valid input."""

from collections import Counter

import numpy as np
import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.systems import family_of, random_input
from benchmarks.whole_runs.twists import random_twist_input
from ilmc_hpc.job.separation import calculations_for
from ilmc_hpc.sampling.auxiliary_field import hubbard_stratonovich
from ilmc_hpc.sampling.method import method_for

INPUTS = [random_input(seed) for seed in range(300)]


@pytest.fixture(scope="module")
def systems():
    return [ilmc.make_job(keys).points[0].tune_for_sampling() for keys in INPUTS]


def has_open_shell(system):
    levels = np.sort(system.bath_dispersion.factors, axis=None)[::-1]
    return any(np.isclose(levels[n - 1], levels[n]) for n in system.bath.particles)


def has_like_fermions(system):
    return max(system.bath.particles) > 1


def is_interacting(system):
    return system.bath.mutual_coupling < 0 and not system.bath.is_free_single_species


def acts(system, key):
    return any(contact.key == key for contact in system.contacts)


FEATURES = {
    "open shell": has_open_shell,
    "closed shell": lambda s: has_like_fermions(s) and not has_open_shell(s),
    "one free species": lambda s: s.bath.is_free_single_species,
    "several free species": lambda s: len(s.bath.particles) > 1 and not is_interacting(s),
    "four species": lambda s: len(s.bath.particles) == 4,
    "attracted": lambda s: any(impurity.bath_coupling < 0 for impurity in s.impurities),
    "repelled": lambda s: any(impurity.bath_coupling > 0 for impurity in s.impurities),
    "C_II < 0": lambda s: s.mutual_coupling < 0,
    "C_II > 0": lambda s: s.mutual_coupling > 0 and not s.has_hard_core,
    "hard core": lambda s: s.has_hard_core,
    "like impurities": lambda s: s.has_like_impurities,
    "unlike impurities": lambda s: len(s.impurities) == 2 and not s.has_like_impurities,
    "local smearing": lambda s: s.bath.local_smearing > 0,
    "non-local smearing": lambda s: s.bath.nonlocal_smearing > 0,
    "improved": lambda s: s.bath.kinetic == "improved",
    "C3": lambda s: acts(s, "bath.three_body_coupling"),
    "C4": lambda s: acts(s, "bath.four_body_coupling"),
    "C_IBB": lambda s: acts(s, "impurities.three_body_coupling"),
    "impurity, local smearing": lambda s: s.impurity_smearing.local > 0,
    "impurity, non-local smearing": lambda s: s.impurity_smearing.non_local > 0,
    "charges": lambda s: s.bath.charges is not None,
    "ten fermions": lambda s: s.bath.total == 10,
    "nine or ten fermions, worldlines": lambda s: s.bath.total > 8 and s.suits_worldlines,
    "induced forces": lambda s: (
        acts(s, "bath.three_body_coupling")
        and s.bath.local_smearing > 0
        and hubbard_stratonovich.crowding(s) > 4
    ),
    "large box": lambda s: s.lattice.dimensions == 3 and s.lattice.size > 6,
    "300 MeV": lambda s: any(impurity.mass == 3 for impurity in s.impurities),
    "1e6 MeV": lambda s: any(impurity.mass == 1e4 for impurity in s.impurities),
}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_comes_up_often(systems, name):
    assert sum(map(FEATURES[name], systems)) >= 10


def test_every_number_of_impurities_comes_up_in_every_dimension(systems):
    assert len({(s.lattice.dimensions, len(s.impurities)) for s in systems}) == 9


def test_a_third_have_like_fermions_in_an_interacting_bath(systems):
    assert 3 * sum(has_like_fermions(s) and is_interacting(s) for s in systems) >= len(systems)


def test_three_bodies_reach_a_box_of_twelve():
    inputs = [random_input(seed) for seed in range(1000) if family_of(seed) == "large-box"]
    assert {keys["lattice.size"] for keys in inputs} == set(range(7, 13))
    assert {sum(keys["bath.particles"]) + keys["impurities.count"] for keys in inputs} == {3}


@pytest.mark.parametrize("suits_worldlines", [True, False])
@pytest.mark.parametrize("key", ["run.observables", "run.separation_energy", "bath.charges"])
def test_each_method_is_often_asked_for_each_result(systems, key, suits_worldlines):
    pairs = zip(INPUTS, systems, strict=True)
    assert sum(key in keys and s.suits_worldlines == suits_worldlines for keys, s in pairs) >= 15


def test_each_route_to_a_separation_energy_comes_up_often(systems):
    routes = Counter()
    for keys, system in zip(INPUTS, systems, strict=True):
        if "run.separation_energy" in keys:
            own, core = calculations_for(ilmc.make_job(keys).points[0], system)
            routes["difference" if core else "free" if own.quantity == "energy" else "direct"] += 1
    assert min(routes[route] for route in ("difference", "free", "direct")) >= 15


def test_the_program_keeps_its_default_settings():
    chosen = {key for keys in INPUTS for key in keys if key.startswith(("run.", "state."))}
    assert chosen == {"run.seed", "run.observables", "run.separation_energy"}


def test_a_seed_fixes_its_system():
    assert [random_input(seed) for seed in range(30)] == INPUTS[:30]


def test_twists_and_static_impurities_come_up_with_each_method():
    seen = Counter()
    for keys in map(random_twist_input, range(300)):
        system = ilmc.make_job(keys).points[0].tune_for_sampling()
        name = method_for(system).NAME
        seen[name, "twist"] += bool(system.bath.twist)
        seen[name, "static"] += system.has_static_impurity
        seen["any twist"] += any(2 * twist % 1 for twist in system.bath.twist)
        seen["separation"] += bool(system.separation)
        seen["state"] += any(key.startswith("state.") for key in keys)
    assert len(seen) == 9
    assert min(seen.values()) >= 5
