"""The results that a station still owes to its MES, a small file for each."""

import time
from pathlib import Path

from filelock import FileLock

from ccd_reports import durable
from ccd_reports.names import attempt_id_of, digest
from ccd_reports.store import STAGING, Store


class Outbox:
    def __init__(self, store: Store, station: str) -> None:
        self._store, self.folder = store, store.root / "_outbox" / digest(station)[:16]

    def add(self, serial: str, attempt_id: str) -> None:
        durable.write_atomically(self.folder / f"{time.time_ns()}-{attempt_id}", serial.encode())

    def pending(self) -> dict[str, Path]:
        """Each attempt's note, oldest first."""
        return {note.name.partition("-")[2]: note for note in sorted(self.folder.glob("[0-9]*-*"))}

    def lock(self) -> FileLock:
        return FileLock(self.folder.with_suffix(".lock"), timeout=0)

    def sealed_folder(self, attempt_id: str, note: Path) -> Path | None:
        """None if there is none. The note is dropped only if there never will be."""
        # Asked first, since an attempt moves from there to its place.
        staged = any(self._store.root.glob(f"{STAGING}/*{attempt_id}"))
        serial = note.read_text(encoding="utf-8", errors="replace")
        for attempt in self._store.index.attempts(serial):
            if attempt.attempt_id == attempt_id:
                return self._store.root / attempt.folder
        if staged:
            return None
        # The note's text may be damaged, so its name must be looked for too.
        for folder in self._store.root.glob("[!._]*/*/*"):
            if attempt_id_of(folder) == attempt_id:
                return folder
        note.unlink(missing_ok=True)  # The unit was refused: there is nothing to tell.
        return None
