"""Finds the table in a CSV file or a workbook, under any title."""

import csv
import io
from typing import NamedTuple

from ccd_reports.tables.cells import Cell, TableError, cleaned
from ccd_reports.tables.dialects import (
    DEEPEST_HEADER,
    OLD_WORKBOOK,
    WORKBOOK,
    Lacking,
    sniff,
    split_rows,
)
from ccd_reports.tables.text import encoding_of
from ccd_reports.tables.workbook import worksheets


class Grid(NamedTuple):
    """All the rows of a file or a worksheet."""

    rows: list[list[Cell]]
    # The index of the row that is most like the header, and the columns that even it lacks.
    header_at: int
    lacking: list[str]
    # Empty for a workbook.
    delimiter: str


def read_grid(source: bytes, lacking: Lacking) -> Grid:
    """Raises TableError if the file cannot be read, or if it holds two tables."""
    if source.startswith(OLD_WORKBOOK):
        raise TableError("this is an old or protected Excel file; save it as .xlsx or CSV")
    if not source.startswith(WORKBOOK):
        return _of_text(source, lacking)
    grids = {title: _headed(rows, lacking, "") for title, rows in worksheets(source).items()}
    if len(titles := [title for title, grid in grids.items() if not grid.lacking]) > 1:
        raise TableError(
            f"sheets {' and '.join(titles)} each hold a table; keep one in this workbook"
        )
    return min(grids.values(), key=lambda grid: len(grid.lacking), default=_headed([], lacking, ""))


def _of_text(source: bytes, lacking: Lacking) -> Grid:
    encoding = encoding_of(source)
    try:
        text = source.decode(encoding).rstrip("\x1a")
    except UnicodeDecodeError:
        raise TableError(f"it is damaged, as it is not valid {encoding}; save it again") from None
    delimiter = sniff(text, lacking).delimiter
    reader = split_rows(io.StringIO(text, newline=""), delimiter)
    try:
        return _headed([[cleaned(cell) for cell in row] for row in reader], lacking, delimiter)
    except csv.Error as error:
        raise TableError(f"line {reader.line_num}: {error}; look for a stray quote") from None


def _headed(rows: list[list[Cell]], lacking: Lacking, delimiter: str) -> Grid:
    candidates = [lacking(list(map(str, row))) for row in rows[:DEEPEST_HEADER] or [[]]]
    fewest = min(candidates, key=len)
    return Grid(rows, candidates.index(fewest), fewest, delimiter)
