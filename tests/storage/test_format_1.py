"""A file that the first release wrote, with the real samplers."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.toy import run_with_signal

import ilmc_hpc as ilmc
from ilmc_hpc.storage import read_output

FIXTURE = Path(__file__).parents[1] / "data" / "format-1.h5"


@pytest.mark.both_environments
def test_it_is_read_as_it_was_written():
    stored = read_output(FIXTURE)
    assert (stored.seed, stored.finished) == (1, False)
    assert [point.plan.method for point in stored.points] == ["worldlines", "fields"]
    with h5py.File(FIXTURE, "r", locking=False) as file:
        assert file.attrs["format_version"] == 1
        for index, result in enumerate(ilmc.load_results(FIXTURE)):
            row = file["results"][index]
            assert (result.energy, result.error) == (row["energy"], row["error"])
            assert result.total_sweeps == 400
            sums = [bins.sums for bins in stored.points[index].bins]
            assert np.array_equal(sums, file[f"points/{index}/bins"][:, :200])


def test_a_stopped_resume_leaves_it_outdated_and_whole(output, tmp_path):
    shutil.copyfile(FIXTURE, output)
    (tmp_path / "input.toml").write_text(read_output(output).input_text)
    job = ilmc.read_job(tmp_path / "input.toml")
    for _ in range(2):
        run_with_signal(job, output, lambda _: True)
    with h5py.File(output) as file:
        assert file.attrs["format_version"] == 3
        assert not file["results"]["finished"].any()
    for old, new in zip(read_output(FIXTURE).points, read_output(output).points, strict=True):
        assert (new.plan, new.summary, new.finished) == (old.plan, old.summary, False)
        assert np.array_equal(*([bins.sums for bins in point.bins] for point in (old, new)))


@pytest.mark.parametrize("fixture", sorted(FIXTURE.parent.glob("release-0.1/*preparing*.h5")))
def test_a_point_that_was_half_prepared_begins_anew_and_says_so(fixture, output, tmp_path):
    shutil.copyfile(fixture, output)
    (tmp_path / "input.toml").write_text(read_output(output).input_text)
    outcome = run_with_signal(ilmc.read_job(tmp_path / "input.toml"), output, lambda _: True)
    assert "is prepared anew" in outcome.progress.notices[0]
    with h5py.File(output) as file:
        assert "notes" not in file["points/0"]
