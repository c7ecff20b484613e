"""Inputs that refer to the bath's mass, hopping or Fermi sea, and scans that list their points."""

import math
import tomllib

import pytest

from ilmc_hpc import InputError, make_job, read_job
from ilmc_hpc.job.couplings import number_in, with_number
from ilmc_hpc.job.expansion import stored_point

HBAR_C, MASS = 197.3269804, 938.92
HOPPING = 100**2 / (2 * MASS)
SEA = {"lattice.size": 6, "bath.particles": 7, "impurities.count": 1}
FERMI_MOMENTUM = 100 * (6 * math.pi**2 * 7 / 6**3) ** (1 / 3)  # MeV
FERMI_ENERGY = FERMI_MOMENTUM**2 / (2 * MASS)
LISTED = "scan.lattice.size, bath.particles"


def point_of(settings):
    (point,) = make_job(SEA | settings).points
    return point


def scanned(job):
    return [[point.parameters[key] for key in job.scan_keys] for point in job.points]


@pytest.mark.parametrize(
    ("key", "relative", "absolute"),
    [
        ("impurities.mass", {"ratio": 6.64}, 6.64 * MASS),
        ("impurities.mass", [{"Ratio": "2"}], 2 * MASS),
        ("impurities.bath_coupling", {"inverse_kF_a": 0}, "unitary"),
        (
            "impurities.bath_coupling",
            {"inverse_kf_a": -2},
            {"scattering_length": -HBAR_C / FERMI_MOMENTUM / 2},
        ),
        ("impurities.bath_coupling", {"dimer_energy": "-2EF"}, {"dimer_energy": -2 * FERMI_ENERGY}),
        ("impurities.bath_coupling", {"dimer_energy": "-1 t"}, {"dimer_energy": -HOPPING}),
        (
            "impurities.bath_coupling",
            {"trimer_energy": "-2 t", "size": 5},
            {"trimer_energy": -2 * HOPPING, "size": 5},
        ),
        ("impurities.bath_coupling", "−4 t", -4 * HOPPING / 100),
        ("lattice.inverse_time_step", "80 t", 80 * HOPPING),
        ("lattice.inverse_time_step", "80 E_F", 80 * FERMI_ENERGY),
    ],
)
def test_a_relative_form_gives_the_system_of_its_absolute_one(key, relative, absolute):
    point = point_of({key: relative})
    ours, theirs = point.tune(), point_of({key: absolute}).tune()
    assert vars(ours.lattice) == pytest.approx(vars(theirs.lattice), rel=1e-12)
    assert vars(ours.impurities[0]) == pytest.approx(vars(theirs.impurities[0]), rel=1e-9)
    assert stored_point(point.parameters) == point


def test_every_coupling_can_be_given_in_t():
    keys = [
        *(f"bath.{name}_coupling" for name in ("mutual", "three_body", "four_body")),
        *(f"impurities.{name}_coupling" for name in ("bath", "three_body", "mutual")),
    ]
    settings = {"bath.particles": [1, 1, 1, 1], "impurities.count": 2}
    system = point_of(settings | dict.fromkeys(keys, "-0.5 t")).tune()
    assert [contact.coupling for contact in system.all_contacts] == pytest.approx(
        [-0.5 * HOPPING / 100] * 8
    )


def test_the_largest_species_sets_the_fermi_energy():
    point = point_of({"bath.particles": [2, 7], "run.energy_unit": "e_f"})
    assert point.units.mev == pytest.approx(FERMI_ENERGY)
    assert point.units.fm == pytest.approx(HBAR_C / FERMI_MOMENTUM)


@pytest.mark.parametrize(
    ("unit", "target", "mev"),
    [
        ("MeV", None, 0.02),
        ("E_F", None, 0.005 * FERMI_ENERGY),
        ("t", None, 0.01 * HOPPING),
        ("E_F", 0.1, 0.1 * FERMI_ENERGY),
        ("E_F", "30 keV", 0.03),
        ("E_F", "0.1 t", 0.1 * HOPPING),
        ("MeV", "0.1 E_F", 0.1 * FERMI_ENERGY),
    ],
)
def test_the_target_is_in_the_unit_unless_it_names_another(unit, target, mev):
    job = make_job(SEA | {"run.energy_unit": unit, "run.target_error": target})
    assert job.points[0].target_in_mev == pytest.approx(mev)
    assert make_job(tomllib.loads(job.text)) == job


@pytest.mark.parametrize(
    ("key", "written", "second"),
    [
        ("mass", {"ratio": {"from": 1, "to": 3, "count": 3}}, {"ratio": 2.0}),
        ("bath_coupling", {"inverse_kf_a": {"from": -1, "to": 1, "step": 1}}, {"inverse_kf_a": 0}),
        ("bath_coupling", {"from": "-4 t", "to": "0 t", "step": "2 t"}, "-2.0 t"),
        (
            "bath_coupling",
            {"dimer_energy": {"from": "-3 E_F", "to": "-1 E_F", "count": 3}},
            {"dimer_energy": "-2.0 E_F"},
        ),
    ],
)
def test_ranges_scan_each_form(key, written, second):
    job = make_job(SEA | {f"scan.impurities.{key}": written})
    first, middle, _ = (value for (value,) in scanned(job))
    assert middle == second == with_number(first, number_in(second).value)
    assert make_job(tomllib.loads(job.text)) == job


def test_listed_points_combine_with_other_scans_and_come_back_from_the_text(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        "[scan]\n"
        '"Lattice.Size ,bath.particles" = [[6,7], [8, [2, 1]]]\n'
        '"impurities.mass.ratio, impurities.bath_coupling" = [[2, -4 t], [3, unitary]]\n'
        '"impurities.count" = [1]\n'
    )
    job = read_job(path)
    assert scanned(job) == [
        [*box, *impurity, 1]
        for box in ([6, 7], [8, [2, 1]])
        for impurity in ([{"ratio": 2}, "-4.0 t"], [{"ratio": 3}, "unitary"])
    ]
    path.write_text(job.text)
    assert read_job(path) == job


@pytest.mark.parametrize(
    ("overrides", "keys", "points"),
    [
        (["lattice.size=5"], ["bath.particles"], [[7], [19]]),
        (["lattice.size=5", "bath.particles=1"], [], [[]]),
        (["scan.bath.particles=[1]"], ["lattice.size", "bath.particles"], [[6, 1], [8, 1], [9, 1]]),
        (
            ["scan.bath.particles,lattice.size=[[1,4]]"],
            ["bath.particles", "lattice.size"],
            [[1, 4]],
        ),
        (
            ['scan."lattice.size, bath.particles"=[[4,1]]'],
            ["lattice.size", "bath.particles"],
            [[4, 1]],
        ),
    ],
)
def test_an_override_takes_its_keys_out_of_the_list(overrides, keys, points):
    job = make_job({LISTED: [[6, 7], [8, 19], [9, 19]]}, overrides)
    assert (list(job.scan_keys), scanned(job)) == (keys, points)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bath.particles": 0, "run.energy_unit": "E_F"}, "run.energy_unit: .*no Fermi sea"),
        ({"bath.particles": 0, "run.target_error": "1 E_F"}, "run.target_error: .*no Fermi sea"),
        (
            {"bath.particles": 0, "impurities.bath_coupling": {"inverse_kf_a": 1}},
            "impurities.bath_coupling: .*no Fermi sea",
        ),
        (
            {"lattice.dimensions": 2, "impurities.bath_coupling": {"inverse_kf_a": 1}},
            "only in three dimensions.*dimer_energy",
        ),
        ({"impurities.bath_coupling": "-2 E_F"}, 'Did you mean { dimer_energy = "-2 E_F" }'),
        ({"impurities.mass": {"ratio": 0}}, "not positive"),
        ({"impurities.mass": {"ration": 2}}, "ratio = 6.64"),
        ({"run.energy_unit": "eV"}, 'is not "MeV" or "E_F" or "t"'),
        (
            {
                "lattice.size": "infinite",
                "impurities.bath_coupling": "unitary",
                "run.energy_unit": "E_F",
                "run.target_error": "0.02 MeV",
            },
            "run.target_error: .*differs from box to box",
        ),
        ({LISTED: [6, 7]}, "6 is not a point"),
        ({LISTED: [[6, 7], [8]]}, r"\[8\] is not a point"),
        ({LISTED: []}, "lists no points"),
        ({LISTED: [[6, 7], [6, 7]]}, "comes twice"),
        ({LISTED: [[6, -1]]}, "bath.particles: -1 is out of range"),
        ({LISTED: [[6, 7]], "scan.lattice.size": [4]}, "lattice.size is in another scan too"),
        ({"scan.lattice.size, bath.particle": [[6, 7]]}, "Did you mean bath.particles"),
        ({"scan.lattice.size, lattice.size": [[6, 7]]}, "named twice"),
        ({"scan.lattice.size, run.seed": [[6, 7]]}, "run.seed: .*cannot be scanned"),
        ({"lattice.size, bath.particles": [[6, 7]]}, r"Put it in \[scan\]"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        make_job(SEA | settings)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lattice.size, bath.particles = [[6, 7]]", "line 2: .*one pair of quotation marks"),
        ('"lattice.size", "bath.particles" = [[6, 7]]', "line 2: .*one pair of quotation marks"),
        ('"lattice.size, bath.particles" = [[2, 7]]', "line 2: .*lattice.size: 2 is out of range"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(tmp_path, line, message):
    (tmp_path / "job.toml").write_text(f"[scan]\n{line}\n")
    with pytest.raises(InputError, match=message):
        read_job(tmp_path / "job.toml")
