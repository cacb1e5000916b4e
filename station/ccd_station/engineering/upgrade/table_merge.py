"""A three-way merge of limit tables, cell by cell, so that how one was saved is no edit."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ccd_reports.csv_report import as_text
from ccd_reports.record import check_label
from ccd_reports.tables.cells import Cell, Unusable, text_of
from ccd_reports.units import UnitError, convert
from ccd_station.limits.layout import read_body
from ccd_station.limits.reader import AMOUNTS, LIMITS, parse_table
from ccd_station.limits.table import AUTO_GUARD, COLUMNS, LimitTable, Row

_FIELDS = [column for column in COLUMNS if column != "revision"]


class MergedTable(NamedTuple):
    content: bytes
    # What became of each edit that met one of ours.
    notes: list[str]


def merge_tables(path: Path, base: bytes, yours: bytes, shipped: bytes) -> MergedTable:
    """Your edits win, and your own rows, columns and comments stay."""
    old, own, new = (parse_table(path, source) for source in (base, yours, shipped))
    notes: list[str] = []
    # Each row of the result, with the line of your table that it comes from.
    rows: list[tuple[Row, int | None]] = []
    own_of, old_of = _pairs(old.rows, own.rows), _pairs(new.rows, old.rows)
    added = [row for row in own.rows if row not in own_of.values()]
    added_by_both = _pairs([row for row in new.rows if row not in old_of], added)
    for row in new.rows:
        if twin := added_by_both.get(row):
            rows.append((twin, twin.line))
        elif row not in old_of:
            rows.append((row, None))
        elif edited := own_of.get(old_of[row]):
            rows.append((_merge_row(old_of[row], edited, row, notes), edited.line))
    for gone, edited in own_of.items():
        if gone not in old_of.values() and any(_changed_fields(gone, edited)):
            notes.append(f"{_label(gone)} is no longer shipped, so your edit to it is dropped")
    rows += [(row, row.line) for row in added if row not in added_by_both.values()]
    merged = replace(new, rows=tuple(row for row, _ in rows))
    return MergedTable(_written(path, yours, rows, _revision(merged, own, new)), notes)


def _pairs(rows: Sequence[Row], others: Sequence[Row]) -> dict[Row, Row]:
    """Each row's counterpart: the one for the same pins, or else the one with its number."""
    pairs: dict[Row, Row] = {}
    for key in ("pins", "number"):
        free = {(o.name, o.corner, getattr(o, key)): o for o in others if o not in pairs.values()}
        for row in rows:
            if row not in pairs and (
                other := free.pop((row.name, row.corner, getattr(row, key)), None)
            ):
                pairs[row] = other
    return pairs


def _in_unit(row: Row, unit: str) -> Row:
    amounts = {name: getattr(row, name) for name in AMOUNTS}
    try:
        converted = {n: convert(v, row.unit, unit) for n, v in amounts.items() if v is not None}
    except UnitError:
        return row
    return replace(row, unit=unit, **converted)  # type: ignore[arg-type]


def _changed_fields(base: Row, row: Row) -> Iterator[str]:
    row = _in_unit(row, base.unit)
    return (name for name in (*_FIELDS, "auto_guard") if getattr(row, name) != getattr(base, name))


def _merge_row(base: Row, yours: Row, shipped: Row, notes: list[str]) -> Row:
    edited, theirs = list(_changed_fields(base, yours)), set(_changed_fields(base, shipped))
    yours = _in_unit(yours, shipped.unit)
    if yours.unit != shipped.unit and {*edited} & {*AMOUNTS, "unit"}:
        notes.append(f"{_label(base)} is now in {shipped.unit}, so your limits for it are dropped")
        edited = [name for name in edited if name not in (*AMOUNTS, "unit")]
    for name in edited:
        if name in theirs and getattr(yours, name) != getattr(shipped, name):
            kept, offered = (_cell(row, name) or "empty" for row in (yours, shipped))
            notes.append(f"{_label(base)} keeps your {name}, {kept}; ours is now {offered}")
    return replace(shipped, **{name: getattr(yours, name) for name in edited})


def _revision(merged: LimitTable, yours: LimitTable, shipped: LimitTable) -> str:
    """A revision names one meaning, so a table that means something new gets a new name."""
    if merged.meaning == yours.meaning:
        return yours.revision
    if merged.meaning == shipped.meaning and shipped.revision != yours.revision:
        return shipped.revision
    return f"{yours.revision}+{shipped.revision}"


def _written(path: Path, yours: bytes, rows: list[tuple[Row, int | None]], revision: str) -> bytes:
    body = read_body(path, yours, LIMITS)
    grid, text = body.grid.rows, io.StringIO()
    header = grid[body.grid.header_at]
    own_columns = [n for n, name in enumerate(body.columns) if not name and header[n] != ""]
    lines = {line for line, _ in body.rows}
    remarks = [
        [_text(cell) for cell in cells]
        for line, cells in enumerate(grid, start=1)
        if line not in lines
        and cells != header
        and any(cells)
        and not str(cells[0]).startswith("sep=")
    ]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow((*_FIELDS, "revision", *(_text(header[n]) for n in own_columns)))
    for place, (row, line) in enumerate(rows):
        cells = grid[line - 1] if line else []
        extras = (_text(cells[n]) if n < len(cells) else "" for n in own_columns)
        writer.writerow(
            (*(_cell(row, n) for n in _FIELDS), as_text(revision) * (not place), *extras)
        )
    for remark in remarks:
        writer.writerow(["# " + " ".join(filter(None, remark)).removeprefix("#").strip()])
    return text.getvalue().encode("utf-8-sig")


def _cell(row: Row, name: str) -> str:
    value = getattr(row, name)
    if name == "guard" and not value and row.auto_guard:
        return AUTO_GUARD
    if value is None or (name, value) in (("guard", 0), ("every", 1)):
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(value) if name == "pins" else as_text(str(value))


def _text(cell: Cell) -> str:
    return "" if isinstance(cell, Unusable) else text_of(cell)


def _label(row: Row) -> str:
    return check_label(row.name, " ".join(row.pins) if len(row.pins) < 4 else "", row.corner)
