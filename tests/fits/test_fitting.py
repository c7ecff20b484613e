"""Fits of small real systems, whose data come from the exact solver at known parameters."""

import json
import math

import numpy as np
import pytest
from support.commands import call, start

import ilmc_hpc as ilmc
from ilmc_hpc.api.calculator import Calculator

LINE = {
    "lattice": {"dimensions": 1, "size": 6},
    "bath.particles": 2,
    "impurities.bath_coupling": -0.1,
    "impurities.mutual_coupling": 0.0,
    "run.seed": 1,
}
BATH, MUTUAL = "impurities.bath_coupling", "impurities.mutual_coupling"
TRUE = {BATH: -0.13, MUTUAL: -0.05}
ONE, TWO, MORE = {"impurities.count": 1}, {}, {"bath.particles": 3}


def solved(base, *changes):
    merged = {key: value for change in changes for key, value in change.items()}
    return ilmc.solve_exactly(ilmc.make_job(base, merged))[0]


def datum(changes, error=None, true=TRUE, base=LINE):
    return {"value": solved(base, true, changes).energy, "error": error, "set": changes}


def job(data, vary=(BATH, MUTUAL), base=LINE, overrides=(), **section):
    return ilmc.make_job(base | {"fit": {"vary": vary, "data": data, **section}}, overrides)


def values(fit):
    return {name: parameter.value for name, parameter in fit.parameters.items()}


@pytest.fixture
def output(tmp_path):
    return tmp_path / "fit.h5"


@pytest.fixture(scope="module")
def sampled_job():
    data = [datum(ONE, 0.02), datum(TWO, 0.1) | {"method": "sampled"}]
    return job(
        data, overrides={"run.target_error": 0.1, "run.chains": 4, "run.trial": "plane-wave"}
    )


@pytest.fixture(scope="module")
def sampled_fit(sampled_job, tmp_path_factory):
    return ilmc.fit(sampled_job, tmp_path_factory.mktemp("fit") / "fit.h5")


@pytest.fixture(scope="module", params=["exact", pytest.param("sampled", marks=pytest.mark.long)])
def unbroken(request, tmp_path_factory):
    """A job, and its fit on one rank without a stop."""
    if request.param == "sampled":
        return request.getfixturevalue("sampled_job"), request.getfixturevalue("sampled_fit")
    exact = job([datum(ONE, 0.02), datum(TWO, 0.1), {"set": MORE}])
    return exact, ilmc.fit(exact, tmp_path_factory.mktemp("fit") / "fit.h5")


def test_known_couplings_are_found_with_their_covariance(output):
    errors = np.array([0.02, 0.05])
    fit = ilmc.fit(job([datum(ONE, errors[0]), datum(TWO, errors[1]), {"set": MORE}]), output)
    assert values(fit) == pytest.approx(TRUE, abs=1e-6)

    def slope(changes, key):
        ends = (solved(LINE, TRUE, changes, {key: TRUE[key] + step}) for step in (1e-4, -1e-4))
        return np.subtract(*(end.energy for end in ends)) / 2e-4

    slopes = np.array([[slope(changes, key) for key in TRUE] for changes in (ONE, TWO, MORE)])
    covariance = np.linalg.inv(slopes[:2].T / errors**2 @ slopes[:2])
    assert fit.covariance == pytest.approx(covariance, rel=0.01)
    assert fit.data_covariance[2] == pytest.approx(slopes @ covariance @ slopes[2], rel=0.01)
    assert fit.data[2].value == pytest.approx(solved(LINE, TRUE, MORE).energy, abs=1e-4)
    assert fit.finished
    assert not fit.warnings
    assert ilmc.load_fit(output) == fit


@pytest.mark.parametrize(
    ("key", "first", "true", "more"),
    [
        (BATH, {"scattering_length": 4.0}, {"scattering_length": -9.0}, {}),
        (BATH, "unitary", {"scattering_length": 5.0}, {}),
        (BATH, {"dimer_energy": -1.0}, {"dimer_energy": -4.0}, {}),
        (BATH, "0 MeV^-2", "-3e-05 MeV^-2", {}),
        (BATH, {"inverse_kf_a": 0.0}, {"inverse_kf_a": -0.7}, {"run.energy_unit": "E_F"}),
        (BATH, "-1 t", "-4.0 t", {"run.energy_unit": "t"}),
        ("impurities.mass", 900.0, 2000.0, {}),
        ("impurities.mass", {"ratio": 1.0}, {"ratio": 3.0}, {}),
        ("impurities.nonlocal_smearing", 0.0, 0.04, {}),
    ],
)
def test_any_form_is_fitted_as_it_is_written(output, key, first, true, more):
    base = {"lattice.size": 4, "bath.particles": 1, "impurities.count": 1, BATH: -0.3, key: first}
    base |= more
    fit = ilmc.fit(job([datum({}, true={key: true}, base=base)], [key], base), output)
    found = fit.parameters[key]
    wanted = next(iter(true.values())) if isinstance(true, dict) else float(str(true).split()[0])
    assert (found.value, found.error) == (pytest.approx(wanted, rel=1e-5), 0)
    assert solved(base, {key: found.written}).energy == pytest.approx(
        fit.data[0].measured, abs=1e-5
    )


def test_the_error_of_a_scattering_length_is_that_of_the_length(output):
    base = {"lattice.size": 4, "bath.particles": 1, "impurities.count": 1}
    low, true, high = ({BATH: {"scattering_length": length}} for length in (4.99, 5.0, 5.01))
    error = (solved(base, high).energy - solved(base, low).energy) / 2
    fit = ilmc.fit(job([datum({}, error, true, base)], [BATH], base), output)
    assert fit.parameters[BATH].error == pytest.approx(0.01, rel=0.01)


def test_one_impurity_of_two_is_fitted(output):
    data = [datum({}, true={BATH: [-0.1, -0.2]}), {"set": ONE}]
    fit = ilmc.fit(job(data, [f"{BATH}.2"]), output)
    assert values(fit) == pytest.approx({f"{BATH}.2": -0.2}, abs=1e-6)
    assert fit.data[1].value == pytest.approx(solved(LINE, ONE).energy)


def test_keys_are_tied_to_sums_of_named_parameters(output):
    def spin_state(weight, changes):
        tie = {BATH: {"singlet": weight, "triplet": 1 - weight}, MUTUAL: "singlet"}
        true = {BATH: -0.17 * weight - 0.08 * (1 - weight), MUTUAL: -0.17}
        return datum(changes, 0.01, true) | {"tie": tie}

    data = [spin_state(0.75, ONE), spin_state(0.25, ONE), spin_state(0.25, TWO)]
    fit = ilmc.fit(job(data, [], parameters={"singlet": -0.1, "triplet": -0.1}), output)
    assert values(fit) == pytest.approx({"singlet": -0.17, "triplet": -0.08}, abs=1e-5)
    assert fit.chi_squared < 1e-4


def test_every_kind_of_quantity_is_fitted_and_predicted(output):
    paired = {"bath.particles": [1, 1], "bath.mutual_coupling": -0.1} | ONE
    charged = paired | {"bath.charges": [1, 1], "lattice.dimensions": 3, "lattice.size": 3}
    polaron = {"bath.particles": 3} | ONE
    at = {"run.observables": True, "run.separation_energy": True} | TRUE
    with_coulomb = solved(LINE, TRUE, charged)
    wanted = [
        ("rms_separation", TWO, solved(LINE, at).observables["rms_separation"].value),
        ("separation_energy", paired, solved(LINE, at, paired).separation_energy.value),
        ("polaron_shift", polaron, solved(LINE, at, polaron).polaron.shift),
        ("residue", polaron, solved(LINE, at, polaron).observables["residue"].value),
        ("coulomb_energy", charged, with_coulomb.coulomb_energy.value),
        ("energy_with_coulomb", charged, with_coulomb.energy + with_coulomb.coulomb_energy.value),
    ]
    data = [
        {"quantity": quantity, "set": changes, "value": value if index < 2 else None}
        for index, (quantity, changes, value) in enumerate(wanted)
    ]
    fit = ilmc.fit(job(data), output)
    assert values(fit) == pytest.approx(TRUE, abs=1e-5)
    assert [found.value for found in fit.data] == pytest.approx([w[2] for w in wanted], abs=1e-4)
    assert [found.unit for found in fit.data] == ["fm", "MeV", "MeV", "", "MeV", "MeV"]


@pytest.mark.long
def test_a_sampled_observable_is_run_until_it_is_as_precise_as_its_datum(output):
    """The shortest run gives it to 0.008."""
    name, true, error = "rms_radius.impurities", -0.13, 0.01
    low, value, high = (
        solved(LINE, ONE, {BATH: true + step, "run.observables": True}).observables[name].value
        for step in (-1e-4, 0, 1e-4)
    )
    data = [{"quantity": name, "value": value, "error": error, "set": ONE}]
    fit = ilmc.fit(job(data, [BATH], overrides={"run.target_error": 0.2}, method="sampled"), output)
    found, noise = fit.parameters[BATH], fit.data[0].computing_error
    assert 0.1 * error < noise < 0.6 * error
    assert found.error == pytest.approx(math.hypot(error, noise) * 2e-4 / (high - low), rel=0.45)
    assert abs(found.value - true) < min(4 * found.error, 0.02)


@pytest.mark.parametrize("method", ["exact", pytest.param("sampled", marks=pytest.mark.long)])
def test_a_limit_gives_the_coupling_of_the_infinite_line(output, method):
    """The dimer of the Hubbard chain has E = -sqrt(U^2 + 16 t^2), which is -5 t at U = -3 t."""
    limits = {"lattice.size": "infinite", "lattice.inverse_time_step": "infinite"}
    base = LINE | ONE | {"bath.particles": 1, BATH: "-4 t", "run.energy_unit": "t"}
    data = [{"value": -5.0, "error": 0.03, "set": limits, "method": method}]
    fit = ilmc.fit(job(data, [BATH], base), output)
    found, error = fit.parameters[BATH], math.hypot(0.03, fit.data[0].computing_error)
    assert abs(found.value + 3) < min(4 * fit.data[0].computing_error * 5 / 3 + 1e-3, 0.1)
    assert found.error == pytest.approx(error * 5 / 3, rel=0.3)


def test_a_poor_fit_says_so(output):
    off = datum(MORE, 0.02)
    fit = ilmc.fit(
        job([datum(ONE, 0.02), datum(TWO, 0.02), off | {"value": off["value"] + 1}]), output
    )
    assert fit.degrees_of_freedom == 1
    assert [warning.code for warning in fit.warnings] == ["poor-fit"]


def test_a_parameter_without_an_effect_is_named_and_the_file_says_so(output):
    """Like fermions never share a site, so they have no contact of three."""
    unfit = job([datum(ONE, 0.02), datum(TWO, 0.02)], [BATH, "impurities.three_body_coupling"])
    with pytest.raises(ilmc.InputError, match=r"do not fix impurities\.three_body_coupling:"):
        ilmc.fit(unfit, output)
    assert not ilmc.load_fit(output).finished
    assert "do not fix" in json.loads(ilmc.load_fit(output).to_json())["failure"]


def test_a_datum_that_needs_an_invalid_model_is_refused_with_the_reason(output):
    with pytest.raises(ilmc.InputError, match="lead out of the valid models"):
        ilmc.fit(job([{"value": 5000.0, "error": 0.1, "set": ONE}], ["bath.mass"]), output)


def test_a_prediction_that_has_no_value_leaves_the_fit(output):
    """Its time step is too long for so light a fermion."""
    true = {"bath.mass": 300.0}
    data = [datum(ONE, 0.01, true), {"set": ONE | {"lattice.inverse_time_step": 30.0}}]
    fit = ilmc.fit(job(data, ["bath.mass"]), output)
    assert values(fit) == pytest.approx(true, rel=1e-5)
    assert fit.data[1].value is None
    assert [warning.code for warning in fit.data[1].warnings] == ["no-value"]


def test_a_sampled_datum_gives_the_known_couplings(sampled_fit):
    assert [found.method for found in sampled_fit.data] == ["exact", "sampled"]
    found = sampled_fit.parameters[MUTUAL]
    assert abs(found.value - TRUE[MUTUAL]) < 4 * found.error < 0.04
    assert 0.01 < sampled_fit.data[1].computing_error < 0.12


def test_stops_change_nothing(unbroken, output, monkeypatch):
    def stop_after_two(_):
        asked.append(None)
        return len(asked) > 2

    monkeypatch.setattr(Calculator, "must_stop", stop_after_two)
    for stops in range(50):  # noqa: B007
        asked = []
        if (fit := ilmc.fit(unbroken[0], output)).finished:
            break
        assert json.loads(fit.to_json())["finished"] is False
    assert stops > 2
    assert fit == unbroken[1]


def test_a_changed_input_computes_only_what_is_new(output):
    data = [datum(ONE, 0.02), datum(TWO, 0.05)]
    first = ilmc.fit(job(data), output)
    assert ilmc.fit(job(data), output) == first
    second = ilmc.fit(job([*data, {"set": MORE}]), output)
    assert len(second.record.evaluations) == len(first.record.evaluations) + 3
    assert values(second) == pytest.approx(values(first), abs=1e-7)


def test_two_ranks_give_the_same_fit(unbroken, tmp_path):
    (tmp_path / "job.toml").write_text(unbroken[0].text)
    ran = start(tmp_path, "fit", "job.toml", "--json", ranks=2)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)["parameters"]
    assert {name: found[name]["value"] for name in found} == pytest.approx(values(unbroken[1]))


def test_the_commands_show_a_fit(tmp_path, monkeypatch, capsys):
    def ilmc_(*words, status=0):
        ran = call(capsys, *words)
        assert ran.returncode == status, ran.stderr
        return ran.stdout + ran.stderr * bool(status)

    monkeypatch.chdir(tmp_path)
    data = [datum(ONE, 0.02) | {"name": "$one"}, datum(TWO, 0.05), {"name": "more", "set": MORE}]
    (tmp_path / "ilmc.toml").write_text(job(data).text)
    assert "a fit of 2 parameters to 2 values, with 1 prediction" in ilmc_("check")
    assert len(json.loads(ilmc_("exact", "--json"))["points"]) == 3
    assert "unfinished" in ilmc_("fit", "--set", "run.max_time=1e-6 s")
    assert "unfinished" in ilmc_("status", status=3)
    printed = json.loads(ilmc_("fit", "--json"))
    assert printed == json.loads(ilmc_("results", "--json"))
    assert [found["name"] for found in printed["data"]] == ["$one", "datum 2", "more"]
    assert printed["parameters"][BATH]["error"] == pytest.approx(
        math.sqrt(printed["covariance"][0][0])
    )
    assert ilmc_("run") == ilmc_("results") == ilmc_("status")
    assert "Use --json" in ilmc_("results", "--csv", status=2)
    assert "cannot be measured" in ilmc_("scaling", status=2)
    ilmc_("plot")
    assert (tmp_path / "ilmc.png").stat().st_size > 10_000
    ilmc_("init", "fit", "-o", "lambdas.toml")
    assert "sampled, bath alone exact" in ilmc_("check", "lambdas.toml")
