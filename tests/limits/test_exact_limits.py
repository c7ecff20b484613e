"""Limits from exact members, against values that are known otherwise."""

import csv
import io
import json
import math

import pytest
from support.known_limits import CONTINUUM, POLARON, SIZE, STEP, mcguire, solved

import ilmc_hpc as ilmc

BOX = {SIZE: "infinite"}
DIMER = BOX | {"impurities.count": 1, "bath.particles": 1}
DIMER |= {"impurities.bath_coupling": {"dimer_energy": -3.0}}
RING = {"lattice.dimensions": 1, "state.momentum": [0], "impurities.count": 1}
ONE_E_F = {"impurities.bath_coupling": {"dimer_energy": "-1 E_F"}}


def assert_agrees(value, error, known, target):
    assert error <= target
    assert abs(value - known) <= 3 * error + 1e-6


@pytest.mark.parametrize(
    ("settings", "known"),
    [
        ({"impurities.mutual_coupling": 0.2}, -5.94016),
        (
            {STEP: "infinite"}
            | dict.fromkeys(("impurities.bath_coupling", "impurities.mutual_coupling"), "unitary"),
            -37.731709,
        ),
    ],
)
def test_a_trimer_in_infinite_volume(settings, known):
    point = solved(BOX | {"bath.particles": 1, "run.target_error": 0.002} | settings)
    assert_agrees(point.energy, point.error + 1e-5, known, 0.00201)
    assert not point.warnings


def test_a_tighter_target_takes_larger_boxes():
    loose, tight = (solved(DIMER | {"run.target_error": target}) for target in (0.1, 1e-5))
    assert_agrees(tight.energy, tight.error, -3, 1e-5)
    assert tight.system.lattice.size > loose.system.lattice.size


@pytest.mark.parametrize(
    ("settings", "threshold"),
    [
        ({"impurities.bath_coupling": {"scattering_length": -5.0}}, 0),
        ({"impurities.bath_coupling": 0.2}, 0),
        ({"state.irrep": "A1+", "state.level": 2}, 0),
        ({"bath.particles": 2, "lattice.dimensions": 1, "impurities.mass": 2000.0}, -3),
    ],
)
def test_an_unbound_state_has_its_threshold_and_says_so(settings, threshold):
    point = solved(DIMER | settings)
    assert point.energy == pytest.approx(threshold, abs=1e-6)
    assert point.error <= 0.02
    assert point.warning_codes == ["unbound"]


def test_an_impurity_that_leaves_its_core_has_no_separation_energy():
    core = {"bath.particles": [1, 1], "bath.mutual_coupling": {"dimer_energy": -6.0}}
    point = solved(DIMER | core | {"impurities.bath_coupling": 0.1, "run.separation_energy": True})
    assert point.separation_energy.value == 0
    assert point.warning_codes == ["unbound"]
    assert point.energy == pytest.approx(-6)


def test_a_shallow_core_does_not_slow_the_separation_energy_of_a_deep_state():
    core = {"bath.particles": [1, 1], "bath.mutual_coupling": {"dimer_energy": -0.2}}
    point = solved(DIMER | core | {"run.separation_energy": True})
    known = -0.2 - solved(DIMER | core | {SIZE: 16}).energy
    assert_agrees(point.separation_energy.value, point.separation_energy.error, known, 0.02)
    assert point.system.lattice.size <= 12


def test_a_separation_energy_whose_shifts_cancel_does_not_pass_for_converged():
    """Boxes of 12 and 14 agree to 1e-6 MeV, about a maximum that is 3e-4 above the limit."""
    core = {"bath.particles": [1, 1, 1], "bath.mutual_coupling": {"dimer_energy": -1.446327}}
    impurity = {
        "impurities.mass": 1206.4417,
        "impurities.bath_coupling": {"dimer_energy": -0.229937},
    }
    settings = BOX | RING | core | impurity | {"run.separation_energy": True}
    found, known = (solved(settings | size).separation_energy for size in ({}, {SIZE: 30}))
    assert_agrees(found.value, found.error, known.value, 0.02)


def test_observables_meet_their_own_target():
    measured = DIMER | {"run.observables": True}
    limit, large = solved(measured | {"run.observable_error": "1%"}), solved(measured | {SIZE: 30})
    for name in ("rms_radius.impurities", "contact.impurities.bath_coupling", "effective_mass"):
        found, known = limit.observables[name], large.observables[name].value
        assert_agrees(found.value, found.error, known, 0.01 * known)
    with pytest.raises(KeyError, match="only its finite points"):
        limit.observables["bath_density"]


def test_the_hubbard_dimer_is_in_t():
    hubbard = {"run.energy_unit": "t", "impurities.bath_coupling": "-4 t", STEP: "infinite"}
    point = solved(DIMER | RING | hubbard | {"run.separation_energy": True})
    assert_agrees(point.energy, point.error, -math.sqrt(32), 0.01)
    assert point.separation_energy.value == pytest.approx(-2 - point.energy)
    assert "MeV" not in str(point) + "".join(point.details())


def test_the_continuum_of_a_ring_is_that_of_the_bethe_ansatz():
    settings = CONTINUUM | RING | ONE_E_F | {"bath.particles": 3}
    point = solved(settings)
    fine = ilmc.make_job(settings | {SIZE: 4001, STEP: "infinite"}).points[0]
    known = fine.units.total(ilmc.bethe_energy(fine.tune()))
    assert_agrees(point.energy, point.error, known, 0.005)
    assert point.polaron.sea_energy == pytest.approx(8 / 9)
    assert point.couplings["impurities.bath_coupling"] is None


def test_the_unitary_pair_in_the_continuum():
    pair = {"bath.particles": [1, 1], "impurities.count": 0, "bath.mutual_coupling": "unitary"}
    point = solved(CONTINUUM | pair | {"run.target_error": 2e-4})
    known = -0.095900719 * 2 * (2 * math.pi) ** 2 / (6 * math.pi**2) ** (2 / 3)
    assert_agrees(point.energy, point.error, known, 2e-4)


@pytest.fixture(scope="module")
def polarons():
    scan = {"scan.impurities.bath_coupling": {"dimer_energy": ["-1 E_F", "-0.5 E_F"]}}
    return ilmc.solve_exactly(ilmc.make_job(POLARON | RING | scan | {"run.target_error": 0.015}))


def test_an_infinite_sea_has_mcguires_shift_and_no_energy(polarons):
    for point, binding in zip(polarons, (1, 0.5), strict=True):
        shift = mcguire(math.sqrt(binding / 2))
        assert_agrees(point.polaron.shift, point.polaron.error, shift, 0.015)
        assert point.energy is None
        assert "polaron shift" in str(point)


def test_the_json_and_the_csv_have_both_parts_of_the_error(polarons):
    point = json.loads(polarons.to_json())["points"][0]
    limit = point["limit"]
    assert point["energy"] is point["polaron"]["sea_energy"] is None
    assert limit["value"] == point["polaron"]["shift"]
    assert (limit["statistical_error"], limit["systematic_error"]) == (0, point["polaron"]["error"])
    assert "1/N" in limit["form"]
    assert {member["parameters"]["bath.particles"] for member in limit["points"]} >= {3, 5, 7}
    row = next(csv.DictReader(io.StringIO(polarons.to_csv())))
    assert float(row["limit.systematic_error"]) == limit["systematic_error"]


def test_the_figures_show_the_points_with_their_curve(polarons):
    figure = ilmc.draw(polarons, 0)
    assert len(figure.axes) == 2
    for axes in figure.axes:
        curve, points = axes.lines[0], axes.containers[0].lines[0]
        assert curve.get_xydata()[0].tolist() == [0, polarons[0].polaron.shift]
        assert len(points.get_xdata()) == len(polarons[0].members)
    assert [axes.get_ylabel() for axes in ilmc.draw(polarons).axes] == ["polaron shift / $E_F$"]
    with pytest.raises(ilmc.InputError, match="no worldlines"):
        ilmc.draw(polarons, 0, worldlines=True)


def test_a_target_beyond_the_solver_ends_with_the_error_that_it_has():
    settings = {"bath.particles": 1, "impurities.mutual_coupling": 0.2, "run.max_time": "0.3 s"}
    point = solved(BOX | settings | {"run.target_error": 1e-6})
    assert point.warning_codes == ["target-out-of-reach"]
    assert abs(point.energy + 5.94016) < 3 * point.error < 1
