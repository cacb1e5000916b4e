"""Remembers what each revision of a table meant, so that one name never has two meanings."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from msgspec import Struct

from ccd_reports import ReportError, durable, read_record
from ccd_reports.index import Index
from ccd_reports.names import digest
from ccd_reports.store import TABLES
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import parse_table, read_table
from ccd_station.limits.table import LimitTable


class Release(Struct, frozen=True):
    """What a table is called, and what it decides, for those that do not hold the table."""

    path: Path
    revision: str
    meaning: str
    grades: tuple[int, ...]

    @classmethod
    def of(cls, table: LimitTable) -> "Release":
        grades = sorted({row.bin for row in table.rows if row.grade})
        return cls(table.path, table.revision, table.meaning, tuple(grades))

    def agrees_with(self, file_name: str, source: bytes) -> bool:
        return _meaning_of(file_name, source, self.grades) == self.meaning


@lru_cache(maxsize=4)
def _meaning_of(file_name: str, source: bytes, grades: tuple[int, ...]) -> str | None:
    with suppress(RefusedError):
        return parse_table(Path(file_name), source).graded(grades).meaning
    return None


def admit_revision(table: LimitTable, results: Path, production: bool) -> str | None:
    """Refuse a silently changed table in production; in other runs, return a warning."""
    # Only production binds production: an experiment must not claim a revision's name.
    binding, trial = (_meaning_file(table, results, kind) for kind in ("production", "trial"))
    known = binding if production or binding.exists() else trial
    if _stored_meaning(known) is None:
        recorded = _recorded_meaning(table, results) if known == binding else None
        durable.write_atomically(known, (recorded or table.meaning).encode())
    if (conflict := _conflict(table, known)) and production:
        raise RefusedError(conflict)
    return conflict


def production_conflict(table: LimitTable, results: Path) -> str | None:
    """Why production would refuse the table, if it would. Nothing is written."""
    return _conflict(table, _meaning_file(table, results, "production"))


def _meaning_file(table: LimitTable, results: Path, kind: str) -> Path:
    name = digest(f"{table.path.stem}\0{table.revision}")[:24]
    return results / TABLES / "revisions" / f"{name}.{kind}"


def _stored_meaning(file: Path) -> str | None:
    """None if the file is missing or damaged."""
    text = file.read_text(encoding="ascii", errors="replace") if file.exists() else ""
    return text if re.fullmatch("[0-9a-f]{64}", text) else None


def _recorded_meaning(table: LimitTable, results: Path) -> str | None:
    """The meaning of the table that production last used under this name and revision."""
    latest = {
        (attempt.part, attempt.stage): attempt
        for attempt in sorted(Index(results).remembered(), key=lambda each: each.started)
        if (attempt.run_type, attempt.limits_revision) == ("production", table.revision)
    }
    for attempt in latest.values():
        with suppress(ReportError, RefusedError):
            record = read_record(results / attempt.folder)
            if (name := Path(record.limits_file)).stem == table.path.stem:
                stored = read_table(results / TABLES / (record.limits_sha256 + name.suffix))
                return stored.graded({row.bin for row in table.rows if row.grade}).meaning
    return None


def _conflict(table: LimitTable, known: Path) -> str | None:
    if _stored_meaning(known) in (None, table.meaning):
        return None
    return (
        f"{table.path}: its limits changed, but its revision is still "
        f"{table.revision or 'empty'}; put a new name in the revision column"
    )
