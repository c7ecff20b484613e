"""The quick form of every example script, and the inputs that have a known limit."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from support.systems import REFERENCES

import ilmc_hpc as ilmc

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def _examples_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


@pytest.fixture
def run_quick(tmp_path, monkeypatch):
    """Gives the study, and what the script found."""

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(tmp_path)])
        study = import_module("common").Study.from_command_line("")
        found = import_module(name).main(study)
        assert (tmp_path / "figure.png").stat().st_size > 5000
        assert "average signs" in (tmp_path / "report.txt").read_text()
        return study, found

    return run


def published(words):
    return next(source["value"] for source in REFERENCES["published"] if words in source["what"])


def assert_agrees(value, error, expected, bound):
    assert error < bound / 2
    assert abs(value - expected) < min(4 * error, bound)


def assert_exact(point, bound):
    exact = ilmc.solve_exactly(ilmc.make_job(point.parameters))[0].energy
    assert_agrees(point.energy, point.error, exact, bound)


def test_the_ring_has_the_energy_of_the_bethe_ansatz(tmp_path):
    smaller = {"lattice.size": 8, "bath.particles": 3, "run.target_error": 0.001, "run.seed": 1}
    job = ilmc.read_job(EXAMPLES / "polaron-ring.toml", smaller)
    (point,) = ilmc.run(job, tmp_path / "ring.h5")
    bethe = point.units.total(ilmc.bethe_energy(point.system))
    assert_agrees(point.energy, point.error, bethe, 0.003)


def test_the_2d_polaron_lies_just_below_its_variational_bound(run_quick):
    _, ((energies, errors), ansatz) = run_quick("polaron_2d")
    assert np.array_equal(run_quick("polaron_2d")[1][0], (energies, errors))  # resumed
    assert np.all(energies + 4 * errors < ansatz)
    assert np.all(energies > ansatz - 0.05)


@pytest.mark.long
def test_the_unitary_polaron_is_the_published_one(tmp_path):
    job = ilmc.read_job(EXAMPLES / "unitary-polaron.toml", {"run.seed": 1})
    found = ilmc.run(job, tmp_path / "polaron.h5")[0].polaron
    assert_agrees(found.shift, found.error, published("diagrammatic"), 0.02)


def test_heavy_impurities_bind_as_born_and_oppenheimer_say(run_quick):
    _, ((equal, heavy), _, (_, adiabatic)) = run_quick("induced_binding")
    assert heavy == pytest.approx(adiabatic, rel=0.1)
    assert abs(equal) < 0.1 * abs(heavy)


@pytest.mark.long
def test_dimers_scatter_with_the_exact_energies(run_quick):
    study, (lengths, _) = run_quick("dimer_scattering")
    for point in study.points:
        if point.parameters["lattice.size"] == 4:
            assert_exact(point, 0.05)
    # These dimers are hardly larger than a site, so their lengths are far from zero range.
    assert lengths["fermion-dimer"][0] == pytest.approx(published("fermion-dimer"), rel=0.1)
    assert lengths["dimer-dimer"][0] == pytest.approx(published("dimer-dimer"), rel=0.6)


@pytest.mark.long
def test_four_fermions_have_the_published_ratio(tmp_path):
    job = ilmc.read_job(EXAMPLES / "four-fermions.toml", {"run.seed": 1})
    (point,) = ilmc.run(job, tmp_path / "four.h5")
    free = 8 * np.pi**2 / (12 * np.pi**2) ** (2 / 3)  # in E_F
    assert_agrees(point.energy / free, point.error / free, published("2+2"), 0.03)


@pytest.mark.parametrize(("dimensions", "size", "fermions"), [(2, 4, 1), (1, 6, 5)])
def test_the_particle_hole_ansatz_is_exact_for_one_fermion_or_one_hole(dimensions, size, fermions):
    settings = {
        "lattice": {"dimensions": dimensions, "size": size},
        "bath.particles": fermions,
        "impurities": {"count": 1, "bath_coupling": -0.4},
        "state.momentum": [0] * dimensions,
    }
    point = ilmc.solve_exactly(ilmc.make_job(settings))[0]
    shift = import_module("particle_hole").particle_hole_shift(point)
    assert shift == pytest.approx(point.polaron.shift, abs=1e-7)
