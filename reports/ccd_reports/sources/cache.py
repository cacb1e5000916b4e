"""A disposable cache of parsed files, in segments that each list their sources."""

import io
import secrets
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import pandas as pd

from ccd_reports.sources.batch import Batch

# A file's path within the folder, and its size and time of change.
Stamps = dict[str, tuple[int, int]]

# Raise the number when parsing or a batch's columns change.
_FOLDER = ".cache/load-2"
_UNUSABLE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)


class Cache:
    def __init__(self, root: Path) -> None:
        self._folder = root / _FOLDER

    def take(self, unread: Stamps) -> Iterator[tuple[Batch, int]]:
        """Each segment whose files are all unchanged, and their count. They leave `unread`."""
        segments = []
        with suppress(OSError):
            segments = sorted(self._folder.glob("*.zip"))
        for segment in segments:
            if found := _read(segment, unread):
                batch, files = found
                for name in files:
                    del unread[name]
                yield batch, len(files)
            else:
                with suppress(OSError):
                    segment.unlink()

    def keep(self, files: Stamps, batch: Batch) -> None:
        """Does nothing in a folder that is read-only or full."""
        draft = self._folder / f"{time.time_ns()}-{secrets.token_hex(4)}.tmp"
        with suppress(OSError, UnicodeError):
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                # A zip's checksums expose a segment that a power cut or the disk has spoilt.
                with zipfile.ZipFile(draft, "w") as archive:
                    archive.writestr("files", msgspec.json.encode(files))
                    for name, frame in batch._asdict().items():
                        frame.to_feather(data := io.BytesIO(), compression="lz4")
                        archive.writestr(name, data.getbuffer())
                draft.replace(draft.with_suffix(".zip"))
            finally:
                draft.unlink(missing_ok=True)


def _read(segment: Path, unread: Stamps) -> tuple[Batch, Stamps] | None:
    with suppress(*_UNUSABLE, msgspec.DecodeError), zipfile.ZipFile(segment) as archive:
        files = msgspec.json.decode(archive.read("files"), type=Stamps)
        if files.items() <= unread.items():
            frames = (pd.read_feather(io.BytesIO(archive.read(name))) for name in Batch._fields)
            return Batch(*frames), files
    return None
