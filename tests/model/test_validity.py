"""Physics that makes no sense is refused, in physical terms and with a remedy."""

import math
import re

import pytest
from support.systems import NUCLEON, make_system

from ilmc_hpc.model.problems import InputError
from ilmc_hpc.model.system import HARD_CORE, Sector
from ilmc_hpc.model.validity import check_sector, check_system

POLE = 3 * (1 - 1 / NUCLEON) ** 2  # W_s^2 / alpha
UNLIKE = ((11.0, -0.7), (4.0, -0.3))
# Without its check, the dominant eigenvalue of M would be negative here.
LIGHT_SEA = {"dimensions": 1, "size": 6, "particles": [4], "bath_mass": 0.6}
TOO_REPULSIVE = [
    (
        "bath.three_body_coupling",
        {"particles": [2, 2], "three_body_coupling": 15.0, "smearing": (0.1, 0)},
    ),
    ("bath.three_body_coupling", {"particles": [1, 1, 1], "three_body_coupling": 9.0}),
    (
        "bath.four_body_coupling",
        {"particles": [2, 2], "four_body_coupling": 60.0, "smearing": (0.4, 0)},
    ),
    ("impurities.three_body_coupling", {"particles": [1, 1], "impurities": [(NUCLEON, 0.0, 5.0)]}),
    ("impurities.bath_coupling", {"impurities": [(NUCLEON, 2.0)], "impurity_smearing": (0, 0.5)}),
]

REFUSED = [
    ({"kinetic": "improved", "inverse_time_step": 45.0}, "too coarse.*not die out.*97 MeV"),
    ({"impurity_smearing": (0.0, 1.5)}, "impurities.nonlocal_smearing = 1.5 would give"),
    ({"particles": [1, 1], "charges": (1,)}, "charges has 1 entries.*2 species"),
    ({"four_body_coupling": math.nan}, "four_body_coupling = nan is beyond any"),
    *((system, f"{key} is too repulsive.*negative weight") for key, system in TOO_REPULSIVE),
    ({"dimensions": 4}, "lattice.dimensions = 4 is not 1, 2 or 3"),
    ({"size": 2}, "lattice.size = 2 is too small.*3 or more"),
    ({"inverse_time_step": 0.0}, "lattice.inverse_time_step must be a positive"),
    ({"inverse_time_step": 30.0}, "inverse_time_step = 30 MeV is too coarse.*negative weight"),
    ({"inverse_time_step": 33.0}, "inverse_time_step = 33 MeV is too coarse.*not die out"),
    ({"inverse_time_step": 1e15}, "lost in rounding"),
    ({"bath_mass": -1.0}, "bath.mass must be a positive"),
    ({"impurities": [(math.nan, 0.0)]}, "impurities.mass must be a positive"),
    ({"impurities": [(0.5, 0.0)]}, "too coarse for impurities.mass of 50 MeV"),
    ({"impurities": UNLIKE * 2}, "impurities.count = 4 is not 0, 1 or 2"),
    ({"particles": [65]}, "more fermions than sites: 65 of one species on 64 sites.*Pauli"),
    ({"particles": [-1]}, "negative count"),
    ({"particles": [1] * 5}, "5 species. Give at most 4"),
    ({"particles": [0], "impurities": ()}, "the box is empty"),
    ({"mutual": POLE + 1e-9}, r'past the pole at 2.395.*"hard-core"'),
    ({"mutual": -math.inf}, "beyond any physical coupling"),
    ({"mutual": math.nan}, "beyond any physical coupling"),
    ({"mutual": -100.0, "same_site": "exponential"}, "enormous weight"),
    ({"impurities": [(NUCLEON, HARD_CORE)]}, "for impurities.mutual_coupling only"),
    ({"impurities": [(NUCLEON, 2.4)]}, "bath_coupling = 2.4 is at or past the pole at 2.395"),
    ({"impurities": [(NUCLEON, 2.0)], "particles": [1] * 4}, "too repulsive.*negative weight"),
    ({"particles": [1, 1], "bath_coupling": 0.1}, "repulsive.*imaginary.*sign problem"),
    ({"particles": [2], "bath_coupling": -9.0, "smearing": (-0.7, 0.0)}, "repels.*negative weight"),
    (LIGHT_SEA | {"impurities": [(60.0, 1.0)]}, "too coarse for 4 fermions.*bath_coupling"),
    (
        LIGHT_SEA | {"bath_coupling": -2.0, "smearing": (-0.15, 0.1)},
        "too coarse for 4 fermions.*local_smearing",
    ),
    ({"smearing": (1.5, 0.0)}, "bath.local_smearing = 1.5"),
    ({"smearing": (0.0, math.nan)}, "bath.nonlocal_smearing = nan"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED)
def test_refused_systems(changes, message):
    with pytest.raises(InputError, match=message):
        check_system(make_system(**changes))


@pytest.mark.parametrize("particles", [[1], [33], [64]])
def test_the_suggested_time_step_is_accepted(particles):
    with pytest.raises(InputError) as refusal:
        check_system(make_system(particles=particles, inverse_time_step=20.0))
    suggested = float(re.search(r"to (\S+) MeV or more", str(refusal.value))[1])
    assert suggested == 64
    check_system(make_system(particles=particles, inverse_time_step=suggested))


@pytest.mark.parametrize(
    ("changes", "weight"),
    [
        ({"mutual": POLE - 3e-6}, 1e-6),
        ({"mutual": HARD_CORE}, 0.0),
        ({"particles": [33], "impurities": [(NUCLEON, 1.5)] * 2}, POLE / 3),
        ({"mutual": 10 * POLE, "same_site": "exponential"}, POLE / 3 * math.exp(-10)),
    ],
)
def test_strong_repulsion_is_accepted_while_its_weight_is_not_negative(changes, weight):
    system = make_system(**changes)
    check_system(system)
    assert system.same_site_step()[0] == pytest.approx(weight)


@pytest.mark.parametrize(
    ("changes", "sector", "message"),
    [
        ({}, Sector((0, 0)), r"does not fit lattice.dimensions = 3.*\[0, 0, 0\]"),
        ({}, Sector(exchange=0), "not a parity"),
        ({"impurities": UNLIKE}, Sector(exchange=1), "two like impurities.*differ in"),
        ({"impurities": UNLIKE[:1]}, Sector(exchange=-1), "impurities.count is 1"),
        (
            {"dimensions": 1, "particles": [4], "impurities": ()},
            Sector((0,)),
            r"fill every site, so the total momentum is \[2\]",
        ),
    ],
)
def test_refused_sectors(changes, sector, message):
    with pytest.raises(InputError, match=message):
        check_sector(make_system(**changes), sector)
