"""A file that the first release wrote, with the real samplers."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.parallel import run_job
from ilmc_hpc.storage import read_output

FIXTURE = Path(__file__).parents[1] / "data" / "format-1.h5"


@pytest.mark.both_environments
def test_it_is_read_as_it_was_written():
    stored = read_output(FIXTURE)
    assert (stored.seed, stored.finished) == (1, True)
    assert [point.plan.method for point in stored.points] == ["worldlines", "fields"]
    with h5py.File(FIXTURE, "r", locking=False) as file:
        assert file.attrs["format_version"] == 1
        for index, result in enumerate(ilmc.load_results(FIXTURE)):
            row = file["results"][index]
            assert (result.energy, result.error) == (row["energy"], row["error"])
            assert result.total_sweeps == 400
            sums = [bins.sums for bins in stored.points[index].bins]
            assert np.array_equal(sums, file[f"points/{index}/bins"][:, :200])


def test_it_resumes_to_the_exact_energies(output, tmp_path):
    shutil.copyfile(FIXTURE, output)
    before = read_output(output)
    (tmp_path / "input.toml").write_text(before.input_text)
    job = ilmc.read_job(tmp_path / "input.toml", {"run.chains": 3, "run.sweeps_per_chain": 400})
    assert run_job(job, output).finished
    points = zip(before.points, read_output(output).points, ilmc.solve_exactly(job), strict=True)
    for old, new, exact in points:
        assert new.plan == old.plan
        assert new.summary.total_sweeps == 1200
        kept = new.bins[0].sums[: 200 // new.bins[0].bin_sweeps].sum(axis=0)
        assert kept == pytest.approx(old.bins[0].sums.sum(axis=0), rel=1e-12)
        assert abs(new.summary.energy - exact.energy) < min(4 * new.summary.error, 0.3)
