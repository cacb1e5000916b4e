"""The encodings and delimiters with which spreadsheets save text."""

import codecs
import csv
import io
import itertools
import locale
import re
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
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gbk", "cp932", "cp950", "cp949", "mac_roman", "cp1253", "latin-1")
_UNIT_SIGNS = re.compile("(?<![^\\W\\d])(?:[\u00b5\u03bc][AVFs]|[kMm]?[\u03a9\u2126])(?!\\w)")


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


def split_rows(lines: Iterable[str], delimiter: str) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def encoding_of(data: bytes, whole: bool = True) -> str:
    """The encoding of a file, or of its start, which may end within a character."""
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    if data[:200].count(0) > len(data[:200]) // 4:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    signs = {}
    for encoding in ("utf-8", locale.getencoding(), *_CODE_PAGES):
        with suppress(UnicodeDecodeError):
            text = codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
            if encoding == "utf-8":
                return encoding
            signs[encoding] = len(_UNIT_SIGNS.findall(text))
    # A file does not name its code page. The right one shows µ and Ω where units are.
    return max(signs, key=signs.__getitem__)
