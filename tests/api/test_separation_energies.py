"""Separation and Coulomb energies from the real solver and samplers, as a user gets them."""

import csv
import json

import pytest
from support.systems import REFERENCES

import ilmc_hpc as ilmc
from ilmc_hpc.display.reports import results_text

ASKED = {"run.separation_energy": True, "run.seed": 21}
HYPERNUCLEI = [case for case in REFERENCES["richer_forces"] if "separation_energy" in case]
CHAIN = {"lattice.dimensions": 1, "lattice.size": 6, "impurities.bath_coupling": -0.05}
OPEN_SHELL = CHAIN | {"bath.particles": [2, 1], "bath.mutual_coupling": -0.1}


def assert_agrees(point, expected):
    found = point.separation_energy
    assert (point.finished, point.warnings) == (True, ())
    assert found.error <= point.parameters["run.target_error"]
    assert abs(found.value - expected) < min(3.5 * found.error + 1e-6, 0.03)


def test_the_exact_solver_prints_the_reference():
    reference = HYPERNUCLEI[0]
    job = ilmc.make_job(reference["input"], ASKED)
    (point,) = json.loads(ilmc.solve_exactly(job).to_json())["points"]
    expected = {"value": reference["separation_energy"], "error": 0}
    assert point["separation_energy"] == pytest.approx(expected, abs=2e-6)
    assert point["coulomb_energy"] is None


def test_the_coulomb_energy_is_in_every_output_and_no_part_of_the_energy():
    reference = next(
        case for case in REFERENCES["richer_forces"] if "three nucleons" in case["name"]
    )
    results = ilmc.solve_exactly(ilmc.make_job(reference["input"]))
    (point,) = json.loads(results.to_json())["points"]
    expected = {"value": reference["coulomb_energy"], "error": 0}
    assert point["coulomb_energy"] == pytest.approx(expected, abs=2e-6)
    assert point["energy"] == pytest.approx(reference["energy"], abs=2e-6)
    (row,) = csv.DictReader(results.to_csv().splitlines())
    assert float(row["coulomb_energy"]) == point["coulomb_energy"]["value"]
    for text in (results_text(results), results._repr_html_()):
        assert text.count(f"{reference['coulomb_energy']:.6f}") == 1


def test_impurities_alone_are_separated_from_nothing():
    settings = {"lattice.size": 4, "bath.particles": 0, "impurities.mutual_coupling": -0.4}
    (point,) = ilmc.solve_exactly(ilmc.make_job(settings | ASKED))
    assert point.separation_energy.value == -point.energy > 0


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(CHAIN | {"impurities.count": 1}, id="worldlines"),
        pytest.param(OPEN_SHELL | {"impurities.count": 1, "state.momentum": [2]}, id="fields"),
        pytest.param(CHAIN, id="worldlines, two impurities", marks=pytest.mark.long),
        pytest.param(OPEN_SHELL, id="fields, two impurities", marks=pytest.mark.long),
    ],
)
def test_an_open_shell_is_compared_with_its_own_lowest_sector(settings, tmp_path):
    job = ilmc.make_job(settings | ASKED)
    (exact,), (point,) = ilmc.solve_exactly(job), ilmc.run(job, tmp_path / "out.h5")
    assert exact.core.state.momentum == (1,)
    assert_agrees(point, exact.separation_energy.value)


@pytest.mark.long
@pytest.mark.parametrize("reference", HYPERNUCLEI, ids=lambda case: case["name"])
def test_a_hypernucleus_meets_its_reference(reference, tmp_path):
    job = ilmc.make_job(reference["input"], ASKED | {"run.target_error": 0.01})
    assert_agrees(ilmc.run(job, tmp_path / "out.h5")[0], reference["separation_energy"])
