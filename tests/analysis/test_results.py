import csv
import io
import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.stored import synthetic_results
from support.toy import COUPLING, observed_means, toy_job, true_energy

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.loading import load_results
from ilmc_hpc.analysis.results import Results, sampled_result
from ilmc_hpc.parallel import run_job
from ilmc_hpc.statistics.observables import estimate_means

EXACT_KEYS = {"parameters", "couplings", "state", "energy", "error"}
SAMPLED_KEYS = {"sign", "time_steps", "total_sweeps", "cpu_seconds", "finished", "warnings"}


def strict_json(results):
    return json.loads(results.to_json(), parse_constant=pytest.fail)["points"]


def csv_rows(results):
    return list(csv.DictReader(io.StringIO(results.to_csv())))


def test_a_run_loads_as_objects_arrays_json_and_csv(toy, output):
    couplings = [0.2, -0.1, "hard-core"]
    run_job(toy_job(couplings, chains=2, sweeps_per_chain=1000), output)
    results = load_results(output)
    expected = [true_energy(coupling) for coupling in (0.2, -0.1, math.inf)]
    assert (results.errors < 0.1).all()
    assert (np.abs(results.energies - expected) < np.minimum(4 * results.errors, 0.2)).all()
    assert results.parameter(COUPLING).tolist() == couplings
    assert results.parameter("lattice.size").dtype.kind == "i"
    assert (results.finished, results.seed, results.signs.tolist()) == (True, 7, [1, 1, 1])
    assert str(results).splitlines()[2] == f'{COUPLING} = "hard-core": {results[2].energy_text} MeV'

    point = strict_json(results)[2]
    assert set(point) >= EXACT_KEYS | SAMPLED_KEYS
    assert (
        point["parameters"]
        == toy_job(couplings, chains=2, sweeps_per_chain=1000).points[2].parameters
    )
    assert point["couplings"] == {
        "impurities.bath_coupling": [-0.5, -0.5],
        COUPLING: "hard-core",
        "bath.mutual_coupling": 0.0,
        "impurities.three_body_coupling": [0.0, 0.0],
        "bath.three_body_coupling": 0.0,
        "bath.four_body_coupling": 0.0,
    }
    assert point["state"] == {"momentum": [0, 0, 0], "exchange": 1}
    assert (point["energy"], point["error"]) == (results[2].energy, results[2].error)
    assert (point["time_steps"], point["total_sweeps"]) == (results[2].time_steps, 2000)
    assert (point["method"], point["revision"], point["finished"]) == ("toy", 2, True)
    assert (point["warnings"], point["polaron"], point["observables"]) == ([], None, {})
    assert strict_json(load_results(output, with_bins=False)) == strict_json(results)

    rows = csv_rows(results)
    assert list(rows[0])[:3] == [COUPLING, "energy", "error"]
    assert [row[COUPLING] for row in rows] == ["0.2", "-0.1", "hard-core"]
    assert [float(row["energy"]) for row in rows] == results.energies.tolist()


@pytest.mark.parametrize("with_bins", [True, False])
def test_observables_of_a_run_reach_the_objects_and_the_json(toy, output, with_bins):
    toy.sign = 0.8
    run_job(toy_job(chains=2, sweeps_per_chain=2000, observables=True), output)
    results = load_results(output, with_bins)
    names = "contact.impurities.bath_coupling", "bath_density"
    contact, density = (results[0].observables[name] for name in names)
    plan = results[0].stored.plan
    means = np.r_[0.0, observed_means(plan)]  # by channel
    channels = {observable.name: observable.channels for observable in plan.observables}
    means = np.concatenate([means[channels[name]] for name in names])
    values, errors = np.r_[contact.value, density.values], np.r_[contact.error, density.errors]
    assert (errors < 0.075).all()
    assert (np.abs(values - means) < np.minimum(4 * errors, 0.15)).all()
    # The toy's observables have the same noise as its local energy. Rare events widen an error.
    noise = estimate_means(load_results(output)[0].stored.observable_bins(names[1])).errors
    assert noise == pytest.approx(results[0].error, rel=1e-3)
    assert ((noise[0] < errors) & (errors < 1.02 * noise[0])).all()
    in_json = strict_json(results)[0]["observables"]
    assert (in_json[names[0]]["positions"], in_json[names[0]]["value"]) == (None, contact.value)
    assert in_json["bath_density"]["positions"] == density.positions.tolist()
    assert in_json["bath_density"]["error"] == density.errors.tolist()
    assert float(csv_rows(results)[0][f"{names[0]}.error"]) == contact.error


def test_the_mean_square_separation_is_shown_as_its_root():
    point = synthetic_results({"run.observables": True})[0]
    square, root = (point.observables[f"{kind}_separation"] for kind in ("mean_square", "rms"))
    assert root.value == pytest.approx(math.sqrt(square.value))
    assert root.error / root.value == pytest.approx(square.error / square.value / 2)
    lines = point.details()
    assert f"rms_separation = {ilmc.format_value(root.value, root.error)} fm" in lines
    assert "bath_density (fermions per site):" in lines
    assert not any("mean_square" in line for line in lines)


def test_what_is_not_known_is_null_in_json_empty_in_csv_and_nan_in_arrays():
    settings = {"run.observables": True, "impurities.count": 1}
    started = synthetic_results(settings, lambda _: {"chains": 1, "sweeps": 2})[0]
    waiting = replace(started.stored, plan=None, bins=(), summary=None, finished=False)
    results = Results((sampled_result(waiting, ()), started))
    assert np.isnan([results.energies, results.errors]).all()
    first, second = strict_json(results)
    assert first["state"] == {"momentum": None, "exchange": None}
    assert (first["energy"], first["sign"], first["time_steps"], first["polaron"]) == (None,) * 4
    assert first["couplings"][COUPLING] is None
    assert set(second["warnings"][0]) == {"code", "message"}
    assert second["observables"]["rms_separation"]["value"] is None
    assert "rms_separation = - fm [too-few-samples]" in started.details()
    row = csv_rows(results)[1]
    assert (row["energy"], row["rms_separation"], row["warnings"]) == ("", "", "too-few-samples")


def test_exact_results_have_no_error_and_nothing_of_sampling():
    scan = {"lattice.size": [4, 6], "impurities.count": [0, 1]}
    results = ilmc.solve_exactly(ilmc.make_job({"bath.particles": 1, "scan": scan}))
    points = strict_json(results)
    order = [tuple(point["parameters"][key] for key in scan) for point in points]
    assert order == [(4, 0), (4, 1), (6, 0), (6, 1)]
    assert set(points[3]) >= EXACT_KEYS
    assert not set(points[3]) & SAMPLED_KEYS
    assert (points[3]["energy"], points[3]["error"]) == (pytest.approx(-4.34755, abs=1e-6), 0)
    assert [bool(row["polaron.shift"]) for row in csv_rows(results)] == [False, True] * 2


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("-5.077e-5 MeV^-2", "'-5.077e-5 MeV^-2"),
        ("=1+1", "'=1+1"),
        ("\t@A1", "' @A1"),
        ('é, "quoted"\nnext', 'é, "quoted" next'),
    ],
)
def test_text_stays_text_in_csv(text, cell):
    point = synthetic_results()[0]
    point = replace(point, parameters=point.parameters | {COUPLING: text})
    (row,) = csv_rows(Results((point,), (COUPLING,)))
    assert row[COUPLING] == cell
    assert float(row["energy"]) == point.energy < 0


def test_a_misspelt_parameter_suggests_the_key():
    with pytest.raises(ilmc.InputError, match=r"Did you mean lattice\.size"):
        synthetic_results().parameter("lattice.sise")


def test_reading_results_needs_neither_mpi_nor_plotting():
    script = "import sys, ilmc_hpc.analysis.results; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "mpi4py", "pyerrors"} & set(loaded)
