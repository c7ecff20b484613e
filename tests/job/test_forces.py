"""The input keys of the kinetic term, the many-body contacts, the smearing and the charges."""

import pytest

from ilmc_hpc import InputError, make_job, run, solve_exactly
from ilmc_hpc.job.matching import dropped_point_message, stored_places
from ilmc_hpc.job.text import parse_document
from ilmc_hpc.model.lattice import HBAR_C
from ilmc_hpc.parallel.seeds import point_seed

NUCLEUS = {"bath.particles": [1, 1, 1, 1], "impurities.count": 0}


def point_of(keys):
    return make_job(keys).points[0]


@pytest.mark.parametrize(
    ("name", "written", "expected"),
    [
        ("three", "-1.4e-14 MeV^-5", -1.4e-4),
        ("three", "−14 GeV⁻⁵", -1.4e-4),
        ("three", "2 fm^5", 2 * (100 / HBAR_C) ** 5),
        ("three", "50 MeV fm^6", 0.5 * (100 / HBAR_C) ** 6),
        ("four", "-3e-19 MeV^-8", -3e-3),
        ("four", -0.25, -0.25),
    ],
)
def test_physical_units(name, written, expected):
    job = make_job(NUCLEUS | {f"bath.{name}_body_coupling": written})
    assert getattr(job.points[0].tune().bath, f"{name}_body_coupling") == pytest.approx(expected)
    assert make_job(parse_document(job.text).content) == job


def test_each_impurity_may_have_its_own_three_body_coupling():
    system = point_of({"impurities.three_body_coupling": [0.1, "2e-11 MeV^-5"]}).tune()
    assert [impurity.three_body_coupling for impurity in system.impurities] == pytest.approx(
        [0.1, 0.2]
    )
    assert not system.has_like_impurities


def test_a_scan_over_nuclei_takes_the_first_charges():
    scan = {"bath.particles": [[1, 1, 1], [1, 1, 1, 1]]}
    job = make_job({"bath.charges": [1, 0, 0, 1], "scan": scan})
    assert [point.tune().bath.charges for point in job.points] == [(1, 0, 0), (1, 0, 0, 1)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bath.kinetic": "improoved"}, 'Did you mean "improved"'),
        ({"bath.three_body_coupling": "1e-5 MeV^-2"}, r"not a unit of this value. Use MeV\^-5"),
        ({"bath.four_body_coupling": "unitary"}, r"cannot be tuned.*with its unit"),
        ({"impurities.three_body_coupling": [0.1]}, "the list has 1 entries"),
        ({"bath.charges": [1, 0]}, "has 2 entries, but bath.particles has 1"),
        ({"bath.c3": 0.1}, "Did you mean bath.three_body_coupling"),
        (NUCLEUS | {"run.separation_energy": True}, "nothing to separate"),
        (
            NUCLEUS | {"lattice.dimensions": 2, "bath.three_body_coupling": "1e-14 MeV^-5"},
            "only in three dimensions.*Give a number in lattice units",
        ),
    ],
)
def test_bad_input_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        make_job(keys)


def test_a_key_at_its_default_does_not_enter_the_seed():
    """So a key that a later version adds changes no seed."""
    identity = point_of({"lattice.size": 5, "impurities.three_body_coupling": [0, 0]}).identity
    assert point_seed(1, identity) == point_seed(1, {"lattice.size": 5}) != point_seed(1, {})


def test_a_resume_tells_a_new_force_from_its_absence():
    plain, rounded, forced = (
        point_of({"bath.three_body_coupling": coupling}).identity for coupling in (0, 5e-17, 0.1)
    )
    assert stored_places([forced, rounded], [plain]) == [None, 0]
    message = dropped_point_message("out.h5", plain, [forced], [None])
    assert "bath.three_body_coupling: 0.0 in the file, 0.1 in the input" in message


def test_only_sampling_needs_a_positive_field(tmp_path):
    force = {"mutual_coupling": -0.1, "three_body_coupling": 0.2}
    job = make_job(NUCLEUS | {"lattice": {"dimensions": 1, "size": 4}, "bath": force})
    assert solve_exactly(job)[0].energy < 0
    with pytest.raises(InputError, match=r"four_body_coupling = -0\.3934 or below"):
        run(job, tmp_path / "out.h5")
