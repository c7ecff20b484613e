"""Outputs of release 0.1.0 open with the same numbers, and resume. Only public names are used."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from support.commands import call
from support.subsets import assert_contains

import ilmc_hpc as ilmc

FOLDER = Path(__file__).parents[1] / "data" / "release-0.1"
NAMES = sorted(path.stem for path in FOLDER.glob("*.h5"))
FINISHED = [name for name in NAMES if not name.endswith(("-half", "-preparing"))]
METHODS = ("worldlines", "fields")


def resume(name, output, overrides=None):
    """The points before and after, and their exact energies."""
    shutil.copyfile(FOLDER / f"{name}.h5", output)
    before = ilmc.load_results(output)
    job = ilmc.read_job(FOLDER / f"{name}.toml", overrides or {})
    after = ilmc.run(job, output)
    assert after.finished
    assert after.seed == before.seed
    return zip(before, after, ilmc.solve_exactly(job).energies, strict=True)


def assert_exact(point, energy, largest_error):
    assert point.error <= largest_error
    assert abs(point.energy - energy) <= 4 * point.error + 1e-7


def assert_went_on(old, new):
    assert (new.state, new.time_steps) == (old.state, old.time_steps)
    assert new.total_sweeps > old.total_sweeps
    assert new.cpu_seconds > old.cpu_seconds


@pytest.mark.both_environments
@pytest.mark.parametrize("name", NAMES)
def test_it_opens_with_the_same_numbers(name, capsys):
    path = FOLDER / f"{name}.h5"
    content, released = path.read_bytes(), json.loads(path.with_suffix(".json").read_text())
    assert_contains(json.loads(call(capsys, "results", path, "--json").stdout), released)
    assert_contains(json.loads(ilmc.load_results(path).to_json()), released)
    assert call(capsys, "status", path).returncode == (0 if name in FINISHED else 3)
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", NAMES)
def test_its_csv_keeps_every_column(name, capsys):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    def rows(text):
        return [{key: cell(row[key]) for key in row} for row in csv.DictReader(text.splitlines())]

    printed = call(capsys, "results", FOLDER / f"{name}.h5", "--csv").stdout
    assert_contains(rows(printed), rows((FOLDER / f"{name}.csv").read_text()))


@pytest.mark.parametrize("name", ["worldlines-finished", "fields-finished", "observables"])
def test_its_bins_can_be_drawn(name):
    assert len(ilmc.draw(ilmc.load_results(FOLDER / f"{name}.h5"), 0).axes) >= 3


@pytest.mark.parametrize("name", FINISHED)
def test_running_a_finished_job_again_changes_no_result(name, output):
    for old, new, _ in resume(name, output):
        assert (new.energy, new.error, new.sign) == (old.energy, old.error, old.sign)
        assert (new.total_sweeps, new.warnings) == (old.total_sweeps, old.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_a_job_stopped_while_preparing_finishes(method, output):
    for old, new, exact in resume(f"{method}-preparing", output):
        assert old.energy is None
        assert_exact(new, exact, 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_half_sampled_job_finishes(method, output):
    for old, new, exact in resume(f"{method}-half", output):
        assert_went_on(old, new)
        assert new.total_sweeps == 800
        assert_exact(new, exact, 0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_tighter_target_is_reached(method, output):
    target = 0.7 * ilmc.load_results(FOLDER / f"{method}-finished.h5")[0].error
    for old, new, exact in resume(f"{method}-finished", output, {"run.target_error": target}):
        assert new.time_steps >= old.time_steps
        assert new.total_sweeps > old.total_sweeps or new.time_steps > old.time_steps
        assert_exact(new, exact, target)


@pytest.mark.parametrize("name", ["observables", "sum-of-states", "plane-waves", "moving"])
def test_more_sweeps_are_added_to_the_stored_ones(name, output):
    """One more sweep a chain hardly moves a mean. Sampling anew would move it by 1.4 errors."""
    sweeps = ilmc.load_results(FOLDER / f"{name}.h5")[0].parameters["run.sweeps_per_chain"]
    for old, new, exact in resume(name, output, {"run.sweeps_per_chain": sweeps + 1}):
        assert_went_on(old, new)
        assert new.total_sweeps == old.total_sweeps + 2
        assert abs(new.energy - old.energy) < 0.5 * old.error
        assert set(old.observables) <= set(new.observables)
        assert_exact(new, exact, 1.5 * old.error)


@pytest.mark.parametrize("name", ["free-fermions", "small-sign"])
def test_a_point_without_noise_or_without_an_energy_takes_more_sweeps(name, output):
    old, new, exact = zip(*resume(name, output, {"run.sweeps_per_chain": 101}), strict=True)
    assert [each.total_sweeps for each in new] == [each.total_sweeps + 2 for each in old]
    assert_exact(new[0], exact[0], 1e-3)
