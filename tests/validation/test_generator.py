"""The random systems of `make validate` cover what the manual says, and are valid input."""

import numpy as np
import pytest

import ilmc_hpc as ilmc
from benchmarks.whole_runs.systems import random_input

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
    return any(each.key == key for each in system.contacts)


FEATURES = {
    "open shell": has_open_shell,
    "closed shell": lambda s: has_like_fermions(s) and not has_open_shell(s),
    "one free species": lambda s: s.bath.is_free_single_species,
    "several free species": lambda s: len(s.bath.particles) > 1 and not is_interacting(s),
    "four species": lambda s: len(s.bath.particles) == 4,
    "attracted": lambda s: any(each.bath_coupling < 0 for each in s.impurities),
    "repelled": lambda s: any(each.bath_coupling > 0 for each in s.impurities),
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
    "300 MeV": lambda s: any(each.mass == 3 for each in s.impurities),
    "1e6 MeV": lambda s: any(each.mass == 1e4 for each in s.impurities),
}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_comes_up_often(systems, name):
    assert sum(map(FEATURES[name], systems)) >= 10


def test_every_number_of_impurities_comes_up_in_every_dimension(systems):
    assert len({(each.lattice.dimensions, len(each.impurities)) for each in systems}) == 9


def test_a_third_have_like_fermions_in_an_interacting_bath(systems):
    assert 3 * sum(has_like_fermions(s) and is_interacting(s) for s in systems) >= len(systems)


def test_only_the_target_and_the_seed_are_chosen_for_the_program():
    for seed, keys in enumerate(INPUTS):
        assert keys == random_input(seed)
        assert {key for key in keys if key.startswith(("run.", "state."))} == {
            "run.seed",
            "run.target_error",
        }
        assert 0.02 <= keys["run.target_error"] <= 0.05
