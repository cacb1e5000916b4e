"""Strict parsers for SCPI replies. Each raises ValueError sooner than guess."""

import math
import re
from typing import NamedTuple

_FIELD = re.compile(r'(?:[^;"]|"[^"]*")*')
_NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ERROR = re.compile(r'([+-]?\d+)\s*,\s*(".*"|[A-Za-z][^"]*)', re.ASCII)
_OVERLOAD, _NOT_A_NUMBER = 9.9e37, 9.91e37
# Bits of the event status register: a restart, and with it the four kinds of error.
POWER_ON_EVENT, TROUBLE_EVENTS = 0b1000_0000, 0b1011_1100


class Identity(NamedTuple):
    maker: str
    model: str
    serial: str
    firmware: str

    @property
    def simulated(self) -> bool:
        return "SIMULATED" in str(self).upper()

    def __str__(self) -> str:
        return ",".join(self)


def split_replies(line: str) -> list[str]:
    """Split a compound reply at each semicolon that is outside quotes."""
    fields, position = [], 0
    while found := _FIELD.match(line, position):
        fields.append(found[0].strip())
        if line[found.end() : found.end() + 1] != ";":
            break
        position = found.end() + 1
    if found and found.end() < len(line):
        raise ValueError("a quote is not closed")
    return fields


def number(text: str) -> float:
    """A reading. Overload becomes infinity, and SCPI's not-a-number becomes NaN."""
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text[:40]!r} is not a number")
    return special(float(text))


def special(value: float) -> float:
    """The same, for a number that another library has parsed."""
    if abs(value) == _NOT_A_NUMBER:
        return math.nan
    return math.copysign(math.inf, value) if abs(value) >= _OVERLOAD else value


def finite(text: str) -> float:
    value = number(text)
    if not math.isfinite(value):
        raise ValueError(f"{text[:40]!r} is no reading")
    return value


def integer(text: str) -> int:
    value = number(text)
    if not value.is_integer():
        raise ValueError(f"{text[:40]!r} is not a whole number")
    return int(value)


def boolean(text: str) -> bool:
    word = text.strip().removeprefix("+")
    if word not in ("0", "1", "OFF", "ON", "NO", "YES"):
        raise ValueError(f"{text[:40]!r} is neither on nor off")
    return word in ("1", "ON", "YES")


def listed(text: str, count: int) -> list[str]:
    items = text.split(",")
    if len(items) != count:
        raise ValueError(f"{len(items)} values came instead of {count}")
    return items


def error_number(text: str) -> int:
    found = _ERROR.fullmatch(text)
    if not found:
        raise ValueError(f"{text[:40]!r} is not an entry of the error queue")
    return int(found[1])


def identity(text: str) -> Identity | None:
    """None if the line is something else, such as a greeting or a list of numbers."""
    if "\\x" in text:
        raise ValueError(f"{text[:80]!r} is not ASCII")
    fields = [field.strip().strip('"') for field in text.split(",", 3)]
    is_one = len(fields) == 4 and fields[0][:1].isalpha() and ";" not in text
    return Identity(*fields) if is_one else None
