"""Tuning with the kinetic term and the smearing in force, and what can be sampled."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from support.fock_space import FockSpace
from support.systems import make_system

from ilmc_hpc import InputError, make_job, read_job
from ilmc_hpc.exact import solve
from ilmc_hpc.model.clusters import lowest_cluster_weight
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.model.luescher import p_cot_delta
from ilmc_hpc.model.positive_field import check_positive_field
from ilmc_hpc.model.system import Sector

IMPROVED = {"bath.kinetic": "improved"}
SMEARED = {"bath.local_smearing": 0.08, "bath.nonlocal_smearing": 0.1}
FELT = {"impurities.local_smearing": 0.06, "impurities.nonlocal_smearing": 0.08}
IN_BATH = {"bath.particles": [1, 1], "impurities.count": 0}
WITH_IMPURITY = {"bath.particles": 1, "impurities.count": 1, "impurities.mass": 1115.683}
PAIRS = {
    "bath, improved and smeared": ("bath.mutual_coupling", IN_BATH | IMPROVED | SMEARED),
    "impurity, improved": ("impurities.bath_coupling", WITH_IMPURITY | IMPROVED | SMEARED),
    "impurity, smeared": ("impurities.bath_coupling", WITH_IMPURITY | FELT),
}


def energy(keys, dimensions, size):
    box = {"lattice.dimensions": dimensions, "lattice.size": size}
    return solve(make_job(keys | box).points[0].tune(), Sector((0,) * dimensions)).energy


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(("dimensions", "size"), [(1, 61), (2, 30), (3, 18)])
def test_dimer_energy(pair, dimensions, size):
    key, keys = PAIRS[pair]
    found = energy(keys | {key: {"dimer_energy": -30.0}}, dimensions, size)
    assert found == pytest.approx(-30.0, abs=1e-6)


@pytest.mark.parametrize("pair", PAIRS)
def test_scattering_length_by_lueschers_formula(pair):
    key, keys = PAIRS[pair]
    reduced_mass = 1 / (1 / 938.92 + 1 / keys.get("impurities.mass", 938.92))
    terms, phases = [], []
    for size in (14, 17, 20):
        level = energy(keys | {key: {"scattering_length": -5.0}}, 3, size)
        phases.append(p_cot_delta(level, reduced_mass, size * HBAR_C / 100))
        terms.append([1, level, size**-3])
    assert np.linalg.solve(terms, phases)[0] == pytest.approx(1 / 5, rel=1e-3)


BOXES = pytest.mark.parametrize(("dimensions", "size"), [(1, 12), (2, 5), (3, 4)])


@BOXES
@pytest.mark.parametrize(
    "keys",
    [
        IMPROVED | {"bath.three_body_coupling": 0.3},
        IMPROVED | SMEARED | {"bath.three_body_coupling": 0.1},
        {"bath.nonlocal_smearing": 0.1, "bath.three_body_coupling": -0.02},
    ],
)
def test_a_trimer_of_the_bath_feels_the_three_body_contact(keys, dimensions, size):
    target = {"bath.mutual_coupling": {"trimer_energy": -8.482, "size": size}}
    keys = keys | target | IN_BATH | {"bath.particles": [1, 1, 1]}
    assert energy(keys, dimensions, size) == pytest.approx(-8.482, abs=1e-6)


@BOXES
@pytest.mark.parametrize("keys", [IMPROVED, IMPROVED | FELT])
def test_a_trimer_of_two_impurities_and_a_fermion(keys, dimensions, size):
    target = {"trimer_energy": -8.482, "size": size}
    keys = keys | {"impurities.bath_coupling": target, "impurities.mutual_coupling": target}
    assert energy(keys | {"bath.particles": 1}, dimensions, size) == pytest.approx(-8.482, abs=1e-6)


def test_a_trimer_that_the_three_body_contact_overbinds_is_refused():
    target = {"bath.mutual_coupling": {"trimer_energy": -1.0, "size": 4}}
    with pytest.raises(InputError, match="three-body contact alone binds"):
        make_job(target | {"bath.three_body_coupling": -5.0}).points[0].tune()


@pytest.mark.parametrize("same_site", ["exact", "exponential"])
def test_the_cluster_weight_is_the_least_diagonal_element(same_site):
    impurities = [(9.0, 0.3, 0.8), (5.0, -0.1, 1.1)]
    keys = {"bath_coupling": -0.1, "three_body_coupling": 1.5, "same_site": same_site}
    system = make_system(1, 3, [1, 1, 1], impurities, 0.4, **keys)
    least = FockSpace(system).matrix.diagonal().min()
    assert least < 0
    assert lowest_cluster_weight(system) == pytest.approx(least)


def bath_of(particles, c2, c3, c4, local=0.0):
    keys = {"three_body_coupling": c3, "four_body_coupling": c4, "smearing": (local, 0.0)}
    return make_system(3, 4, particles, (), bath_coupling=c2, **keys)


@pytest.mark.parametrize(
    "system",
    [
        bath_of([1, 1, 1], -0.1, 0.5, 0.5),  # the fourth cumulant is free
        bath_of([3, 3, 3], -0.1, 0.5, 0.5),
        bath_of([4], 0.0, 0.5, 0.5),  # like fermions feel none of it
        bath_of([1, 1, 1, 1], -0.3, math.sqrt(2 * 0.3**3 / 3), 0.0),  # a field of two values
    ],
)
def test_these_have_a_positive_field(system):
    assert check_positive_field(system) is None


@pytest.mark.parametrize(
    ("particles", "local", "couplings"),
    [
        ([1, 1, 1, 1], 0.0, (-0.1, 0.05, 0.0)),
        ([1, 1, 1, 1], 0.0, (-0.1, 0.0, 0.01)),
        ([2, 2], 0.1, (-0.1, -0.05, -0.001)),
        ([4], 0.1, (0.0, -0.05, 0.002)),
    ],
)
def test_each_remedy_for_a_field_that_is_not_positive_just_works(particles, local, couplings):
    given = dict(zip(("mutual", "three_body", "four_body"), couplings, strict=True))
    with pytest.raises(InputError, match="cannot be sampled") as refusal:
        check_positive_field(bath_of(particles, *couplings, local))
    advice = re.split("nearest|Give", str(refusal.value))[1]
    remedies = re.findall(r"bath\.(\w+)_coupling (?:=|of) ([-\d.e]*\d)", advice)
    assert remedies
    for name, value in remedies:
        check_positive_field(bath_of(particles, *(given | {name: float(value)}).values(), local))
        short = float(value) + math.copysign(2e-3 * float(value), given[name] - float(value))
        with pytest.raises(InputError):
            check_positive_field(bath_of(particles, *(given | {name: short}).values(), local))


def test_three_fermions_need_some_attraction():
    with pytest.raises(InputError, match=r"without an attractive.*mutual_coupling below 0"):
        check_positive_field(bath_of([1, 1, 1], 0.0, -0.1, 0.0))


@pytest.mark.parametrize(
    ("keys", "suits"),
    [
        ({"particles": [3], "bath_coupling": -0.2, "three_body_coupling": 0.1}, True),
        ({"particles": [2], "three_body_coupling": 0.1, "smearing": (0.1, 0)}, True),
        ({"particles": [3], "three_body_coupling": 0.1, "smearing": (0.1, 0)}, False),
        ({"particles": [2], "impurities": [(9.0, -0.3, 0.2)]}, True),
        ({"impurity_smearing": (0, 0.1)}, False),
        ({"kinetic": "improved"}, False),
        ({"kinetic": "improved", "particles": [0]}, True),
        ({"particles": [1, 1]}, False),
    ],
)
def test_which_systems_suit_worldlines(keys, suits):
    assert make_system(**keys).suits_worldlines == suits


@pytest.mark.long
def test_the_triton_gives_back_the_published_two_body_coupling():
    target = {"bath.mutual_coupling": {"trimer_energy": -8.482, "size": 20}}
    job = read_job(Path(__file__).parents[2] / "examples" / "su4-nuclei.toml", target)
    assert job.points[0].tune().bath.mutual_coupling / 150**2 == pytest.approx(-3.41e-7, abs=5e-10)
