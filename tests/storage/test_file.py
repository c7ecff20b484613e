import fcntl
import json
import os
import random
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support.fingerprints import fingerprint
from support.toy import observed_means, run_with_signal, toy_job

from ilmc_hpc.job import make_job, read_job
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import run_job
from ilmc_hpc.storage import OutputError, atomic, layout, read_output
from ilmc_hpc.storage.reading import Checkpoint

pytestmark = pytest.mark.usefixtures("toy")
JOB = toy_job([0.0, "hard-core"], chains=3, sweeps_per_chain=1000)
POINT_DATASETS = ("chains", "bins", "states", "planning", "contents", "packed")
LONGER = toy_job([0.0, "hard-core"], chains=3, sweeps_per_chain=1200)


@pytest.fixture
def written(output):
    run_job(JOB, output)
    return output


def test_plain_h5py_finds_the_documented_layout(written):
    warm_up = read_output(written).points[0].plan.warm_up_sweeps
    with h5py.File(written) as file:
        assert dict(file.attrs) == {"format": b"ilmc_hpc", "format_version": 3}
        assert set(file) == {"input", "job", "points", "results"}
        assert set(file["points/0"]) >= {"bins", "chains", "checksums", "packed", "states"}
        assert file["points/0/chains"][:].tolist() == [(warm_up, 1000, 4, 1000)] * 3
        assert file["points/0/bins"].shape == (3, 256, 1, 2)
        signs, factors = file["points/0/bins"][:, :, 0].sum(axis=(0, 1))
        assert file["results"]["energy"][0] == pytest.approx(-300 * np.log(factors / signs), 1e-10)
        assert file["results"]["total_sweeps"].tolist() == [3000, 3000]
        record = json.loads(file["job"][()], parse_constant=pytest.fail)
        assert record["seed"] == 7
        assert record["points"][1]["system"]["mutual_coupling"] == "inf"
        assert record["runs"][0]["versions"].keys() >= {"ilmc_hpc", "numpy", "mpi", "hdf5"}


def test_plain_h5py_finds_the_bins_of_a_pilot(written):
    with h5py.File(written) as file:
        point = file["points/0"]
        contents = json.loads(point["contents"][()])
        pilot = contents["series"][0]
        offset, shape, kind, _ = contents["packed"][pilot["path"] + "/bins"]
        bins = np.ndarray(shape, kind, point["packed"][:], offset)
    signs, factors = bins[:, :, 0].sum(axis=(0, 1))
    assert pilot["role"] == "pilot"
    assert pilot["summary"]["energy"] == pytest.approx(-300 * np.log(factors / signs), 1e-10)


def test_the_stored_job_is_the_one_that_ran(written, tmp_path):
    stored = read_output(written)
    (tmp_path / "resolved.toml").write_text(stored.input_text)
    assert read_job(tmp_path / "resolved.toml").points == JOB.points
    assert stored.scan_keys == JOB.scan_keys
    assert [point.system for point in stored.points] == [point.tune() for point in JOB.points]
    assert read_output(written, with_bins=False).points[0].summary == stored.points[0].summary


def test_observables_are_stored_and_resumed_like_the_energy(toy, written, tmp_path):
    job = toy_job(chains=3, sweeps_per_chain=1000, observables=True)
    resumed, at_once = tmp_path / "resumed.h5", tmp_path / "at once.h5"
    run_with_signal(job, resumed, lambda now: now.points[0].sweeps)
    for path in (resumed, at_once):
        run_job(job, path)
    assert fingerprint(resumed) == fingerprint(at_once)
    plain, point = read_output(written).points[0], read_output(resumed).points[0]
    means = []
    for observable in point.plan.observables:
        chains = point.observable_bins(observable.name)
        assert [(bins.sums.shape, bins.sweeps) for bins in chains] == [
            ((250, observable.components, 2), 1000)
        ] * 3
        signs, values = sum(bins.sums.sum(axis=0) for bins in chains).T
        means += list(values / signs)
    error = np.sqrt(toy.variance_per_sweep / 3000)
    assert means == pytest.approx(observed_means(point.plan), abs=4 * error)
    with pytest.raises(InputError, match=f"It has {point.plan.observables[0].name}, "):
        point.observable_bins("colour")
    with pytest.raises(InputError, match=r"needs run\.observables = true"):
        plain.observable_bins("contact")


def test_the_file_grows_with_the_chains_and_not_with_their_sweeps(output):
    sizes = []
    for sweeps in (1000, 30_000):
        run_job(toy_job(chains=3, sweeps_per_chain=sweeps), output)
        with Checkpoint(output) as file:
            series = range(len(file.contents(0).series))
            chains = sum(len(file.chain_table(0, number)) for number in series)
        sizes.append(output.stat().st_size / chains)
    assert sizes[1] < 1.05 * sizes[0]


def assert_refused_and_untouched(path, cause):
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        run_job(LONGER, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("content", [b"", b"[lattice]\nsize = 4\n", None])
def test_a_foreign_file_is_refused(output, content):
    if content is None:
        with h5py.File(output, "w") as file:
            file["job"], file.attrs["format"] = [1.0], [1, 2]
    else:
        output.write_bytes(content)
    assert_refused_and_untouched(output, "not an output file of ilmc_hpc")


def test_a_later_format_is_refused(written):
    with h5py.File(written, "r+") as file:
        file.attrs["format_version"] = 4
    assert_refused_and_untouched(written, "has format 4")


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(written, kept):
    os.truncate(written, int(kept * written.stat().st_size))
    assert_refused_and_untouched(written, "is damaged")


@pytest.mark.parametrize(
    "name",
    ["job", "input", *(f"points/1/{dataset}" for dataset in POINT_DATASETS)],
)
def test_one_wrong_bit_in_any_dataset_is_refused(written, name):
    with h5py.File(written) as file:
        place = file[name].id.get_offset() + 9
    content = bytearray(written.read_bytes())
    content[place] ^= 1
    written.write_bytes(content)
    assert_refused_and_untouched(written, "is damaged")


@pytest.mark.both_environments
def test_damage_anywhere_is_refused_or_harmless(written):
    original, expected = written.read_bytes(), fingerprint(written)
    chance, refusals = random.Random(1), 0
    for _ in range(100):
        content = bytearray(original)
        content[int(len(content) * chance.random() ** 2)] ^= 1 << chance.randrange(8)
        written.write_bytes(content)
        try:
            assert fingerprint(written) == expected
        except InputError:
            refusals += 1
    assert refusals > 50


def test_a_missing_file_is_named(output):
    with pytest.raises(InputError, match=r"Cannot read .*out\.h5: No such file"):
        read_output(output)


def test_no_lock_is_needed(written):
    with written.open("r+b") as other:
        fcntl.flock(other, fcntl.LOCK_EX)  # HDF5's own drivers could not open the file now
        assert read_output(written).finished
        assert run_job(LONGER, written).sweeps == 6 * 200


def test_a_reader_keeps_its_checkpoint_while_the_job_goes_on(written):
    with Checkpoint(written) as reader:
        run_job(LONGER, written)
        assert reader.chains(0, [2])[2].bins.sweeps == 1000
    assert read_output(written).points[0].bins[2].sweeps == 1200


def test_the_draft_is_synced_before_it_is_renamed(output, monkeypatch):
    events, sync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda file: events.append("sync") or sync(file))
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    run_job(JOB, output)
    assert events == ["sync", "rename", "sync"] * 2


def test_a_link_and_its_permissions_survive(written):
    link = written.with_name("ü [1].h5")
    link.symlink_to(written)
    written.chmod(0o640)
    run_job(LONGER, link)
    assert link.is_symlink()
    assert written.stat().st_mode & 0o777 == 0o640
    assert read_output(written).points[0].summary.total_sweeps == 3600


def test_a_disk_without_room_is_found_before_any_work(toy, output, monkeypatch):
    toy.log, usage = output.with_name("log"), shutil.disk_usage(output.parent)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(OutputError, match=r"0\.001 MB are free"):
        run_job(JOB, output)
    assert not list(output.parent.iterdir())


def test_only_abandoned_drafts_are_removed(output, monkeypatch):
    ended, zombie = (subprocess.Popen([sys.executable, "-c", ""]) for _ in range(2))
    ended.wait()
    os.waitid(os.P_PID, zombie.pid, os.WEXITED | os.WNOWAIT)
    live, stale = atomic.start_draft(output, 0), atomic.start_draft(output, 0)
    os.utime(stale, (0, 0))
    for writer in (ended, zombie):
        with monkeypatch.context() as patch:
            patch.setattr(os, "getpid", lambda pid=writer.pid: pid)
            atomic.start_draft(output, 0)
    run_job(JOB, output)
    zombie.wait()
    assert set(output.parent.iterdir()) == {output, live}


def test_rows_are_written_in_runs_of_bounded_size():
    ranges = layout.row_ranges([7, 1, 2, 3, 4, 5, 9], row_bytes=2**22)
    assert [(rows.start, rows.stop) for rows in ranges] == [(1, 3), (3, 5), (5, 6), (7, 8), (9, 10)]


def test_a_seed_of_128_bits_is_kept_exactly(output):
    job = make_job(JOB.points[0].parameters | {"run.seed": 2**128 - 1})
    run_job(job, output)
    assert read_output(output).seed == 2**128 - 1
