"""Writing files so that a crash or a power cut leaves them whole or absent."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path

_SHARING_RETRIES_S = (0.01, 0.05, 0.2, 0.5, 1.0)
# What network shares and some other file systems answer when asked to sync a folder.
_CANNOT_SYNC_FOLDERS = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF)
# Folders in which this process has kept records, and something in each that proves it is the same.
_pinned: dict[Path, Path] = {}


def write_synced(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    if sys.platform == "win32":
        return  # Windows cannot open a folder, and NTFS journals renames itself.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise
    finally:
        os.close(descriptor)


class VanishedError(FileNotFoundError):
    """A pinned folder has gone, or an empty one stands in its place."""


def pin(folder: Path, witness: Path) -> None:
    """From now on, this process makes nothing in `folder` unless `witness` is still there."""
    _pinned[folder] = witness


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, each synced into its own parent."""
    if (witness := _pinned.get(folder)) and not witness.is_dir():
        raise VanishedError(errno.ENOENT, f"{folder} has gone since testing began")
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def patiently(action: Callable[[], object]) -> None:
    """Retry while a virus scanner or an indexer holds a file open on Windows."""
    for pause in _SHARING_RETRIES_S:
        try:
            action()
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) is None:
                raise
            time.sleep(pause)
    action()


def write_atomically(path: Path, data: bytes) -> None:
    make_folder(path.parent)
    draft = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        write_synced(draft, data)
        patiently(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)
