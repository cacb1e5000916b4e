"""Reads the table of a gauge study, as typed or saved from a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

from ccd_reports.analysis.gauge import STUDY_COLUMNS, folded
from ccd_reports.errors import ReportError
from ccd_reports.sources.batch import IDENTITY
from ccd_reports.sources.csv_rows import CsvRows, heading
from ccd_reports.sources.files import unreadable
from ccd_reports.stdf.packing import looks_like_stdf
from ccd_reports.tables.cells import TableError, text_of
from ccd_reports.tables.grid import Grid, read_grid
from ccd_reports.tables.numerals import Numerals

_LARGEST_BYTES = 5_000_000
# The headings that each column may have. Of two in one file, the earlier here is taken.
_HEADINGS = {
    "part": ("part", "parts", "sample", "serial", "chip"),
    "appraiser": ("appraiser", "operator", "appraisers", "operators", "inspector"),
    "trial": ("trial", "trials", "replicate", "repeat", "run"),
    "value": ("value", "measurement", "measurements", "reading", "result", "response"),
}
# A unit in brackets, or a word such as "No.", after a heading.
_TRIMMINGS = re.compile(r"_*[(\[].*|_*#|_(id|no\.?|number|name)$")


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
        return _read(read_grid(path.read_bytes(), _lacking))
    except OSError as error:
        raise ReportError(f"{path}: {unreadable(error)}") from None
    except TableError as error:
        raise ReportError(f"{path}: {error}") from None


def _places(cells: list[str]) -> dict[str, list[int]]:
    """For each column that is there, the cells that have its best heading."""
    header = [_TRIMMINGS.sub("", heading(cell)) for cell in cells]
    best = {
        name: [text for text in texts if text in header][:1] for name, texts in _HEADINGS.items()
    }
    return {
        name: [place for place, text in enumerate(header) if text in texts]
        for name, texts in best.items()
        if texts
    }


def _lacking(cells: list[str]) -> list[str]:
    """With no trial column, a part's readings are its trials in the order listed."""
    found = _places(cells)
    return [name for name in STUDY_COLUMNS if name not in found and name != "trial"]


def _read(grid: Grid) -> pd.DataFrame:
    if grid.lacking:
        raise TableError(
            f"no header with the column {', '.join(grid.lacking)}; put the header back, or check "
            "that this is the right file"
        )
    (line, first), *rows = list(enumerate(grid.rows, start=1))[grid.header_at :]
    header = [heading(str(cell)) for cell in first]
    places = {}
    for name, (place, *more) in _places(list(map(str, first))).items():
        if more:
            raise TableError(f"line {line}: the header needs just one column for the {name}")
        places[name] = place
    width = max(place for place, name in enumerate(header) if name) + 1
    rows = [
        (line, cells + [""] * width)
        for line, cells in rows
        if any(cell != "" for cell in cells) and [heading(str(c)) for c in cells] != header
    ]
    numerals = Numerals((cells[places["value"]] for _, cells in rows), grid.delimiter)
    lines: dict[tuple[str, ...], int] = {}
    study = []
    for line, cells in rows:
        try:
            texts = {name: text_of(cells[place]) for name, place in places.items()}
            names = texts["part"], texts["appraiser"], texts.get("trial", str(line))
            if any(cells[width:]):
                raise TableError("more cells than the header has; quote a decimal comma")
            if empty := [name for name, text in texts.items() if not text]:
                raise TableError(f"{empty[0]} is empty; fill it in")
            if (earlier := lines.setdefault(tuple(map(folded, names)), line)) != line:
                raise TableError(f"the same part, appraiser and trial as line {earlier}; mend one")
            value = numerals.number(cells[places["value"]])
        except TableError as error:
            raise TableError(f"line {line}: {error}") from None
        study.append((*names, value))
    return pd.DataFrame(study, columns=list(STUDY_COLUMNS))
