import csv
import math
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.observables import Observable
from ilmc_hpc.cli.arguments import TEMPLATES
from ilmc_hpc.studies.hypernuclei import efforts, fit, nuclei, study_hypernuclei, volume
from ilmc_hpc.studies.hypernuclei.calculator import Calculator, WithSlopes
from ilmc_hpc.studies.hypernuclei.findings import collect_findings
from ilmc_hpc.studies.hypernuclei.force import LAMBDA_COUPLINGS, PARAMETERS, SMEARINGS, Force
from ilmc_hpc.studies.hypernuclei.report import write_report
from ilmc_hpc.studies.tables import Value

FORCE = Force(0.042, 0.091, -0.158, -0.2, -0.15, 0.08, 0.05)
NOISE = 0.05  # MeV


class MadeUpCalculator:
    """Noisy energies that meet every measurement at FORCE, and curve around it."""

    effort, cpu_seconds = efforts.DEFAULT, 0.0

    def __init__(self, seed, by_smearing=()):
        """`by_smearing` has the slopes of separation energies by each smearing, by nucleons."""
        self.random, self.known, self.rough = np.random.default_rng(seed), {}, self
        self.by_smearing = dict(by_smearing)

    def noise(self, *key):
        return self.known.setdefault(key, self.random.normal())

    def binding(self, force, nucleus, size, stretch=1):
        if nucleus.lambdas:
            return self.separation(force, nucleus).found
        local = force.local_smearing - FORCE.local_smearing
        non_local = force.nonlocal_smearing - FORCE.nonlocal_smearing
        factor = math.exp(nucleus.nucleons * local / 2 - 5 * non_local)
        noise = self.noise(local, non_local, nucleus)
        return Value(nucleus.measured.value * factor + NOISE * noise, NOISE)

    def separation(self, force, nucleus):
        weight, count = nucleus.singlet_weight, nucleus.nucleons
        slopes = -20.0 * count * np.array([weight, 1 - weight, count / 5, nucleus.lambdas - 1])
        step = [getattr(force, key) - getattr(FORCE, key) for key in LAMBDA_COUPLINGS]
        change, value = slopes @ step, nucleus.measured.value if nucleus.measured else 2.0 * count
        value += change + 0.02 * change**2 + NOISE * self.noise(force, nucleus)
        moved = sum(getattr(force, key) - getattr(FORCE, key) for key in SMEARINGS)
        value += self.by_smearing.get(count, 0.0) * moved
        warnings = ("heavy-tails",) * (nucleus.name == "¹³ΛC")
        return WithSlopes(Value(value, NOISE, warnings), slopes * (1 + 0.04 * change))

    def momentum(self, force, nucleus):
        found, slopes, _ = self.separation(force, nucleus)
        target = volume.momentum_at(nucleus, nucleus.measured.value if nucleus.measured else 1.0)
        miss = found.value - (nucleus.measured.value if nucleus.measured else found.value)
        return WithSlopes(Value(target + 20 * miss, 20 * NOISE), 20 * slopes)

    def momentum_from(self, force, nucleus, size):
        return self.momentum(force, nucleus).found

    def time_steps(self, force, nucleus):
        return 100

    def observed(self, force, nucleus):
        distances = np.arange(4.0)
        density = Observable("", "", distances, np.exp(-distances), np.full(4, 0.01))
        warnings = (SimpleNamespace(code="short-path"),) * (nucleus.name == "⁵ΛHe")
        radius = Observable("", "fm", None, np.array([2.0]), np.array([0.1]), warnings)
        found = {"bath_density": density, "bath_pair_density": density}
        return SimpleNamespace(observables=found | {"rms_radius.impurities": radius})


@pytest.fixture
def no_triton(monkeypatch):
    monkeypatch.setattr(fit, "triton_coupling", lambda *_: FORCE.nucleon)


@pytest.fixture
def findings(no_triton):
    calculator = MadeUpCalculator(0)
    return collect_findings(calculator, fit.fit_force(calculator))


def test_the_fit_finds_the_force_within_its_errors(no_triton):
    pulls = []
    for seed in range(40):
        found = fit.fit_force(MadeUpCalculator(seed))
        misses = [getattr(found.force, key) - getattr(FORCE, key) for key in PARAMETERS]
        assert np.abs(misses).max() < 0.02
        pulls.append(misses / np.sqrt(found.covariance.diagonal()))
    assert np.sqrt(np.mean(np.square(pulls), axis=0)).max() < 1.4


def test_the_errors_of_the_smearings_reach_the_predictions(no_triton):
    oxygen = next(nucleus for nucleus in nuclei.HYPERNUCLEI if nucleus.name == "¹⁷ΛO")

    def rms_pull(varies):
        pulls = []
        for seed in range(40):
            # So steep that the other errors of the prediction do not count.
            calculator = MadeUpCalculator(seed, by_smearing={16: 1e5})
            calculator.effort = replace(efforts.DEFAULT, varies_smearings=varies)
            result = collect_findings(calculator, fit.fit_force(calculator)).results[oxygen]
            pulls.append((result.found.value - oxygen.measured.value) / result.error)
        return np.sqrt(np.mean(np.square(pulls)))

    assert 0.7 < rms_pull(varies=True) < 1.4 < rms_pull(varies=False)


def test_the_errors_of_the_smearings_cancel_in_a_fitted_hypernucleus(no_triton):
    found = []
    for varies in (False, True):
        calculator = MadeUpCalculator(0, by_smearing={4: 800.0})
        calculator.effort = replace(efforts.DEFAULT, varies_smearings=varies)
        found.append(collect_findings(calculator, fit.fit_force(calculator)))
    without, carried = (study.results[nuclei.DOUBLE_HELIUM].fit_error for study in found)
    assert carried == pytest.approx(without)
    assert found[1].force_errors["three_body"] > found[0].force_errors["three_body"]


def test_only_the_declared_data_enter_the_fit(no_triton):
    calculator = MadeUpCalculator(0)
    fit.fit_force(calculator)
    assert {key[-1] for key in calculator.known} == set(nuclei.FITTED) - {nuclei.TRITON}


def test_data_that_disagree_scale_the_covariance():
    residuals = fit.Residuals(np.array([3.0, -3.0]), np.array([[1.0], [1.0]]))
    assert residuals.chi_squared == pytest.approx(18)
    assert residuals.covariance == pytest.approx(np.array([[9.0]]))


def test_a_fit_that_does_not_settle_is_an_error():
    with pytest.raises(RuntimeError, match="has not settled"):
        fit.solve(FORCE, ["singlet"], lambda _: fit.Residuals(np.array([50.0]), np.array([[1.0]])))


@pytest.mark.parametrize("separation", [0.3, 1.0, 3.0])
def test_a_dimer_in_a_box_leads_to_its_energy_in_infinite_volume(separation):
    settings = {
        "lattice.size": 8,
        "bath": {"particles": 1, "mass": 3 * 938.92},
        # The smearing gives the contact a range, as a core's size does.
        "impurities": {"count": 1, "mass": 1115.683, "nonlocal_smearing": 0.09},
        "impurities.bath_coupling": {"dimer_energy": -separation},
    }
    in_box = -ilmc.solve_exactly(ilmc.make_job(settings)).energies[0]
    momentum, error = volume.binding_momentum(nuclei.FOUR_GROUND, 8, in_box, 0.0)
    miss = momentum - volume.momentum_at(nuclei.FOUR_GROUND, separation)
    assert abs(miss) < min(error, 3.0)


def test_a_separation_energy_is_the_exact_difference_and_is_sampled_once(tmp_path):
    effort = replace(efforts.QUICK, s_shell={"chains": 2, "sweeps_per_chain": 50, "time_steps": 60})
    settings = FORCE.settings(nuclei.FOUR_GROUND, 3) | {"run.separation_energy": True}
    assert settings["impurities.bath_coupling"] == pytest.approx(-0.175)
    exact = ilmc.solve_exactly(ilmc.make_job(settings)).separation_energies[0]
    found = Calculator(tmp_path, effort).binding(FORCE, nuclei.FOUR_GROUND, 3)
    assert abs(found.value - exact) < min(4 * found.error, 0.05)
    assert Calculator(tmp_path, effort).binding(FORCE, nuclei.FOUR_GROUND, 3) == found
    assert len(list(tmp_path.glob("*.h5"))) == 1


def test_a_run_of_its_own_gives_the_observables_of_a_halo(tmp_path):
    run = {"chains": 2, "sweeps_per_chain": 30, "time_steps": 20}
    effort = replace(efforts.QUICK, boxes={3: 3}, s_shell=run | {"time_steps": 10})
    calculator = Calculator(tmp_path, replace(effort, s_shell_observed=run))
    assert calculator.separation(FORCE, nuclei.FOUR_GROUND).slopes[0] < 0
    assert calculator.time_steps(FORCE, nuclei.FOUR_GROUND) == 10
    assert calculator.observed(FORCE, nuclei.FOUR_GROUND).time_steps == 20


def test_a_slope_by_a_smearing_keeps_the_triton_bound_as_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "triton_coupling", lambda local, _: -0.2 + local)
    calculator = Calculator(tmp_path, replace(efforts.DEFAULT, boxes={2: 3}))
    monkeypatch.setattr(efforts, "_DEUTERON_BOX", 8)
    slope = fit.momentum_near(calculator, FORCE, FORCE, nuclei.HYPERTRITON).slopes[0]
    moved = replace(FORCE, local_smearing=0.043, nucleon=-0.157)
    here, there = (
        calculator.momentum_from(force, nuclei.HYPERTRITON, 3) for force in (FORCE, moved)
    )
    assert slope == pytest.approx((there.value - here.value) / 0.001, rel=0.05)


def test_the_slopes_are_those_of_the_energy(tmp_path):
    calculator = Calculator(tmp_path, replace(efforts.QUICK, boxes={2: 3}))
    found, slopes, _ = calculator.separation(FORCE, nuclei.HYPERTRITON)
    for key, slope in zip(LAMBDA_COUPLINGS, slopes, strict=True):
        moved = replace(FORCE, **{key: getattr(FORCE, key) + 1e-4})
        change = calculator.binding(moved, nuclei.HYPERTRITON, 3).value - found.value
        assert change / 1e-4 == pytest.approx(slope, rel=0.01)


def test_the_report_marks_fits_and_doubts(findings, tmp_path):
    text = write_report(findings, tmp_path)
    assert re.search(r"⁵ΛHe +\| fitted ", text)
    assert re.search(r"¹⁷ΛO +\| predicted ", text)
    assert "`heavy-tails`: ¹³ΛC" in text
    assert "`short-path`: ⁵ΛHe" in text  # of its radius alone
    assert "⁴ΛΛH is bound" in text
    system = ilmc.read_job(tmp_path / "fitted.toml").points[-1].tune()
    assert system.mutual_coupling == findings.force.lambda_lambda
    assert (tmp_path / "densities.pdf").read_bytes().startswith(b"%PDF")


def test_the_excess_of_two_lambdas_is_over_the_spin_average(findings):
    ground, excited, double = (
        findings.results[nucleus].found.value
        for nucleus in (nuclei.FOUR_GROUND, nuclei.FOUR_EXCITED, nuclei.DOUBLE_HYDROGEN_5)
    )
    excess = findings.excesses[nuclei.DOUBLE_HYDROGEN_5].found.value
    assert excess == pytest.approx(double - (ground + 3 * excited) / 2)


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
    for nucleus in (*nuclei.FITS_SMEARING, nuclei.LAMBDA_HELIUM, nuclei.DOUBLE_HELIUM):
        found = float(rows[nucleus.name]["binding"])
        assert found == pytest.approx(nucleus.measured.value, abs=1.0)
    study_hypernuclei(tmp_path, quick=True)
    assert (tmp_path / "bindings.csv").read_text() == table
