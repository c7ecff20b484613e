"""The quick form of every example script, held to what its small boxes can show."""

import math
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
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


def test_the_ring_has_the_energy_of_the_bethe_ansatz(run_quick):
    _, found = run_quick("polaron_1d")
    (value, error), bethe = found
    assert_agrees(value, error, bethe, 0.002)
    assert run_quick("polaron_1d")[1] == found  # resumed


def test_the_2d_polaron_lies_just_below_its_variational_bound(run_quick):
    _, ((energies, errors), ansatz) = run_quick("polaron_2d")
    assert np.all(energies + 4 * errors < ansatz)
    assert np.all(energies > ansatz - 0.05)


def test_the_unitary_polaron_is_near_the_published_one(run_quick):
    _, (value, error) = run_quick("polaron_unitary")
    assert error < 0.03  # mostly that of the continuum limit from three small boxes
    assert abs(value - published("diagrammatic")) < min(4 * error, 0.03)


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
def test_four_fermions_have_the_exact_energy_and_tend_to_the_published_ratio(run_quick):
    study, (_, _, (value, error)) = run_quick("four_fermions")
    assert_exact(study.points[0], 0.05)
    assert_agrees(value, error, published("2+2"), 0.03)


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


def test_chevys_energy_solves_his_equation():
    """In units of k_F and E_F, with the angle between k and q integrated by hand."""

    def inverse_amplitude(q, energy):
        def excess(k):
            gap = 2 * k**2 - energy
            return k / (4 * q) * math.log((gap + 2 * k * q) / (gap - 2 * k * q)) - 0.5

        return 0.5 - quad(excess, 1, math.inf)[0]

    def mismatch(energy):
        return energy + quad(lambda q: q**2 / inverse_amplitude(q, energy), 0, 1)[0]

    chevy = import_module("polaron_unitary").CHEVY
    assert brentq(mismatch, -0.8, -0.4) == pytest.approx(chevy, abs=1e-4)
