import csv
import math
import tomllib

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.studies.hypernuclei import nuclei, study_hypernuclei
from ilmc_hpc.studies.hypernuclei.nuclei import Force, Laboratory, Nucleus
from ilmc_hpc.studies.hypernuclei.report import Findings, write_report
from ilmc_hpc.studies.hypernuclei.roots import find_root
from ilmc_hpc.studies.tables import Value

FORCE = Force(0.12, -0.146, -0.1, 0.05)


def test_a_root_has_an_honest_error_even_beyond_the_guesses():
    random = np.random.default_rng(0)

    def energy(coupling, error):
        return Value(math.exp(-12 * coupling) + error * random.normal(), error)

    roots = [find_root(energy, 6.0, (-0.09, -0.12), 0.05) for _ in range(200)]
    misses = np.array([each.value + math.log(6) / 12 for each in roots])
    assert abs(misses.mean()) < 3e-4
    assert 0.7 < np.std(misses / [each.error for each in roots]) < 1.25


def test_a_target_out_of_reach_is_an_error():
    with pytest.raises(RuntimeError, match="did not come near"):
        find_root(lambda coupling, error: Value(2 + coupling**2, error), 1.0, (1.0, 2.0), 0.01)


def test_a_separation_energy_is_the_exact_difference_and_is_sampled_once(tmp_path):
    settings = {
        "lattice.size": 3,
        "bath": {"particles": [1, 1, 1], "mutual_coupling": -0.146, "nonlocal_smearing": 0.12},
        "impurities": {"mass": nuclei.LAMBDA_MASS, "bath_coupling": -0.1},
        "scan": {"impurities.count": [0, 1]},
    }
    core, hypernucleus = ilmc.solve_exactly(ilmc.make_job(settings)).energies
    found = Laboratory(tmp_path).binding(FORCE, Nucleus(3, 1), 3, 0.05)
    assert 0 < found.error <= 0.05
    assert abs(found.value - (core - hypernucleus)) < 4 * found.error
    assert Laboratory(tmp_path).binding(FORCE, Nucleus(3, 1), 3, 0.05) == found
    assert len(list(tmp_path.glob("*.h5"))) == 1


def test_the_report_marks_fits_and_doubts_and_its_input_runs(tmp_path):
    by_box = {5: Value(3.5, 0.04, ("heavy-tails",)), 6: Value(3.25)}
    bindings = dict.fromkeys(nuclei.BINDINGS, by_box)
    findings = Findings(FORCE, {"bath.nonlocal_smearing": Value(0.12, 0.002)}, 6, (5, 6), bindings)
    text = write_report(findings, tmp_path)
    assert "| ⁵ΛHe | fitted | 3.500(40)* | 3.250 | 3.120(20) |" in text
    assert "| ⁵ΛΛH/He | predicted | 3.500(40)* | 3.250 | not seen |" in text
    assert "⁴He, L = 5: heavy-tails" in text
    system = ilmc.read_job(tmp_path / "fitted.toml").points[-1].tune()
    assert (system.bath.nonlocal_smearing, system.mutual_coupling) == (0.12, 0.05)
    assert (tmp_path / "hypernuclei.pdf").read_bytes().startswith(b"%PDF")


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "taken").write_text("a file")
    with pytest.raises(ilmc.InputError, match="Cannot make the folder"):
        study_hypernuclei(tmp_path / "taken", quick=True)


@pytest.mark.long
def test_the_quick_study_meets_its_targets_and_resumes(tmp_path):
    study_hypernuclei(tmp_path, quick=True)
    table = (tmp_path / "bindings.csv").read_text()
    size = tomllib.loads((tmp_path / "fitted.toml").read_text())["lattice"]["size"]
    rows = {
        Nucleus(int(row["nucleons"]), int(row["lambdas"])): row
        for row in csv.DictReader(table.splitlines())
        if int(row["size"]) == size
    }
    for binding in (nuclei.HELIUM, nuclei.LAMBDA_HELIUM, nuclei.DOUBLE_LAMBDA_HELIUM):
        found = float(rows[binding.nucleus]["binding"])
        assert found == pytest.approx(binding.experiment.value, abs=1.0)
    study_hypernuclei(tmp_path, quick=True)
    assert (tmp_path / "bindings.csv").read_text() == table
