"""Replacing a file in one step, without locks: write aside, sync, rename."""

import errno
import glob
import os
import secrets
import shutil
import socket
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ABANDONED_SECONDS = 600  # since the last write to a draft, if its writer was on another host
_NAME_LENGTH = 48  # of the output's name within a draft's, which must stay under 255 bytes
_ACCESS_LIST = "system.posix_acl_access"


class OutputError(RuntimeError):
    """The output could not be written, and is as it was before. The program exits 1."""


@contextmanager
def failures_explained(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(
            f"Cannot write {output}: {cause}. Its last checkpoint, if it has one, is intact. "
            "Check the free space, quota and permissions, and run the same command again."
        ) from None


def require_writable(output: Path) -> None:
    """A rename asks only for the folder's permissions, so the file's own are checked here."""
    if output.exists() and not os.access(output, os.W_OK, effective_ids=True):
        raise OutputError(
            f"Cannot write {output}: it is write-protected, and was left as it is. "
            "Give yourself permission to write it, or name another output."
        )


def start_draft(output: Path, size: int) -> Path:
    """An empty file beside the output, where there is room for `size` bytes."""
    require_writable(output)
    _remove_abandoned_drafts(output)
    free = shutil.disk_usage(output.parent).free
    if free < size:
        raise OSError(f"a checkpoint needs {size / 1e6:.3g} MB, and {free / 1e6:.3g} MB are free")
    writer = f"{_host()}-{os.getpid()}-{secrets.token_hex(4)}"
    draft = output.with_name(f"{_prefix(output)}{writer}.draft")
    draft.touch(0o600 if output.exists() else 0o666, exist_ok=False)  # the output may be private
    return draft


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, output: Path) -> None:
    """Makes a draft, closed and synced, the output."""
    require_writable(output)
    with suppress(FileNotFoundError):
        _copy_access(output, draft)
    draft.replace(output)
    with suppress(OSError):  # not every file system can sync a folder
        sync(output.parent)


def _copy_access(output: Path, draft: Path) -> None:
    """The group, mode, access list and owner, as far as the user and the file system allow."""
    old = output.stat()
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):
        os.chown(draft, -1, old.st_gid)
    if draft.stat().st_gid != old.st_gid:
        # The user is not in the old group. The new group gets no right that others lack.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            _copy_access_list(output, draft)
    with suppress(OSError):
        draft.chmod(mode)
    with suppress(OSError):
        os.chown(draft, old.st_uid, -1)


def _copy_access_list(output: Path, draft: Path) -> None:
    try:
        os.setxattr(draft, _ACCESS_LIST, os.getxattr(output, _ACCESS_LIST))
    except OSError as error:
        if error.errno == errno.ENODATA:  # the draft may have one from its folder
            os.removexattr(draft, _ACCESS_LIST)


def _prefix(output: Path) -> str:
    return f".{output.name[:_NAME_LENGTH]}."


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _remove_abandoned_drafts(output: Path) -> None:
    """A kill during a write leaves a draft behind. One of a live job must stay."""
    for draft in output.parent.glob(f"{glob.escape(_prefix(output))}*-*-*.draft"):
        with suppress(OSError, ValueError):
            host, process, _ = draft.suffixes[-2][1:].split("-")
            is_orphan = host == _host() and not _is_alive(int(process))
            if is_orphan or time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass  # it is another user's
    with suppress(OSError):  # a killed rank stays a zombie until something collects it
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
    return True
