"""The keys for a core's state, a twist and static impurities."""

import json
import math

import pytest
from pydantic import TypeAdapter

from ilmc_hpc import InputError, make_job, run, solve_exactly
from ilmc_hpc.job.separation import calculations_for
from ilmc_hpc.job.text import parse_document
from ilmc_hpc.model.system import Sector
from ilmc_hpc.storage.system_json import StoredSystem

RING = {
    "lattice": {"dimensions": 1, "size": 6},
    "impurities": {"count": 1, "bath_coupling": -0.2},
    "run.separation_energy": True,
}
EVERY_KEY = """
bath.twist = [0.5, 0, -0.25]
impurities = { mass = inf, separation = [3,0,-1] }
state.core = { level = 2, momentum = [-1,0,0], irrep = "b1" }
run.separation_energy = true
"""


def job_of(text):
    return make_job(parse_document(text).content)


def test_they_survive_the_resolved_input_and_the_stored_system():
    job, stored = job_of(EVERY_KEY), TypeAdapter(StoredSystem)
    (point,) = job.points
    system = point.tune()
    assert (system.bath.twist, system.separation) == ((0.5, 0, -0.25), (3, 0, -1))
    assert system.bath.core == Sector((-1, 0, 0), None, "B1", 2)
    assert [impurity.mass for impurity in system.impurities] == [math.inf] * 2
    assert job_of(job.text) == job
    assert make_job(json.loads(json.dumps(point.parameters, allow_nan=False))).points == job.points
    assert stored.validate_python(json.loads(json.dumps(stored.dump_python(system)))) == system


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"bath.twist": [0, 0, 0]}, {}),
        ({"bath.twist": [0.5] * 3}, {"bath.twist": 0.5}),
        ({"state.core": {"irrep": "lowest"}}, {}),
        (
            {"impurities": {"mass": "infinite", "separation": 3}},
            {"impurities": {"mass": ["infinity"] * 2, "separation": [3, 0, 0]}},
        ),
    ],
)
def test_two_spellings_are_one_point(one, other):
    first, second = (make_job(keys).points[0] for keys in (one, other))
    assert (first.identity, first.tune()) == (second.identity, second.tune())


def test_a_twist_with_two_equal_entries_keeps_the_third():
    assert make_job({"bath.twist": [0.5, 0, 0.5]}).points[0].identity["bath.twist"] == [0.5, 0, 0.5]


STATIC = {"impurities.mass": "infinite", "impurities.separation": 2}
WITH_CORE = {"run.separation_energy": True}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"state.core.irrep": "T1-"}, "state.core: .* Add run.separation_energy"),
        (WITH_CORE | {"state.core.level": 2, "bath.particles": 0}, "state.core: .* no bath"),
        (WITH_CORE | {"state.core": {"momentum": [1]}}, "state.core: .* does not fit"),
        (WITH_CORE | {"state.core": {"irrep": "B1"}}, "state.core: .* no irrep of Oh"),
        (WITH_CORE | {"state.core": {"exchange": 1}}, "Use one of: momentum, irrep, level"),
        (WITH_CORE | {"state.core": {"level": 0}}, "out of range"),
        (WITH_CORE | {"state.core": "T1-"}, "a table, such as"),
        ({"bath.twist": [0.5]}, "one entry an axis"),
        ({"bath.twist": [0, 0]}, "one entry an axis"),
        ({"bath.twist": 0.3, "state.irrep": "A1+"}, "no irrep of C3v, .* keep bath.twist"),
        ({"impurities.mass": "infinite"}, "Give impurities.separation"),
        ({"impurities.separation": 2}, "holds two static impurities"),
        (STATIC | {"impurities.count": 1}, "holds two static impurities"),
        (STATIC | {"impurities.mass": ["infinite", 900]}, "holds two static impurities"),
        (STATIC | {"impurities.separation": [1, 2]}, "one entry an axis"),
        (STATIC | {"impurities.separation": 1.5}, "not a whole number"),
        (STATIC | {"state.momentum": [1, 0, 0]}, "takes up any momentum"),
        (STATIC | {"state.exchange": 1}, "never change places"),
        (STATIC | {"state.irrep": "T1-"}, "no irrep of C4v, .* in place"),
        (STATIC | {"impurities.mutual_coupling": "unitary"}, "do not scatter"),
        (
            STATIC | {"impurities.separation": 10, "impurities.mutual_coupling": "hard-core"},
            "on one site",
        ),
        ({"bath.mass": "infinite"}, "bath.mass"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_job(keys).points[0].tune()


def test_a_scan_over_the_count_holds_two_apart_and_one_alone():
    points = make_job(STATIC | {"scan": {"impurities.count": [1, 2]}}).points
    assert [point.tune().separation for point in points] == [(), (2, 0, 0)]


def test_a_scan_over_cores():
    cores = ["lowest", {"momentum": [0]}, {"momentum": [[2], [3]]}, {"irrep": "A-", "level": 2}]
    job = make_job(RING | {"scan": {"state.core": cores}})
    for written in (job, make_job(RING | {"scan": {"state.core": cores[1:]}})):
        assert job_of(written.text) == written
    results = solve_exactly(job)
    one, two, three = (-300 * math.log(1 - n / 3 / 9.3892) for n in (0.5, 1.5, 2))
    assert [point.core.energy for point in results] == pytest.approx(
        [one, 2 * one, two, min(three, one + two), 2 * two]
    )
    for point in results:
        assert point.separation_energy.value == pytest.approx(point.core.energy - results[0].energy)
    with pytest.raises(InputError, match=r'state\.core: state\.irrep = "A\+" has no level'):
        solve_exactly(
            make_job(RING | {"state.core.irrep": "A+", "lattice": {"dimensions": 1, "size": 5}})
        )


def test_a_small_named_core_is_a_calculation_of_its_own():
    keys = WITH_CORE | {"bath": {"particles": [2, 1], "mutual_coupling": -0.1}}
    (point,) = make_job(keys | {"state.core": {"irrep": "T1-"}}).points
    own, core = calculations_for(point, point.tune())
    assert (own.quantity, core.quantity) == ("energy", "core")
    assert core.request(seed=0).sector == Sector((0, 0, 0), None, "T1-")


def test_points_that_name_different_cores_sample_their_own(tmp_path):
    cores = [{"momentum": [0]}, {"momentum": [2]}]
    job = make_job(RING | {"run.seed": 1, "run.target_error": 0.1, "scan": {"state.core": cores}})
    sampled = run(job, tmp_path / "cores.h5")
    for point, exact in zip(sampled, solve_exactly(job), strict=True):
        assert point.core.state == exact.core.state
        assert point.core.energy == pytest.approx(exact.core.energy, abs=1e-6)
    assert sampled.separation_covariance[0, 1] == 0
