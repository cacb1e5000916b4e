"""The rows of a re-saved CSV report, a few at a time, since the file may be very large."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from ccd_reports.csv_report import AT_PREFIX, TAG_PREFIX
from ccd_reports.tables.cells import TableError
from ccd_reports.tables.dialects import OLD_WORKBOOK, WORKBOOK, sniff, split_rows
from ccd_reports.tables.text import encoding_of

_SAMPLE_BYTES = 1 << 20


def heading(cell: str) -> str:
    """A column's name, whatever its letter case and spacing. A tag or condition keeps its case."""
    name = re.sub(r"[\s-]+", "_", cell.replace("\ufeff", "").strip().strip('"'))
    return name if name.startswith((TAG_PREFIX, AT_PREFIX)) else name.lower()


def lacking(required: Collection[str], headings: list[str]) -> list[str]:
    names = set(map(heading, headings))
    return [name for name in required if name not in names]


class CsvRows:
    """Iterates over (line number, cells) from the header on, without the blank rows.

    Cells are trimmed. What a text row read is kept exactly, unless the file pads all its cells.
    """

    def __init__(self, path: Path, required: Collection[str]) -> None:
        self._path = path
        with path.open("rb") as file:
            sample = file.read(_SAMPLE_BYTES)
        if sample.startswith((WORKBOOK, OLD_WORKBOOK)):
            raise TableError("this is a workbook; save it as CSV UTF-8")
        self._encoding = encoding_of(sample)
        self.delimiter, self._skipped, names = sniff(
            sample.decode(self._encoding, errors="replace"), partial(lacking, required)
        )
        if not sample.strip():
            raise TableError("the file is empty; restore it from a backup")
        if names:
            raise TableError(
                f"no header with the column {', '.join(names[:6])}{', ...' if names[6:] else ''}; "
                "put the header back, or check that this is the right file"
            )

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        with self._path.open(encoding=self._encoding, errors="replace", newline="") as file:
            lines = itertools.islice(file, self._skipped, None)
            head = list(itertools.islice(lines, 2))
            starts = [cell for line in head for cell in line.split(self.delimiter)[:2]]
            exact = all(cell == cell.strip() for cell in starts)
            rows = split_rows(itertools.chain(head, lines), self.delimiter, padded=not exact)
            kept = slice(0)
            try:
                for cells in rows:
                    if any(tidy := [cell.strip() for cell in cells]) and tidy != ["\x1a"]:
                        if exact and "attempt_id" in tidy and "serial" in tidy:
                            place = cells.index("text") if "text" in cells else len(cells)
                            kept = slice(place, place + 1)
                        tidy[kept] = cells[kept]
                        yield self._skipped + rows.line_num, tidy
            except csv.Error as error:
                raise TableError(
                    f"line {self._skipped + rows.line_num}: {error}; look for a stray quote"
                ) from None
