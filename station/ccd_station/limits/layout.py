"""Matches a table's headings to its columns, and gives its rows by column name."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ccd_reports.tables.cells import Cell, TableError
from ccd_reports.tables.grid import Grid, read_grid
from ccd_station.errors import RefusedError

MOST_ROWS = 20_000


class Layout(NamedTuple):
    """A kind of table's columns. `aliases` are other headings that people give them."""

    columns: Collection[str]
    required: tuple[str, ...]
    aliases: Mapping[str, str]


class Body(NamedTuple):
    # Each row's number, as a spreadsheet shows it, and its cells.
    rows: list[tuple[int, dict[str, Cell]]]
    problems: list[str]
    grid: Grid
    # The column of each heading, or "" for one of the user's own.
    columns: list[str]


def read_body(path: Path, source: bytes, layout: Layout) -> Body:
    def lacking(headings: list[str]) -> list[str]:
        names = _column_names(headings, layout)
        return [name for name in layout.required if name not in names]

    try:
        grid = read_grid(source, lacking)
    except TableError as error:
        raise RefusedError(f"{path}: {error}") from None
    if grid.lacking:
        raise RefusedError(
            f"{path}: row {grid.header_at + 1}: the header has no column "
            f"{', '.join(grid.lacking)}; a table needs the headings {', '.join(layout.required)}"
        )
    if len(grid.rows) > MOST_ROWS and sum(map(any, grid.rows)) > MOST_ROWS:
        raise RefusedError(
            f"{path}: it has more than {MOST_ROWS:,} rows; check that it is the right file"
        )
    return _body(grid, grid.header_at, layout)


def _body(grid: Grid, header_at: int, layout: Layout) -> Body:
    header = grid.rows[header_at]
    names = _column_names(header, layout)
    problems = [
        f"row {header_at + 1}, {problem}" for problem in _header_problems(header, names, layout)
    ]
    needed = max(names.index(name) for name in layout.required) + 1
    width = max(n for n, heading in enumerate(header, start=1) if heading != "")
    body = [
        (number, cells)
        for number, cells in enumerate(grid.rows[header_at + 1 :], start=header_at + 2)
        if any(cell != "" for cell in cells)
        and cells != header
        and not re.match(r"#( |$)", str(cells[0]))
    ]
    # An unquoted decimal comma may push only an empty cell beyond the header. So each row may end
    # in spare commas only if all do, in a file whose numbers have decimal points.
    usual = len(header)
    if any(re.fullmatch(r"[+-]?\d*\.\d+", str(cell)) for _, cells in body for cell in cells):
        usual = max(usual, min(len(cells) for _, cells in body))
    rows = []
    for number, cells in body:
        long = any(cells[len(header) :]) or (grid.delimiter == "," and len(cells) > usual)
        swallowed = any(
            isinstance(cell, str) and "\n" in cell and cell.count(grid.delimiter) >= width - 1
            for cell in cells
            if grid.delimiter
        )
        if swallowed:
            problems.append(f"row {number}: a quote is not closed, and hides later rows; close it")
        elif grid.delimiter and (len(cells) < needed or long):
            problems.append(
                f"row {number}: it has {len(cells)} cells under {len(header)} headings; fill the "
                f"row, and put quotes around any cell that holds {grid.delimiter!r}"
            )
        else:
            rows.append((number, {n: cell for n, cell in zip(names, cells, strict=False) if n}))
    return Body(rows, problems, grid, names)


def _key(heading: Cell) -> str:
    return re.sub(r"[\W_]+", "", str(heading).lower())


def _column_names(row: Sequence[Cell], layout: Layout) -> list[str]:
    """Each heading's column, or "" for a column that is the user's own."""
    keys, proper = list(map(_key, row)), {_key(name): name for name in layout.columns}
    # Beside its proper heading an alias is the user's own column, unless a limit would be unclear.
    aliases = {
        alias: name
        for alias, name in layout.aliases.items()
        if _key(name) not in keys or name in ("low", "high")
    }
    return [proper.get(key) or aliases.get(key, "") for key in keys]


def _header_problems(header: list[Cell], names: list[str], layout: Layout) -> list[str]:
    absent = [name for name in layout.columns if name not in names]
    problems = [
        f"column {name}: two headings mean it; remove or rename one"
        for name in layout.columns
        if names.count(name) > 1
    ]
    for heading in (heading for heading, name in zip(header, names, strict=True) if not name):
        problems += [
            f"column {heading}: it would be ignored; did you mean {name}? If not, rename it"
            for name in difflib.get_close_matches(_key(heading), absent, n=1, cutoff=0.8)
        ]
    return problems
