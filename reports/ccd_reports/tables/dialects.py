"""The delimiters with which spreadsheets save text."""

import csv
import io
import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from _csv import Reader

# The required columns that a row of headings lacks.
Lacking = Callable[[list[str]], list[str]]

DEEPEST_HEADER = 50
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_DELIMITERS = ",;\t|"


class Dialect(NamedTuple):
    delimiter: str
    # How many lines stand above the one that is most like the header, and what even that lacks.
    title_lines: int
    lacking: list[str]


def sniff(text: str, lacking: Lacking) -> Dialect:
    """The delimiter is the one that splits a line into the required headings."""
    lines = list(itertools.islice(io.StringIO(text, newline=""), 2 * DEEPEST_HEADER))
    best = Dialect(_DELIMITERS[0], 0, lacking([]))
    for start, delimiter in itertools.product(range(len(lines))[:DEEPEST_HEADER], _DELIMITERS):
        with suppress(csv.Error):
            found = Dialect(delimiter, start, lacking(next(split_rows(lines[start:], delimiter))))
            best = min(best, found, key=lambda dialect: len(dialect.lacking))
        if not best.lacking:
            break
    return best


def split_rows(lines: Iterable[str], delimiter: str, padded: bool = True) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=padded)
