"""The careful way to read a CSV report that was re-saved, concatenated or damaged."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from ccd_reports.csv_report import AT_PREFIX, REQUIRED_COLUMNS
from ccd_reports.names import serial_was_altered
from ccd_reports.sources.batch import (
    CHOICES,
    FLOATS,
    IDENTITY,
    INTEGERS,
    Batch,
    from_rows,
    is_known,
    joined,
    merged,
)
from ccd_reports.sources.csv_rows import CsvRows, heading
from ccd_reports.sources.notes import Notes
from ccd_reports.tables.cells import TableError
from ccd_reports.tables.numerals import AmbiguousNumber, Numerals
from ccd_reports.tables.text import CONVERT_IT, is_garbled
from ccd_reports.verdict import within

_Row = tuple[int, list[str]]
_CHUNK_ROWS = 20_000
_LONGEST_SERIAL = 24
_NOT_FINITE = re.compile(r"'?([+-]?(inf(inity)?|nan))", re.IGNORECASE | re.ASCII)


def read(path: Path, notes: Notes) -> Batch:
    """An attempt with a bad row is left out whole, and noted. The others load."""
    table, batches = CsvRows(path, REQUIRED_COLUMNS), []
    faults: dict[str, tuple[int, str]] = {}
    for header, rows in _chunks(table):
        batches.append(_typed(table.delimiter, header, rows, path.stem, faults))
    if not batches:
        raise TableError("there is a header but no row; restore the file from a backup")
    batch = merged(joined(batches))
    if faults:
        line, cause = min(faults.values())
        count = len(faults.keys() - {""})
        lost = (
            f"{count} attempts are" if count > 1 else "the attempt is" if count else "the line is"
        )
        notes.problem(path, f"line {line}: {cause} ({lost} left out)")
    return batch.only(~batch.attempts["attempt_id"].isin(faults).to_numpy())


def _chunks(table: CsvRows) -> Iterator[tuple[list[str], list[_Row]]]:
    header: list[str] = []
    rows: list[_Row] = []
    for line, cells in table:
        is_header = not header or any(c.lower() == "attempt_id" for c in cells if len(c) == 10)
        if is_header and set(names := list(map(heading, cells))) >= set(REQUIRED_COLUMNS):
            if twice := {name for name in names if is_known(name) and names.count(name) > 1}:
                raise TableError(f"line {line}: two columns are named {twice.pop()}; delete one")
            while not names[-1]:
                names.pop()
            if rows and names != header:
                yield header, rows
                rows = []
            header = names
        else:
            rows.append((line, cells))
        if len(rows) == _CHUNK_ROWS:
            yield header, rows
            rows = []
    if rows:
        yield header, rows


def _typed(
    delimiter: str,
    header: list[str],
    rows: list[_Row],
    stem: str,
    faults: dict[str, tuple[int, str]],
) -> Batch:
    places = {name: place for place, name in enumerate(header) if is_known(name)}
    decimals = [places[name] for name in FLOATS if name in places]
    numerals = Numerals({c[at] for _, c in rows for at in decimals if at < len(c)}, delimiter)
    readers = {name: cache(_reader(name, numerals)) for name in places}
    restored = cache(partial(_serial, stem))
    # Some programs drop the empty cells at the end of a row.
    least = max(places[name] for name in (*REQUIRED_COLUMNS, "plan_sha256") if name in places) + 1
    good, attempt_id, previous = [], "", ""
    for line, cells in rows:
        name = ""
        try:
            if len(cells) > places["attempt_id"] + 1 or len(cells) >= least:
                attempt_id = cells[places["attempt_id"]]
            elif not previous.startswith(cells[0]):
                # A row cut short before its id belongs to the last attempt only if it starts alike.
                attempt_id = ""
            previous = cells[0]
            if len(cells) < least or any(cells[len(header) :]):
                raise TableError(
                    f"{len(cells)} cells under a header of {len(header)}, so the row is cut short "
                    "or damaged; restore the file from a backup"
                )
            cells += [""] * (len(header) - len(cells))
            row: dict[str, Any] = {}
            for name, place in places.items():
                row[name] = readers[name](cells[place])
            if not _agrees_with_its_result(row):
                # The row itself says that the file's notation is not this cell's.
                for name in ("value", "low", "high"):
                    if row[name] is not None and math.isfinite(row[name]):
                        numerals.read(cells[places[name]])
            name = "serial"
            row[name] = restored(row["attempt_id"], row[name])
            good.append(row)
        except TableError as error:
            faults.setdefault(attempt_id.removeprefix("'"), (line, f"{name} {error}".lstrip()))
    return from_rows(pa.table({name: [row[name] for row in good] for name in places}))


def _agrees_with_its_result(row: dict[str, Any]) -> bool:
    if row["result"] not in ("PASS", "FAIL") or row["value"] is None:
        return True
    return within(row["value"], row["low"], row["high"]) is (row["result"] == "PASS")


def _number(numerals: Numerals, cell: str) -> float:
    """A program wrote every cell, so one notation holds for the whole file."""
    if found := _NOT_FINITE.fullmatch(cell.replace("−", "-")):
        return float(found[1])
    try:
        return numerals.number(cell)
    except AmbiguousNumber as ambiguity:
        if ambiguity.in_files_notation is None:
            raise
        return ambiguity.in_files_notation


def _reader(name: str, numerals: Numerals) -> Callable[[str], object]:
    if name in FLOATS:
        return lambda cell: _number(numerals, cell) if cell else None
    if name in INTEGERS:
        return partial(_whole, 2 ** (int(INTEGERS[name].removeprefix("Int")) - 1), numerals)
    if name in CHOICES:
        return partial(_choice, CHOICES[name])
    if name.startswith(AT_PREFIX):
        return partial(_condition, numerals)
    if name == "unit":
        return _unit
    return _time if name == "started" else partial(_text, name in (*IDENTITY, "part"))


def _text(required: bool, cell: str) -> str:
    if "\ufffd" in cell or "\0" in cell:
        raise TableError(f"{cell[:40]!r} holds bytes that are not text; save it as CSV UTF-8")
    text = cell.removeprefix("'")
    if required and not text:
        raise TableError("is empty; fill it in on every row")
    return text


def _condition(numerals: Numerals, cell: str) -> str:
    try:
        return repr(_number(numerals, cell))
    except AmbiguousNumber:
        raise
    except TableError:
        return _text(False, cell)


def _unit(cell: str) -> str:
    if is_garbled(unit := _text(False, cell)):
        raise TableError(f"{cell[:40]!r} is garbled: {CONVERT_IT}")
    # Western Windows saves Ω as a question mark, and Asian Windows saves µ as a Greek mu.
    return re.sub(r"\?$", "Ω", unit).replace("\u03bc", "µ")


def _whole(bound: int, numerals: Numerals, cell: str) -> int | None:
    if not cell:
        return None
    value = _number(numerals, cell)
    if not math.isfinite(value) or value != int(value) or abs(value) >= bound:
        raise TableError(f"{cell[:40]!r} is not a whole number below {bound}; correct it")
    return int(value)


def _choice(choices: tuple[str, ...], cell: str) -> str:
    for choice in choices:
        if choice.lower() == cell.lower():
            return choice
    raise TableError(f"is {cell[:40]!r}; write one of {', '.join(filter(None, choices))}")


def _time(cell: str) -> datetime:
    try:
        moment = datetime.fromisoformat(cell.upper().removesuffix(" UTC").replace("/", "-"))
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise TableError(
            f"{cell[:40]!r} is not an ISO 8601 time, as when a spreadsheet has rewritten it; "
            "use the original file, or format the column as yyyy-mm-dd hh:mm:ss"
        ) from None


def _serial(stem: str, attempt_id: str, serial: str) -> str:
    """Undo what a spreadsheet did to a serial, where the attempt's checksum confirms it."""
    padded = map(serial.zfill, range(_LONGEST_SERIAL)) if serial.isdigit() else ()
    for candidate in (serial, stem, *padded):
        if not serial_was_altered(attempt_id, candidate):
            return candidate
    raise TableError(
        f"{serial[:64]!r} is not the one tested, as when a spreadsheet has taken it for a number "
        "or a date; use the original file, or import the column as text"
    )
