"""Finds what was changed, damaged or removed in a results folder, and draws reports again."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ccd_reports.csv_report import render_csv
from ccd_reports.errors import ReportError
from ccd_reports.html_report import render_html
from ccd_reports.record import RECORD_FILE, Record, decode_record, digest_matches, record_bytes
from ccd_reports.store import TABLES, Sealed, Store

_RESTORE = "restore it from a backup"


@dataclass
class Verifier:
    store: Store
    # Each problem's file, and what is wrong with it.
    problems: dict[Path, str] = field(default_factory=dict)
    # The SHA-256 and place of each record that is sound, by attempt.
    digests: dict[str, tuple[str, Path]] = field(default_factory=dict)
    attempts: int = 0

    def sound_records(self) -> Iterator[Sealed]:
        """Check every attempt. Yields those whose record is sound, whatever their reports."""
        tables: set[Path] = set()
        for folder in sorted(self.store.root.glob("[!._]*/[!.]*/[!.]*/")):
            self.attempts += 1
            if record := self._record(folder):
                self._check_files(folder, record)
                tables.add(
                    self.store.root
                    / TABLES
                    / (record.limits_sha256 + Path(record.limits_file).suffix)
                )
                yield Sealed(record, folder)
        for table in sorted(tables.union((self.store.root / TABLES).glob("[!.]*.*"))):
            self._check_file(table, table.stem, _RESTORE)
        for folder in self.store.index.vanished_folders():
            self.problems[folder] = f"this attempt was sealed here, and is gone; {_RESTORE}"

    def _record(self, folder: Path) -> Record | None:
        file = folder / RECORD_FILE
        try:
            data = record_bytes(file)
            record = decode_record(data, file)
        except ReportError as error:
            self.problems[file] = str(error).removeprefix(f"{file}: ")
            return None
        if not digest_matches(data):
            self.problems[file] = f"changed since it was sealed; {_RESTORE}"
            return None
        if not self.store.is_home(record, folder):
            home = self.store.place(record)
            self.problems[folder] = f"renamed or moved; its record says that it belongs at {home}"
        self.digests[record.attempt_id] = hashlib.sha256(data).hexdigest(), file
        return record

    def _check_files(self, folder: Path, record: Record) -> None:
        for name, sha256 in record.files.items():
            drawn = name.endswith((".html", ".csv"))
            self._check_file(
                folder / name, sha256, "draw it again with --rebuild" if drawn else _RESTORE
            )
        for file in folder.iterdir():
            # A report that the record does not vouch for could be taken for the real one.
            if file.name not in record.files and file.suffix.lower() in (".html", ".csv"):
                self.problems[file] = "not part of the sealed attempt; move it out"

    def _check_file(self, file: Path, sha256: str, remedy: str) -> None:
        try:
            if hashlib.sha256(file.read_bytes()).hexdigest() != sha256:
                self.problems[file] = f"changed since it was stored; {remedy}"
        except OSError as error:
            self.problems[file] = f"cannot be read ({error.strerror}); {remedy}"


def rebuild(record: Record, into: Path) -> Sealed:
    """Draw an attempt's HTML summary and CSV from its record, under another folder."""
    folder = Store(into).place(record)
    drawn = Sealed(record, folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if drawn.json.exists():
            raise ReportError(f"{folder} is a sealed attempt; rebuild into a folder of its own")
        drawn.html.write_bytes(render_html(record).encode())
        drawn.csv.write_bytes(render_csv(record))
    except OSError as error:
        raise ReportError(f"{into}: cannot be written ({error.strerror}); choose another") from None
    return drawn
