"""The study's inputs and report, with the real fit on made-up energies."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import Observable
from ilmc_hpc.analysis.results import Energy
from ilmc_hpc.api.calculator import Calculator
from ilmc_hpc.cli.arguments import TEMPLATES
from ilmc_hpc.model.problems import ResultWarning
from ilmc_hpc.studies.hypernuclei import efforts, inputs, nuclei, study_hypernuclei
from ilmc_hpc.studies.hypernuclei.findings import compute_findings
from ilmc_hpc.studies.hypernuclei.force import PARAMETERS, START, Force
from ilmc_hpc.studies.hypernuclei.report import write_report

# Singlet and triplet differ by so much that one line passes through both states of A = 4.
FORCE = Force(0.044, 0.091, -0.158, -0.1874, -0.125, 0.06, 0.01)
COULOMB, ERROR = 1.0, 0.01  # MeV


def made_up_binding(given):
    """Linear in the force, and the measured one at FORCE."""
    count, lambdas = sum(np.atleast_1d(given["bath.particles"])), given["impurities.count"]
    local = given["bath.local_smearing"] - FORCE.local_smearing
    non_local = given["bath.nonlocal_smearing"] - FORCE.nonlocal_smearing
    change = given["bath.mutual_coupling"] - FORCE.nucleon - count * local / 2 + non_local / count
    coupling = np.ravel(given["impurities.bath_coupling"])[0]
    nucleus = next(n for n in efforts.CLUSTER.nuclei if (n.nucleons, n.lambdas) == (count, lambdas))
    if lambdas:
        assert given["impurities.local_smearing"] == given["bath.local_smearing"]
        three = np.ravel(given["impurities.three_body_coupling"])[0] - FORCE.three_body
        pair = given["impurities.mutual_coupling"] - FORCE.lambda_lambda
        two = coupling - FORCE.lambda_nucleon(nucleus.singlet_weight)
        change = change / 10 + lambdas * (two + count * three / 5) + (lambdas - 1) * pair / 5
    return (nucleus.measured.value if nucleus.measured else 2.0 * count) - 20 * count * change


def made_up_point(point, error):
    given, distances = point.parameters, np.arange(4.0)
    found, size = made_up_binding(given), sum(np.atleast_1d(given["bath.particles"]))
    density = Observable("", "", distances, np.exp(-distances), np.full(4, 0.01))
    observables = {"bath_density": density, "bath_pair_density": density}
    observables["coulomb_energy"] = Observable("", "MeV", None, np.array([COULOMB]), np.zeros(1))
    system = point.with_values({"lattice.size": 6}).untuned()
    is_doubtful = (size, given["impurities.count"]) == (12, 1)
    return ilmc.PointResult(
        *(given, system, point.sector, -found - COULOMB * (size >= 4), error),
        time_steps=given["run.time_steps"],
        warnings=(ResultWarning("heavy-tails", ""),) * bool(is_doubtful),
        separation_energy=Energy(found, error),
        known_observables=observables,
    )


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    def sample(_, points, with_bins=False):
        return ilmc.Results(tuple(made_up_point(point, ERROR) for point in points))

    def solve(_, points):
        found = (made_up_point(point, ERROR * bool(point.limit_keys)) for point in points)
        return ilmc.Results(tuple(found))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Calculator, "sample", sample)
        patch.setattr(Calculator, "solve", solve)
        patch.setattr(ilmc, "solve_exactly", lambda job: solve(None, job.points))
        effort = replace(efforts.DEFAULT, boxes={2: 12, 3: 10, 4: 8, 12: 6, 16: 6})
        return compute_findings(effort, tmp_path_factory.mktemp("runs"))


def test_the_fit_finds_the_force_that_meets_the_data(findings):
    for key, name in PARAMETERS.items():
        found = findings.fit.parameters[name]
        assert abs(found.value - getattr(FORCE, key)) < min(found.error, 0.002), key
    measured = {datum.name for datum in findings.fit.data if datum.measured is not None}
    assert measured == {nucleus.name for nucleus in nuclei.FITTED}
    assert findings.results[nuclei.OXYGEN].found.value == pytest.approx(127.62, abs=0.01)


def test_the_excess_of_two_lambdas_has_the_error_of_its_data(findings):
    excess = findings.combined({nuclei.DOUBLE_HELIUM: 1.0, nuclei.LAMBDA_HELIUM: -2.0})
    assert excess.value == pytest.approx(6.91 - 2 * 3.12, abs=0.01)
    assert excess.error == pytest.approx(np.hypot(0.16, 2 * 0.02), rel=0.05)


def test_the_report_marks_fits_and_doubts(findings, tmp_path):
    text = write_report(findings, tmp_path)
    assert re.search(r"⁵ΛHe +\| fitted +\| infinite ", text)
    assert re.search(r"¹⁷ΛO +\| predicted +\| 6 ", text)
    assert re.search(r"⁵ΛΛH +\| 3\.24\d*\(", text)  # 6 less twice the average over spins
    assert "`heavy-tails`: ¹³ΛC" in text
    assert "⁴ΛΛH is bound" in text
    system = ilmc.read_job(tmp_path / "fitted.toml").points[-1].tune()
    assert system.mutual_coupling == Force.of(findings.fit).lambda_lambda
    assert (tmp_path / "densities.pdf").read_bytes().startswith(b"%PDF")
    rows = csv.DictReader((tmp_path / "bindings.csv").read_text().splitlines())
    places = [(row["size"], row["stretch"]) for row in rows if row["name"] == "¹³ΛC"]
    assert places == [("6", "1"), ("7", "1"), ("6", "2"), ("", "")]


@pytest.mark.parametrize("effort", [efforts.QUICK, efforts.CLUSTER], ids=["quick", "cluster"])
def test_the_inputs_of_the_other_forms_are_valid(effort):
    assert len(inputs.fit_job(effort).fit.data) == (5 if effort == efforts.QUICK else 22)
    for nucleus in effort.nuclei:
        system = inputs.scan_job(effort, START, nucleus).points[0].tune()
        assert (system.bath.total, len(system.impurities)) == (nucleus.nucleons, nucleus.lambdas)


def test_the_fit_starts_from_the_shipped_force():
    shipped = replace(START, lambda_lambda=-0.0043).input_file("ilmc hypernuclei")
    assert shipped == (TEMPLATES / "hypernucleus.toml").read_text()


@pytest.mark.parametrize("core", nuclei.CORES[2:], ids=lambda core: core.name)
def test_the_shipped_force_needs_only_the_particles_of_another_core(core):
    job = ilmc.read_job(TEMPLATES / "hypernucleus.toml", {"bath.particles": core.particles})
    assert [point.tune_for_sampling().bath.total for point in job.points] == [core.nucleons] * 2


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "taken").write_text("a file")
    with pytest.raises(ilmc.InputError, match="Cannot make the folder"):
        study_hypernuclei(tmp_path / "taken", quick=True)


@pytest.mark.long
def test_the_quick_study_meets_its_targets_and_resumes(tmp_path):
    study_hypernuclei(tmp_path, quick=True)
    table = (tmp_path / "bindings.csv").read_text()
    rows = {row["name"]: row for row in csv.DictReader(table.splitlines()) if not row["size"]}
    for nucleus in nuclei.FITTED:
        found = float(rows[nucleus.name]["binding"])
        assert found == pytest.approx(nucleus.measured.value, abs=1.0)
    study_hypernuclei(tmp_path, quick=True)
    assert (tmp_path / "bindings.csv").read_text() == table
