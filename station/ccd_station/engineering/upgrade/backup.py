"""Changes a station folder's files, after keeping a copy of each."""

from datetime import UTC, datetime
from pathlib import Path

from ccd_reports.durable import write_atomically
from ccd_station.errors import RefusedError

Writes = dict[str, bytes | None]
"""The new content of each file, or None for one to remove."""


def write_files(root: Path, writes: Writes) -> None:
    for name, content in writes.items():
        if content is not None:
            write_atomically(root / name, content)
    for name in (name for name, content in writes.items() if content is None):
        (root / name).unlink(missing_ok=True)


def write_with_backup(root: Path, writes: Writes) -> Path:
    """Returns the folder that holds the files as they were."""
    backup = root / "backups" / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    try:
        write_files(backup, {n: (root / n).read_bytes() for n in writes if (root / n).exists()})
        write_files(root, writes)
    except OSError as error:
        raise RefusedError(
            f"{error.filename or root}: cannot be written ({error.strerror}); close any program "
            f"that has it open, and upgrade again. Every file that was changed is kept in {backup}"
        ) from None
    return backup
