import json

import numpy as np
import pytest
from support.fingerprints import fingerprint
from support.toy import toy_job

from ilmc_hpc import InputError, make_job, run
from ilmc_hpc.job.matching import dropped_point_message, stored_places

KEY = "impurities.mutual_coupling"


def identities(values, key=KEY, **others):
    return [point.identity for point in make_job({"scan": others | {key: values}}).points]


@pytest.mark.parametrize(
    ("stored", "wanted", "places"),
    [
        (np.linspace(-0.4, -0.1, 4), np.linspace(-0.5, -0.1, 5), [None, 0, 1, 2, 3]),
        ([0.0], np.arange(-0.3, 0.05, 0.1), [None, None, None, 0]),
        ([0.1, 0.3], np.array([0.3, 0.1], np.float32), [1, 0]),
        ([0.3], [0.1 + 0.2, 0.3], [None, 0]),
        ([0.3, 0.1 + 0.2], [0.1 + 0.2, 0.3], [1, 0]),
        ([0.5], [0.5 + 1e-9], [None]),
        ([1e-20], [2e-20], [None]),
        (["hard-core", 0.3], [0.1 + 0.2, "hard-core"], [1, 0]),
        ([{"dimer_energy": -0.3}], [-0.3, {"dimer_energy": -0.1 - 0.2}], [None, 0]),
        (["3e-5 MeV^-2"], [3e-5, f"{1e-5 + 2e-5} MeV^-2"], [None, 0]),
    ],
)
def test_only_rounding_is_forgiven(stored, wanted, places):
    assert stored_places(identities(wanted), identities(stored)) == places


def test_rounding_within_a_list_is_forgiven():
    stored, wanted = (identities([[900, mass]], "impurities.mass") for mass in (1e3, 1e3 + 2e-13))
    assert stored != wanted
    assert stored_places(wanted, stored) == [0]


@pytest.mark.parametrize(
    ("wanted", "named"),
    [
        ([-0.5, -0.21, -0.1], ["-0.21"]),
        (["hard-core", 0.2], ["0.2"]),
        ([-0.5, -0.3], ["-0.3", "-0.5"]),
    ],
)
def test_the_nearest_point_is_named(wanted, named):
    stored = identities([-0.2, -0.3], **{"lattice.size": [4]})
    points = identities(wanted, **{"lattice.size": [5, 4]})
    message = dropped_point_message("out.h5", stored[0], points, stored_places(points, stored))
    lines = [line for line in message.splitlines() if line.startswith("  ")]
    assert lines == [f"  {KEY}: -0.2 in the file, {value} in the input" for value in named]


def test_a_widened_scan_keeps_its_stored_points(toy, output):
    narrow, wide = list(np.linspace(-0.4, -0.1, 4)), list(np.linspace(-0.5, -0.1, 5))
    run(toy_job(narrow, chains=2, sweeps_per_chain=50), output)
    before = fingerprint(output)
    assert run(toy_job(wide, chains=2, sweeps_per_chain=50), output).finished
    after = fingerprint(output)
    new, *old = after
    assert (json.loads(new)["impurities.mutual_coupling"], old) == (-0.5, list(before))
    assert all(after[coupling] == before[coupling] for coupling in before)
    with pytest.raises(InputError, match=r"-0\.5 in the file, -0\.4 in the input"):
        run(toy_job(narrow), output)


@pytest.mark.parametrize(
    "settings",
    [
        {"bath.charges": [1, 0], "scan": {"bath.particles": [[1], [1, 1]]}},
        {"impurities.mass": [900, 700], "scan": {"impurities.count": [1, 2]}},
    ],
    ids=["charges", "masses"],
)
def test_a_scan_whose_points_use_part_of_a_list_resumes(settings, toy, output):
    job = make_job(toy_job(chains=2, sweeps_per_chain=50).points[0].parameters | settings)
    run(job, output)
    before = fingerprint(output)
    assert run(job, output).finished
    assert fingerprint(output) == before
