"""The three sources of a separation energy, with the toy method."""

import json
import math

import h5py
import numpy as np
import pytest
from support.fingerprints import fingerprint
from support.toy import CORE_ENERGY, COUPLING, Level, run_with_signal, true_energy

import ilmc_hpc as ilmc
from ilmc_hpc.display.reports import results_text, status_text
from ilmc_hpc.storage.reading import Checkpoint

TARGET = 0.05
NUCLEUS = {"bath.particles": [1, 1], "bath.mutual_coupling": -0.3}
SOURCES = pytest.mark.parametrize("is_direct", [False, True], ids=["difference", "direct"])


def job(scan=None, bath=NUCLEUS, **run):
    run = {"seed": 7, "chains": 4, "target_error": TARGET, "separation_energy": True} | run
    settings = {"lattice.size": 4, "impurities.bath_coupling": -0.2, "run": run} | bath
    return ilmc.make_job(settings | ({"scan": scan} if scan else {}))


def record_of(path):
    with Checkpoint(path) as file:
        return file.record()


def assert_right(point, coupling=0.0):
    found = point.separation_energy
    assert point.finished
    assert found.error <= TARGET
    assert abs(found.value - (CORE_ENERGY - true_energy(coupling))) < 3.5 * found.error
    assert abs(point.energy - true_energy(coupling)) < min(3.5 * point.error, 0.6)


def test_a_free_bath_needs_no_second_calculation(toy, tmp_path):
    (point,) = ilmc.run(job(bath={"bath.particles": [2, 1]}), tmp_path / "out.h5")
    # One fermion has p = 2 pi / 4, and so p^2 = 2 on the lattice.
    sea = -300 * math.log(1 - (100 / 300) * 2 / (2 * 9.3892))
    assert point.separation_energy.value == pytest.approx(sea - point.energy, abs=1e-9)
    assert point.separation_energy.error == point.error
    assert record_of(tmp_path / "out.h5").cores == ()


def test_points_with_one_bath_share_its_calculation_and_its_error(toy, tmp_path):
    path, couplings = tmp_path / "out.h5", [0.0, 0.1]
    results = ilmc.run(job({"lattice.size": [4, 5], COUPLING: couplings}), path)
    for point, coupling in zip(results, couplings * 2, strict=True):
        assert_right(point, coupling)
        assert point.separation_energy.error == math.hypot(point.error, point.core.error)
    record = record_of(path)
    assert [point.core for point in record.points] == [0, 0, 1, 1]
    spent = sum(calculation.cpu_seconds for calculation in record.calculations)
    assert sum(point.cpu_seconds for point in results) == pytest.approx(spent)
    expected = [results.separation_errors[0] ** 2, results[0].core.error ** 2, 0, 0]
    assert results.separation_covariance[0].tolist() == pytest.approx(expected)
    with h5py.File(path) as file:
        assert np.array_equal(file["results"]["separation_energy"], results.separation_energies)
        assert np.array_equal(file["results"]["separation_error"], results.separation_errors)


def test_the_direct_measurement_meets_the_target_where_the_total_energy_does_not(toy, tmp_path):
    toy.is_direct, toy.levels = True, (Level(decay=((0.5, 10.0),)), Level(1.0))
    results = ilmc.run(job(observables=True), tmp_path / "out.h5")
    (point,) = results
    assert_right(point)
    # The toy's core has 3 parts of white noise and 2 of B's own, whose variance counts 4 times.
    # An error from four chains is now and then far too large, so the median of three runs counts.
    others = [ilmc.run(job(seed=seed), tmp_path / f"{seed}.h5")[0] for seed in (8, 9)]
    ratios = [run.error / run.stored.summary.ladder[0].error for run in (point, *others)]
    assert np.median(ratios) == pytest.approx(math.sqrt(3**2 + 3**2 / 4), rel=0.2)
    assert point.other_states[0].energy == pytest.approx(true_energy(0) + 1, abs=0.8)
    assert point.observables["separation"].values[0] == pytest.approx(1, abs=0.2)
    assert "$-B$ (MeV)" in [axes.get_ylabel() for axes in ilmc.draw(results).axes]


def test_a_warning_about_the_bath_alone_carries_over(toy, tmp_path):
    toy.levels, toy.longest_time_steps = (Level(decay=((3.0, 2.0),), gap=2.0),), 40
    results = ilmc.run(job(), tmp_path / "out.h5")
    own, carried = (warning for warning in results[0].warnings if warning.code == "not-converged")
    assert "bath alone" in carried.message
    assert "bath alone" not in own.message
    assert carried.message in results_text(results)


def test_an_upper_bound_on_a_sampled_energy_is_told_as_a_lower_bound_on_b(toy, tmp_path):
    toy.levels, toy.longest_time_steps = (Level(decay=((3.0, 2.0),), gap=2.0),), 40
    toy.is_direct = True
    (point,) = ilmc.run(job(), tmp_path / "out.h5")
    (warning,) = (warning for warning in point.warnings if warning.code == "not-converged")
    assert warning.message.startswith("The separation energy B may be larger than this.")


@SOURCES
def test_stops_change_no_bit(toy, tmp_path, is_direct):
    toy.is_direct, toy.task_operations = is_direct, 1e6
    scan = job({COUPLING: [0.0, 0.1]})
    ilmc.run(scan, tmp_path / "whole.h5")
    for sweeps in (0, 500):
        outcome = run_with_signal(
            scan, tmp_path / "parts.h5", lambda now, n=sweeps: now.points[1].sweeps >= n
        )
        stopped = ilmc.load_results(outcome.output)
        assert len(stopped) == len(outcome.progress.points) == 2
        assert stopped.finished == outcome.finished
        assert "separation (MeV)" in status_text(stopped)
    assert ilmc.run(scan, tmp_path / "parts.h5").finished
    assert fingerprint(tmp_path / "parts.h5") == fingerprint(tmp_path / "whole.h5")


@SOURCES
def test_turning_the_key_on_and_off_loses_nothing(toy, tmp_path, is_direct):
    toy.is_direct, path = is_direct, tmp_path / "out.h5"
    (plain,) = ilmc.run(job(separation_energy=False), path)
    (asked,) = ilmc.run(job(), path)
    assert_right(asked)
    work = {key: parts[-1][-1] for key, parts in fingerprint(path).items()}
    assert len(work) == 2

    (off,) = ilmc.run(job(separation_energy=False), path)
    assert (off.finished, off.separation_energy) == (True, None)
    assert off.energy == (plain if is_direct else asked).energy
    (again,) = ilmc.run(job(), path)
    assert again.separation_energy == asked.separation_energy
    assert {key: parts[-1][-1] for key, parts in fingerprint(path).items()} == work


def test_a_point_that_is_added_finds_the_finished_core(toy, tmp_path):
    path = tmp_path / "out.h5"
    (first,) = ilmc.run(job(), path)
    added, old = ilmc.run(job({COUPLING: [0.1, 0.0]}), path)
    assert added.core == old.core == first.core
    assert old.separation_energy == first.separation_energy
    assert_right(added, 0.1)


def test_every_output_has_it(toy, tmp_path):
    results = ilmc.run(job({COUPLING: [0.0, 0.1]}), tmp_path / "out.h5")
    found = results[0].separation_energy
    point = json.loads(results.to_json())["points"][0]
    assert point["separation_energy"] == {"value": found.value, "error": found.error}
    assert point["coulomb_energy"] is None
    row = dict(zip(*(line.split(",") for line in results.to_csv().splitlines()[:2]), strict=False))
    assert float(row["separation_energy"]) == found.value
    assert float(row["separation_energy.error"]) == found.error
    for text in (results_text(results), status_text(results), str(results), results._repr_html_()):
        assert found.text in text
    panel = ilmc.draw(results).axes[1]
    assert panel.get_ylabel() == "separation energy (MeV)"
    assert panel.lines[0].get_ydata().tolist() == results.separation_energies.tolist()
