"""Reads a TOML file, as an editor saved it, into a checked structure."""

import math
import re
import tomllib
import unicodedata
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ccd_reports.tables.text import unicode_text
from ccd_station.errors import RefusedError, suggestion

T = TypeVar("T")
LARGEST_BYTES, _DEEPEST = 1_000_000, 32
_TOO_LARGE = "the number is too large; give one of at most 64 bits"
_TOO_DEEP = f"tables are nested over {_DEEPEST} deep; check that it is the right file"
# tomllib's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}"""
)
# Python may be set to convert no integer of more than 640 digits.
_LONG_NUMBER = re.compile(r"(?<![\d_])[\d_]{640}")
# msgspec's words, and what the writer of a TOML file calls the same things.
_PLAIN_TYPES = {
    " | null`": "`",
    "Expected": "expected",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`str`": "text in quotes",
    "`array`": "a list in [brackets]",
    "`object`": "a table",
    ", got": ", but found",
}


class Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of a configuration file, in which an unknown key is an error."""


def read_limited(path: Path, largest_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(largest_bytes + 1)
    except OSError as error:
        raise RefusedError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > largest_bytes:
        raise RefusedError(
            f"{path}: larger than {largest_bytes:,} bytes; check that it is the right file"
        )
    return data


def read_toml(path: Path) -> dict[str, Any]:
    data = read_limited(path, LARGEST_BYTES)
    try:
        text = unicode_text(data)
        _refuse_at(_LONG_KEY.search(text), path, _TOO_DEEP)
        _refuse_at(_LONG_NUMBER.search(text), path, _TOO_LARGE)
        table = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise RefusedError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RefusedError(
            f"{path}: {error}; {_foreign_character(text, error)}write key = value, with text in "
            "straight \"quotes\" and Windows paths in 'single quotes'"
        ) from None
    _refuse_odd_values(table, path, ())
    return table


def _foreign_character(text: str, error: Exception) -> str:
    """Names what a paste or a keyboard left where the error is, since it may not be visible."""
    if at := re.search(r"line (\d+), column (\d+)", str(error)):
        found = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :][:1]
        if not found.isascii():
            return f"retype the {unicodedata.name(found, 'character').lower()} there, and "
    return ""


def convert(table: dict[str, Any], kind: type[T], path: Path) -> T:
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at ")
        steps = re.findall(r"\[|(?<=\.)\w+", place)
        place = _with_keys(re.sub(r"[`$]", "", place), table, kind, str(error))
        place = place.lstrip(".") or "the top level"
        if problem.startswith("Expected"):
            for theirs, plain in _PLAIN_TYPES.items():
                problem = problem.replace(theirs, plain)
        problem = problem.replace("Object contains unknown field", "unknown key")
        problem = problem.replace("Object missing required field", "missing key")
        problem = problem.replace("Invalid enum value", "unknown value")
        wrong = re.fullmatch(r"unknown (?:key|value) .(.*).", problem)
        choices = _choices(msgspec.inspect.type_info(kind), steps) if wrong else []
        remedy = suggestion(wrong[1], choices) if wrong and choices else "correct that entry"
        raise RefusedError(f"{path}: in {place}: {problem}; {remedy}") from None


def _with_keys(place: str, table: dict[str, Any], kind: type[T], error: str) -> str:
    """msgspec writes `[...]` for any key of the user's. Keeping one at a time shows which."""
    trial = deepcopy(table)
    inner: Any = trial
    for name, index in re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", place):
        if index == "...":
            for name, entry in list(inner.items()):
                inner.clear()
                inner[name] = entry
                if _error_of(trial, kind) == error:
                    break
            place = place.replace("[...]", f".{name[:64]}", 1)
        inner = inner[int(index) if index.isdigit() else name]
    return place


def _error_of(table: dict[str, Any], kind: type[T]) -> str:
    try:
        msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        return str(error)
    return ""


def _choices(kind: msgspec.inspect.Type, steps: list[str]) -> list[str]:
    """The keys or values allowed at the end of a path of keys, where `[` enters a list or table."""
    match kind, steps:
        case msgspec.inspect.UnionType(types=options), _:
            return [choice for option in options for choice in _choices(option, steps)]
        case msgspec.inspect.LiteralType(values=values), []:
            return list(map(str, values))
        case msgspec.inspect.StructType(fields=fields), []:
            return [field.encode_name for field in fields]
        case msgspec.inspect.StructType(fields=fields), [key, *rest]:
            return [c for f in fields if f.encode_name == key for c in _choices(f.type, rest)]
        case msgspec.inspect.DictType(value_type=inner), [_, *rest]:
            return _choices(inner, rest)
        case msgspec.inspect.CollectionType(item_type=inner), [_, *rest]:
            return _choices(inner, rest)
    return []


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; anything else in `changes` replaces what `base` has."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = overlay(base[key], value) if both_tables else value
    return merged


def _refuse_at(found: re.Match[str] | None, path: Path, problem: str) -> None:
    if found:
        line = found.string.count("\n", 0, found.start()) + 1
        raise RefusedError(f"{path}: line {line}: {problem}")


def _refuse_odd_values(value: object, path: Path, keys: tuple[str, ...]) -> None:
    problem = ""
    if isinstance(value, float) and not math.isfinite(value):
        # A NaN would compare as within any rating.
        problem = f"{value} is not allowed; give a plain number"
    elif isinstance(value, int) and value.bit_length() > 64:
        problem = _TOO_LARGE
    elif len(keys) > _DEEPEST:
        problem = _TOO_DEEP
    if problem:
        raise RefusedError(f"{path}: in {'.'.join(keys)}: {problem}")
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_odd_values(inner, path, (*keys, str(key)))
