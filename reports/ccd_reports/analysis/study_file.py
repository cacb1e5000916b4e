"""Reads the table of a gauge study, as typed or saved from a spreadsheet."""

from functools import partial
from pathlib import Path

import pandas as pd

from ccd_reports.analysis.gauge import STUDY_COLUMNS
from ccd_reports.errors import ReportError
from ccd_reports.sources.batch import IDENTITY
from ccd_reports.sources.csv_rows import CsvRows, heading, lacking
from ccd_reports.sources.files import unreadable
from ccd_reports.stdf.reader import looks_like_stdf
from ccd_reports.tables.cells import TableError, text_of
from ccd_reports.tables.grid import Grid, read_grid
from ccd_reports.tables.numerals import Numerals

_LARGEST_BYTES = 5_000_000


def is_study(path: Path) -> bool:
    """Whether this is a file, and not one of results."""
    try:
        if not path.is_file() or path.suffix.lower() == ".parquet" or looks_like_stdf(path):
            return False
        CsvRows(path, IDENTITY)
    except (OSError, TableError):
        return True
    return False


def read_study(path: Path) -> pd.DataFrame:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise TableError(f"larger than {_LARGEST_BYTES:,} bytes; check that it is a study")
        return _read(read_grid(path.read_bytes(), partial(lacking, STUDY_COLUMNS)))
    except OSError as error:
        raise ReportError(f"{path}: {unreadable(error)}") from None
    except TableError as error:
        raise ReportError(f"{path}: {error}") from None


def _read(grid: Grid) -> pd.DataFrame:
    if grid.lacking:
        raise TableError(
            f"no header with the column {', '.join(grid.lacking)}; put the header back, or check "
            "that this is the right file"
        )
    (line, first), *rows = list(enumerate(grid.rows, start=1))[grid.header_at :]
    header = [heading(str(cell)) for cell in first]
    for name in STUDY_COLUMNS:
        if header.count(name) != 1:
            raise TableError(f"line {line}: the header needs one column named {name}")
    places = [header.index(name) for name in STUDY_COLUMNS]
    width = max(place for place, name in enumerate(header) if name) + 1
    rows = [
        (line, cells + [""] * width)
        for line, cells in rows
        if any(cell != "" for cell in cells) and [heading(str(c)) for c in cells] != header
    ]
    numerals = Numerals((cells[places[-1]] for _, cells in rows), grid.delimiter)
    lines: dict[tuple[str, ...], int] = {}
    study = []
    for line, cells in rows:
        try:
            part, appraiser, trial, _ = wanted = [text_of(cells[place]) for place in places]
            if any(cells[width:]):
                raise TableError("more cells than the header has; quote a decimal comma")
            if "" in wanted:
                raise TableError(f"{STUDY_COLUMNS[wanted.index('')]} is empty; fill it in")
            if (earlier := lines.setdefault((part, appraiser, trial), line)) != line:
                raise TableError(f"the same part, appraiser and trial as line {earlier}; mend one")
            value = numerals.number(cells[places[-1]])
        except TableError as error:
            raise TableError(f"line {line}: {error}") from None
        study.append((part, appraiser, trial, value))
    return pd.DataFrame(study, columns=list(STUDY_COLUMNS))
