"""Reading a file whose file system fails, and a path in the home folder."""

import errno
import io
import os
import shutil
from pathlib import Path

import pytest

import ilmc_hpc as ilmc
from ilmc_hpc.analysis.figures import save_figure

FIXTURE = Path(__file__).parents[1] / "data" / "release-0.2" / "fields-finished.h5"


def fail_reads(monkeypatch, code, fails):
    """`fails(opening, read)` says which reads of the fixture fail. Returns each opening's reads."""
    reads, real_open = [], Path.open

    class Failing(io.FileIO):
        def readinto(self, buffer):
            reads[-1] += 1
            if fails(len(reads), reads[-1]):
                raise OSError(code, os.strerror(code))
            return super().readinto(buffer)

    def opened(path, *arguments, **options):
        if path != FIXTURE:
            return real_open(path, *arguments, **options)
        reads.append(0)
        return Failing(path)

    monkeypatch.setattr(Path, "open", opened)
    return reads


def test_a_file_that_goes_stale_at_any_read_is_opened_again(monkeypatch):
    """NFS fails every read of an open file once another node has replaced it."""
    reads = fail_reads(monkeypatch, errno.ESTALE, lambda *_: False)
    expected = ilmc.load_results(FIXTURE).to_json()
    assert reads[0] > 10
    for first in range(1, reads[0] + 1):
        reads = fail_reads(
            monkeypatch,
            errno.ESTALE,
            lambda opening, read, first=first: opening == 1 and read >= first,
        )
        assert ilmc.load_results(FIXTURE).to_json() == expected
        assert len(reads) == 2


@pytest.mark.parametrize(("code", "cause"), [(errno.ESTALE, "replaced"), (errno.EIO, "Input/out")])
def test_a_failing_file_system_is_not_called_damage(monkeypatch, code, cause):
    fail_reads(monkeypatch, code, lambda _, read: read > 5)
    with pytest.raises(ilmc.InputError, match=f"Cannot read .*{cause}"):
        ilmc.load_results(FIXTURE)


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for suffix in (".h5", ".toml"):
        shutil.copyfile(FIXTURE.with_suffix(suffix), tmp_path / f"job{suffix}")
    assert ilmc.read_job("~/job.toml").run.seed == 1
    results = ilmc.load_results("~/job.h5")
    assert results.path == tmp_path / "job.h5"
    save_figure(ilmc.draw(results, worldlines=True), "~/job.png")
    assert (tmp_path / "job.png").is_file()
