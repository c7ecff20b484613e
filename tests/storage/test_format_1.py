"""A file that the first release wrote, with the real samplers."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.fingerprints import fingerprint
from support.toy import run_with_signal

import ilmc_hpc as ilmc
from ilmc_hpc.parallel import run_job
from ilmc_hpc.parallel.seeds import chain_stream
from ilmc_hpc.storage import read_output

FIXTURE = Path(__file__).parents[1] / "data" / "format-1.h5"
WORDS = [1135097892, 1147243594]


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
    job = ilmc.read_job(tmp_path / "input.toml", {"run.chains": 3, "run.sweeps_per_chain": 260})
    assert run_job(job, output).finished
    points = zip(before.points, read_output(output).points, ilmc.solve_exactly(job), strict=True)
    for old, new, exact in points:
        assert new.plan == old.plan
        assert new.summary.total_sweeps == 780
        kept = new.bins[0].sums[: 200 // new.bins[0].bin_sweeps].sum(axis=0)
        assert kept == pytest.approx(old.bins[0].sums.sum(axis=0), rel=1e-12)
        assert abs(new.summary.energy - exact.energy) < min(4 * new.summary.error, 0.3)
        assert new.summary.error < 0.15
    with h5py.File(output) as file:
        assert file.attrs["format_version"] == 2


def test_its_chains_keep_their_streams():
    """The words are those that the first release derived."""
    assert chain_stream(5, 0, 3).generate_state(2).tolist() == WORDS
    assert chain_stream(5, 1, 3).generate_state(2).tolist() != WORDS


def test_a_point_that_is_only_copied_can_be_resumed_later(output, tmp_path):
    shutil.copyfile(FIXTURE, output)
    (tmp_path / "input.toml").write_text(read_output(output).input_text)
    shutil.copyfile(FIXTURE, direct := tmp_path / "direct.h5")
    run_job(ilmc.read_job(tmp_path / "input.toml", {"run.checkpoint_interval": "1 min"}), output)
    assert output.read_bytes() != FIXTURE.read_bytes()
    # The parameters gain the keys that the first release lacked, at their defaults.
    released = list(fingerprint(FIXTURE).values())
    assert list(fingerprint(output).values()) == released
    for path in (output, direct):
        run_job(ilmc.read_job(tmp_path / "input.toml", {"run.sweeps_per_chain": 210}), path)
    assert fingerprint(output) == fingerprint(direct)
    assert list(fingerprint(output).values()) != released


@pytest.mark.parametrize("fixture", sorted(FIXTURE.parent.glob("release-0.1/*preparing*.h5")))
def test_a_point_that_was_half_prepared_begins_anew_and_says_so(fixture, output, tmp_path):
    shutil.copyfile(fixture, output)
    (tmp_path / "input.toml").write_text(read_output(output).input_text)
    outcome = run_with_signal(ilmc.read_job(tmp_path / "input.toml"), output, lambda _: True)
    assert "is prepared anew" in outcome.progress.notices[0]
    with h5py.File(output) as file:
        assert "notes" not in file["points/0"]
