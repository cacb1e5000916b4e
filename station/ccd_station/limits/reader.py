"""Reads a limit table, and refuses it with all of its problems at once."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ccd_reports.record import PASS_BIN, Bin, check_label
from ccd_reports.tables.cells import Cell, text_of
from ccd_reports.tables.numerals import Numeral, Numerals
from ccd_reports.tables.text import CONVERT_IT, is_garbled
from ccd_reports.units import GO_NO_GO, TEXT, UnitError, convert, parse_unit
from ccd_station.config.toml_file import read_limited
from ccd_station.errors import RefusedError, suggestion
from ccd_station.limits.layout import Layout, read_body
from ccd_station.limits.table import (
    AUTO_GUARD,
    COLUMNS,
    DEFAULT_FAIL_BIN,
    UNREADABLE,
    LimitTable,
    Row,
)

LARGEST_BYTES, _MOST_PROBLEMS = 5_000_000, 200
AMOUNTS = ("low", "typical", "high", "guard")
_WHOLE = ("number", "bin", "every")
_WORDS = {
    "action": ("judge", "log", "off"),
    "on_fail": ("stop", "continue"),
    "basis": ("datasheet", "house"),
}
_YES, _NO = ("yes", "y", "true", "1", "x", "pass"), ("", "no", "n", "false", "0", "fail")
_ALIASES = {
    "low": "min minimum lsl lower lowlimit lowerlimit minlimit",
    "high": "max maximum usl upper highlimit upperlimit maxlimit",
    "typical": "typ",
    "name": "testname check",
    "number": "testnumber no",
    "unit": "units",
    "pins": "pin",
    "note": "notes",
    "conditions": "condition",
    "guard": "guardband",
    "revision": "rev",
}
LIMITS = Layout(
    COLUMNS,
    ("name", "low", "high", "unit"),
    {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()},
)
_BINS = Layout(("bin", "name", "hard_bin", "instruction", "passes"), ("bin", "name"), {})
_DEFAULT_BINS = (
    Bin(PASS_BIN, "Pass", PASS_BIN, "Put the chip in the good tray."),
    Bin(DEFAULT_FAIL_BIN, "Failed", DEFAULT_FAIL_BIN, "Put the chip in the reject tray."),
)


def table_path(limits: Path, part: str, stage: str) -> Path:
    """The stage's own table if there is one, else the part's."""
    return saved_as(limits, f"{part}.{stage}") or saved_as(limits, part) or limits / f"{part}.csv"


def read_table(
    path: Path,
    pins: Collection[str] | None = None,
    judge_rows: Callable[[LimitTable], Iterable[str]] = lambda _: [],
) -> LimitTable:
    """`pins` are the part's, where it is known. `judge_rows` adds problems of the caller's."""
    return parse_table(path, read_limited(path, LARGEST_BYTES), pins, judge_rows)


def parse_table(
    path: Path,
    source: bytes,
    pins: Collection[str] | None = None,
    judge_rows: Callable[[LimitTable], Iterable[str]] = lambda _: [],
) -> LimitTable:
    body = read_body(path, source, LIMITS)
    amounts = (cells.get(column, "") for _, cells in body.rows for column in AMOUNTS)
    numerals = Numerals(amounts, body.grid.delimiter)
    rows, problems = [], body.problems
    revisions: dict[str, int] = {}
    for place, (line, cells) in enumerate(body.rows, start=1):
        reader = _RowReader(line, cells, numerals)
        rows.append(reader.row(1000 * place, pins))
        if revision := reader.text("revision"):
            revisions.setdefault(revision, line)
        problems += reader.problems
    problems += _clashes(rows)
    problems += [
        f"row {line}, column revision: {name} differs from an earlier row's; fill it in once"
        for name, line in list(revisions.items())[1:2]
    ]
    if not problems and not any(row.action == "judge" for row in rows):
        problems.append("no row is judged, so any chip would pass; set an action to judge")
    table = LimitTable(path, source, next(iter(revisions), ""), tuple(rows))
    _refuse(path, [*problems, *judge_rows(table)])
    return table


def names_in(path: Path) -> set[str]:
    """The checks that a table names, whatever else may be wrong with it."""
    body = read_body(path, read_limited(path, LARGEST_BYTES), LIMITS)
    return {str(cells["name"]) for _, cells in body.rows}


def read_bins(limits: Path) -> tuple[Bin, ...]:
    defaults = {entry.number: entry for entry in _DEFAULT_BINS}
    bins: dict[int, Bin] = {}
    lines: dict[int, int] = {}
    if path := saved_as(limits, "bins"):
        body = read_body(path, read_limited(path, LARGEST_BYTES), _BINS)
        for line, cells in body.rows:
            reader = _RowReader(line, cells, Numerals((), body.grid.delimiter))
            number, name = reader.whole("bin"), reader.text("name")
            with reader.at("bin"):
                if not reader.problems and (number is None or number in bins):
                    raise ValueError(
                        "it is empty, or the same as an earlier row's; give each its own"
                    )
            if number is not None:
                hard_bin = reader.whole("hard_bin") or number
                is_grade = reader.yes("passes") and number != PASS_BIN
                bins[number] = Bin(number, name, hard_bin, reader.text("instruction"), is_grade)
                lines[number] = line
            body.problems.extend(reader.problems)
        for grade in (entry for entry in bins.values() if entry.passes):
            problems = _grade_problems(grade, defaults | bins)
            body.problems.extend(f"row {lines[grade.number]}, {each}" for each in problems)
        _refuse(path, body.problems)
    return tuple((defaults | bins).values())


def with_grades(table: LimitTable, limits: Path) -> LimitTable:
    """The table as the station whose `limits` folder this is would apply it."""
    return table.graded([entry.number for entry in read_bins(limits) if entry.passes])


def _grade_problems(grade: Bin, bins: Mapping[int, Bin]) -> Iterator[str]:
    if grade.number == DEFAULT_FAIL_BIN:
        yield f"column passes: bin {grade.number} takes failures that name no bin; use another"
    for other in bins.values():
        if other.hard_bin == grade.hard_bin and not other.passes and other.number != PASS_BIN:
            yield (
                f"column hard_bin: tray {grade.hard_bin} also takes the bad chips of bin "
                f"{other.number}; give the grade a tray of its own"
            )
            break


def saved_as(folder: Path, stem: str) -> Path | None:
    names = (f"{stem}.csv".lower(), f"{stem}.xlsx".lower())
    found = sorted(file for file in folder.glob("*") if file.name.lower() in names)
    if len(found) > 1:
        raise RefusedError(
            f"{found[0]} and {found[1].name} both exist, and only one can be in force; "
            "move the other out of the folder"
        )
    return found[0] if found else None


def _refuse(path: Path, problems: list[str]) -> None:
    def row_of(problem: str) -> float:
        found = re.match(r"row (\d+)", problem)
        return int(found[1]) if found else float("inf")

    lines = [f"{path}: {problem}" for problem in sorted(dict.fromkeys(problems), key=row_of)]
    if lines[_MOST_PROBLEMS:]:
        lines[_MOST_PROBLEMS:] = [f"{path}: and {len(lines) - _MOST_PROBLEMS} more problems"]
    if lines:
        raise RefusedError("\n".join(lines))


class _RowReader:
    """Reads what it can of one row, and notes each cell that it cannot."""

    def __init__(self, line: int, cells: Mapping[str, Cell], numerals: Numerals) -> None:
        self._line, self._cells, self._numerals = line, cells, numerals
        self.problems: list[str] = []

    @contextmanager
    def at(self, column: str) -> Iterator[None]:
        try:
            yield
        except ValueError as problem:
            self.problems.append(f"row {self._line}, column {column}: {problem}")

    def text(self, column: str) -> str:
        with self.at(column):
            # An apostrophe keeps a spreadsheet from running the text.
            return re.sub(r"^'(?=[-+=@'])", "", text_of(self._cells.get(column, "")))
        return ""

    def yes(self, column: str) -> bool:
        word = self.text(column).lower().strip("-–—")
        with self.at(column):
            if word not in (*_YES, *_NO):
                raise ValueError(f"{word!r} is not known; write yes, or leave it empty")
        return word in _YES

    def whole(self, column: str) -> int | None:
        with self.at(column):
            cell = self._cells.get(column, "")
            if column == "number" and re.fullmatch(r"\d{1,3}[.,]\d{3}", str(cell)):
                cell = re.sub("[.,]", "", str(cell))  # A test number has no fraction to mistake.
            if (numeral := self._numerals.read(cell)) is None:
                return None
            if numeral.unit or not numeral.value.is_integer() or not 1 <= numeral.value < 2**31:
                raise ValueError(f"{self.text(column)!r} is not a whole number; give one from 1 up")
            return int(numeral.value)
        return None

    def row(self, default_number: int, part_pins: Collection[str] | None) -> Row:
        if auto_guard := self.text("guard").lower() == AUTO_GUARD:
            self._cells = {**self._cells, "guard": ""}
        values: dict[str, Any] = {"number": default_number, "auto_guard": auto_guard}
        values |= self._amounts()
        amounts_are_sound = not self.problems
        for column in COLUMNS:
            if column in _WHOLE:
                values[column] = self.whole(column) or values.get(column)
            elif column in _WORDS:
                values[column] = self._word(column)
            elif column not in (*AMOUNTS, "unit", "pins", "revision"):
                values[column] = self.text(column)
        values["pins"] = self._pins(part_pins)
        row = Row(line=self._line, **{k: v for k, v in values.items() if v is not None})
        for column, problem in _contradictions(row):
            if amounts_are_sound or column not in AMOUNTS:
                self.problems.append(f"row {self._line}, column {column}: {problem}")
        return row

    def _amounts(self) -> dict[str, object]:
        """The unit, and each number converted to it."""
        numerals: dict[str, Numeral] = {}
        unit = self.text("unit").strip("-–—")
        for column in AMOUNTS:
            with self.at(column):
                if numeral := self._numerals.read(self._cells.get(column, ""), unit):
                    numerals[column] = numeral
        typed = [n.unit for n in numerals.values()]
        if not unit and any(typed) and all(typed):
            unit = typed[0] or ""
        try:
            amounts: dict[str, object] = {"unit": (unit := parse_unit(unit).symbol)}
        except UnitError as error:
            lost = " (a code page may have lost an Ω or µ: write ohm or u)" * bool(
                re.search("[?O]", unit)
            )
            problem = f"{unit!r} is garbled: {CONVERT_IT}" if is_garbled(unit) else f"{error}{lost}"
            self.problems.append(f"row {self._line}, column unit: {problem}")
            return {"unit": UNREADABLE}
        for column, numeral in numerals.items():
            with self.at(column):
                try:
                    amounts[column] = convert(numeral.value, numeral.unit or unit, unit)
                except UnitError as error:
                    raise ValueError(f"{error}, the row's unit; correct one of the two") from None
        return amounts

    def _word(self, column: str) -> str | None:
        word = self.text(column).lower().strip("-–—")
        with self.at(column):
            if word and word not in _WORDS[column]:
                raise ValueError(f"{word!r} is not known; {suggestion(word, _WORDS[column])}")
            return word or None
        return None

    def _pins(self, known: Collection[str] | None) -> tuple[str, ...]:
        pins = []
        text = re.sub(r"\s*(\.{2,3}|…)\s*", "..", self.text("pins").strip("-–—"))
        for word in filter(None, re.split(r"[\s,;]+", text)):
            if span := re.fullmatch(r"(\D+)(\d{1,3})\.\.\1(\d{1,3})", word, re.ASCII):
                first, last = int(span[2]), int(span[3])
                way = 1 if last >= first else -1
                pins += [f"{span[1]}{n}" for n in range(first, last + way, way)]
            else:
                pins.append(word)
        if known is None:
            return tuple(pins)
        spelt = {pin.lower(): pin for pin in known}
        for pin in pins:
            with self.at("pins"):
                if pin.lower() not in spelt:
                    raise ValueError(f"the part has no pin {pin}; {suggestion(pin, known)}")
        return tuple(pin if pin in known else spelt.get(pin.lower(), pin) for pin in pins)


def _contradictions(row: Row) -> Iterator[tuple[str, str]]:
    low, high = row.accepted
    if not row.name:
        yield "name", "it is empty; name the check"
    if row.low is not None and row.high is not None and row.low > row.high:
        yield "low", f"{row.low:g} is above high, {row.high:g}; swap them"
    elif row.guard < 0 or (low is not None and high is not None and low > high):
        yield "guard", "it must narrow the limits and leave some room; correct it"
    if row.unit == TEXT:
        yield from _text_problems(row)
    elif row.unit == GO_NO_GO:
        if {low, high} - {None, 1}:
            yield "low", "a go/no-go row passes only on yes; leave low and high empty"
    elif row.action == "judge" and low is None and high is None:
        yield "low", "a judged row has no limits; fill in low or high, or set action to log"
    if row.bin == PASS_BIN:
        yield "bin", f"{PASS_BIN} is for chips that pass; choose another"


def _text_problems(row: Row) -> Iterator[tuple[str, str]]:
    if row.accepted != (None, None):
        yield "low", "text is judged by its pattern; leave low and high empty"
    if row.action == "judge" and not row.pattern:
        yield "pattern", "a judged text has no pattern; fill it in, or set action to log"
    try:
        re.compile(row.pattern)
    except (re.error, RecursionError, OverflowError) as error:
        yield "pattern", f"it is not a regular expression ({error}); correct it"


def _clashes(rows: list[Row]) -> Iterator[str]:
    keys: dict[tuple[str, str, str], int] = {}
    numbers: dict[int, int] = {}
    for row in rows:
        for place, pin in enumerate(row.pins or ("",)):
            key, number = (row.name, pin, row.corner), row.number + place
            if key in keys:
                yield (
                    f"row {row.line}, column name: {check_label(*key)} is a duplicate of row "
                    f"{keys[key]}; remove one"
                )
                break
            if number in numbers:
                yield (
                    f"row {row.line}, column number: {number} is taken by row {numbers[number]}; "
                    "leave room for a number a pin"
                )
                break
            keys[key] = numbers[number] = row.line
    yield from (
        f"row {row.line}, column pins: {row.name} is a duplicate of row "
        f"{keys[row.name, '', row.corner]}, which lists no pins; list them"
        for row in rows
        if row.pins and (row.name, "", row.corner) in keys
    )
