"""Numbers as people and spreadsheets write them. What could mean two things is refused."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from ccd_reports.tables.cells import Cell, TableError, usable
from ccd_reports.tables.text import CONVERT_IT, is_garbled
from ccd_reports.units import UnitError, is_familiar, parse_unit

_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"),
        **dict.fromkeys("\u00a0\u202f\u2009\u2019", " "),
        "\uff0e": ".",
        **{chr(0xFF10 + digit): str(digit) for digit in range(10)},
    }
)
_NO_LIMIT = re.compile(r"-{0,3}|n/a", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?) ?([.,]?[0-9][0-9.,' ]*?)([eE][+-]?[0-9]{1,3})? ?([^0-9.,' ].*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_UNGROUPED = re.compile(r"\d*(?:([.,])(\d*))?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
# The first letters of the months' names in the main European languages.
_MONTH = (
    "(?:jan|ene|gen|feb|f[eé]v|m[aä]r|mrz|a[pbv]r|ma[yig]|mei|ju[nil]|giu|lug|aug|ago|aoû|se[pt]"
    r"|o[ckut]t|nov|d[eéi][cz])[^\W\d]{0,7}\.?"
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}[-/:]\d{1,4}|.*[年月].*"
    rf"|\d{{1,2}}\.?[ -]?{_MONTH}([ -]\d{{2,4}})?|{_MONTH}[ -]\d{{1,4}}",
    re.IGNORECASE,
)
# So many numbers that all have three decimals show that a format pads them.
_ENOUGH_ALIKE = 8
_LONGEST = 400


class AmbiguousNumber(TableError):
    """A number such as 1,475. `in_files_notation` is None if the file shows no decimal mark."""

    def __init__(self, message: str, in_files_notation: float | None) -> None:
        super().__init__(message)
        self.in_files_notation = in_files_notation


class Numeral(NamedTuple):
    value: float
    # The unit that was typed into the cell, if one was.
    unit: str | None = None


class Numerals:
    """Reads the numbers of one file, whose other numbers may settle what 1,475 means."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        matches = (_match(_plain(cell)) for cell in cells if isinstance(cell, str))
        numbers = [(found[2], bool(found[3])) for found in matches if found]
        marks: set[str] = set()
        self._separators: set[str] = set()
        self._pads_to_three = len(numbers) >= _ENOUGH_ALIKE and all(
            digits[-4:-3] in (".", ",") for digits, _ in numbers
        )
        for digits, has_exponent in numbers:
            if _EITHER.fullmatch(digits) and not has_exponent:
                continue
            _, separator, mark, fraction = _pieces(digits) or ("", "", "", "")
            marks.update(mark if fraction else "")
            self._separators.update(separator)
            self._pads_to_three |= len(fraction) == 3 and fraction.endswith("0")
        marks = marks or ({"."} if delimiter == "," else set())
        self._mark = marks.pop() if len(marks) == 1 else None

    def read(self, cell: Cell, row_unit: str = "") -> Numeral | None:
        """None for an empty cell or a dash. Raises TableError with the cause and the remedy.

        A word after the number must be a familiar unit or the row's own, so "30 max" is refused.
        """
        if isinstance(cell := usable(cell), Decimal):
            return Numeral(float(cell))
        text = _plain(cell)
        if _NO_LIMIT.fullmatch(text):
            return None
        found = _match(text)
        try:
            unit = parse_unit(found[4]).symbol if found and found[4] else None
            if unit and unit != row_unit and not is_familiar(unit):
                found = None
        except UnitError:
            found = None
        if not found or not (pieces := _pieces(found[2])):
            raise TableError(_not_a_number(text))
        whole, _, mark, fraction = pieces
        value = float(f"{found[1]}{whole}.{fraction}{found[3] or ''}")
        if not math.isfinite(value):
            raise TableError(f"{text[:40]!r} is too large a number; correct it")
        if _EITHER.fullmatch(found[2]) and not found[3]:
            value = self._settled(cell, found[1] + whole, mark, fraction)
        return Numeral(value, unit)

    def number(self, cell: Cell) -> float:
        """A number that must be there, and have no unit."""
        numeral = self.read(cell)
        if numeral is None or numeral.unit:
            raise TableError(f"{str(cell)[:40]!r} is not a number; write a plain number")
        return numeral.value

    def _settled(self, cell: str, whole: str, sign: str, fraction: str) -> float:
        """People mix notations as they type, so the file's decimal mark is not proof enough."""
        small, large = float(f"{whole}.{fraction}"), float(whole + fraction)
        round_thousand = sign + fraction == ",000" and not self._pads_to_three
        if sign == self._mark and not round_thousand:
            return small
        if sign in self._separators and self._mark not in (None, sign):
            return large
        short = f"{whole}{self._mark or '.'}{fraction}".rstrip("0").rstrip(".,")
        raise AmbiguousNumber(
            f"{cell!r} could mean {whole}{fraction} or {short}; write {whole}{fraction}, "
            f"or {short + '0' * short.endswith(fraction)} with no thousands separator",
            None if self._mark is None else small if sign == self._mark else large,
        )


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None


def _pieces(digits: str) -> tuple[str, str, str, str] | None:
    """The whole part, its thousands separator, the decimal mark and the fraction."""
    if plain := _UNGROUPED.fullmatch(digits):
        return re.split("[.,]", digits)[0], "", plain[1] or "", plain[2] or ""
    if grouped := _GROUPED.fullmatch(digits):
        return grouped[1].replace(grouped[2], ""), grouped[2], grouped[3] or "", grouped[4] or ""
    return None


def _plain(text: str) -> str:
    return text.translate(_PLAIN).strip().removeprefix("'")


def _not_a_number(text: str) -> str:
    shown = repr(text[:40])
    if text.startswith(("#", "Err:")):
        return f"{shown} is not a number but a spreadsheet's error; mend it, or type the number"
    if text.startswith("="):
        return f"{shown} is a formula with no value; type the number"
    if text.startswith(("±", "+/-", "<", ">", "≤", "≥")):
        return f"{shown} is more than a number; put a lower limit in low, and an upper in high"
    if len(text) <= _LONGEST and _DATE.fullmatch(text):
        return f"{shown} looks like a date; format the cell as a number, and type it again"
    if is_garbled(text):
        return f"{shown} is not a number; write it like -1.5, or else {CONVERT_IT}"
    return f"{shown} is not a number; write it like -1.5"
