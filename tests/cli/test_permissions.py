"""Outputs of a user whom file permissions bind, which root is not."""

import os
import stat
import struct
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from ilmc_hpc import OutputError, load_results
from ilmc_hpc.storage import atomic
from ilmc_hpc.studies.output import save

USER, GROUP, PROJECT, STRANGERS = 54321, 54321, 54322, 54323
RUN = ["run", "--set", "run.chains=2", "--set"]
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to give files away")


@contextmanager
def as_user():
    """Only the effective ids change: a child could not read a Python that is in root's home."""
    if os.geteuid():
        yield
        return
    group, groups = os.getegid(), os.getgroups()
    os.setgroups([PROJECT])
    os.setegid(GROUP)
    os.seteuid(USER)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
        os.setgroups(groups)


@pytest.fixture
def folder(ilmc, toy, monkeypatch):
    """With a finished job. The user could not enter pytest's own folder."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        monkeypatch.chdir(name)
        assert ilmc(*RUN, "run.sweeps_per_chain=50").returncode == 0
        yield Path(name)


def give(path, mode, group=GROUP):
    if os.geteuid() == 0:
        os.chown(path, USER, group)
    os.chmod(path, mode)


def access(path):
    found = os.stat(path)
    return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)


def test_a_protected_output_is_refused_but_still_gives_its_results(ilmc, folder):
    give("ilmc.h5", 0o444)
    before = Path("ilmc.h5").read_bytes()
    with as_user():
        longer = ilmc(*RUN, "run.sweeps_per_chain=100")
        again = ilmc(*RUN, "run.sweeps_per_chain=50")
    assert (longer.returncode, again.returncode) == (1, 0)
    assert "ilmc.h5: it is write-protected" in longer.stderr
    assert "Energy" in again.stdout
    assert (Path("ilmc.h5").read_bytes(), os.listdir()) == (before, ["ilmc.h5"])


def test_an_output_that_is_protected_during_a_checkpoint_stays(folder):
    output = folder / "ilmc.h5"
    give(output, 0o600)
    with as_user():
        draft = atomic.start_draft(output, 0)
        assert access(draft)[2] == 0o600
        output.chmod(0o400)
        with pytest.raises(OutputError, match="write-protected"):
            atomic.publish(draft, output)
    assert load_results(output).finished


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("plot", "ilmc.png"),
        ("init", "ilmc.toml"),
        ("scaling -o .", "scaling.csv"),
        ("scaling -o .", "scaling.png"),
    ],
)
def test_other_protected_outputs_stay(ilmc, folder, words, name):
    if words == "plot":
        ilmc(words)
    Path(name).write_text("kept")
    give(name, 0o444)
    with as_user():
        result = ilmc(*words.split())
    assert result.returncode in (1, 2)
    assert name in result.stderr
    assert Path(name).read_text() == "kept"


def test_a_study_replaces_all_of_its_files_or_none(folder):
    save(folder, {"a.csv": "old", "report.md": "old"}, {})
    give("a.csv", 0o640)
    give("report.md", 0o444)
    before = access("a.csv")
    with as_user():
        with pytest.raises(OutputError, match=r"report\.md"):
            save(folder, {"a.csv": "new", "report.md": "new"}, {})
        assert Path("a.csv").read_text() == "old"
        save(folder, {"a.csv": "new"}, {})
    assert (Path("a.csv").read_text(), access("a.csv")) == ("new", before)


@needs_root
@pytest.mark.parametrize(
    ("group", "mode", "expected"),
    [(PROJECT, 0o660, (USER, PROJECT, 0o660)), (STRANGERS, 0o664, (USER, GROUP, 0o644))],
)
def test_a_replaced_output_keeps_its_group_or_gives_no_other_its_rights(
    ilmc, folder, group, mode, expected
):
    give("ilmc.h5", mode, group)
    with as_user():
        assert ilmc(*RUN, "run.sweeps_per_chain=100").returncode == 0
    assert (load_results("ilmc.h5")[0].total_sweeps, access("ilmc.h5")) == (200, expected)


@needs_root
def test_root_leaves_files_with_their_owner(ilmc, folder):
    ilmc("plot")
    for name in ("ilmc.h5", "ilmc.png"):
        give(name, 0o640, PROJECT)
    assert ilmc(*RUN, "run.sweeps_per_chain=100").returncode == ilmc("plot").returncode == 0
    assert access("ilmc.h5") == access("ilmc.png") == (USER, PROJECT, 0o640)


def test_a_replaced_output_keeps_its_access_list(ilmc, folder):
    # user::rw-, user:USER:r--, group::---, mask::r--, other::---, as Linux stores them
    entries = [(1, 6, -1), (2, 4, USER), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr("ilmc.h5", "system.posix_acl_access", rights)
    except (OSError, AttributeError):
        pytest.skip("this file system has no access lists")
    assert ilmc(*RUN, "run.sweeps_per_chain=100").returncode == 0
    assert os.getxattr("ilmc.h5", "system.posix_acl_access") == rights
