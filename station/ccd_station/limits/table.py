"""A limit table, once read and checked."""

import hashlib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from ccd_reports.record import LEAST_UNCERTAINTY_RATIO, Basis, Measurement
from ccd_reports.units import GO_NO_GO, TEXT, convert, parse_unit
from ccd_reports.verdict import within

DEFAULT_FAIL_BIN = 2
COLUMNS = (
    *("number", "name", "description", "pins", "corner", "low", "typical", "high", "unit"),
    *("action", "on_fail", "basis", "bin", "guard", "every", "symbol", "conditions", "source"),
    *("note", "revision", "pattern"),
)
# The unit of a row whose own could not be read, in a table that is about to be refused.
UNREADABLE = "?"
AUTO_GUARD = "auto"
# Digests are stored, so what goes into one for a given table must never change.
_DIGESTED_IN = {"V/s": "V/ns"}


class Observed(NamedTuple):
    """What a plan measured, in the unit of its row."""

    value: float = math.nan
    uncertainty: float | None = None
    text: str | None = None
    at: Mapping[str, float | str] = {}
    at_least: float | None = None


@dataclass(frozen=True, kw_only=True)
class Row:
    """One check. Numbers are in `unit`; `line` is where the row stands in its file."""

    line: int
    number: int
    name: str
    unit: str
    low: float | None = None
    typical: float | None = None
    high: float | None = None
    pins: tuple[str, ...] = ()
    corner: str = ""
    action: Literal["judge", "log", "off"] = "judge"
    on_fail: Literal["", "stop", "continue"] = ""
    basis: Basis = "house"
    bin: int = DEFAULT_FAIL_BIN
    guard: float = 0.0
    # A reading that is under 4 to 1 has its limits narrowed by its own uncertainty.
    auto_guard: bool = False
    every: int = 1
    description: str = ""
    symbol: str = ""
    conditions: str = ""
    source: str = ""
    note: str = ""
    pattern: str = ""
    # Its bin is a grade, as bins.csv says.
    grade: bool = False

    @property
    def text_pattern(self) -> str:
        """On any other row, `pattern` is a column of the user's own, as it could always be."""
        return self.pattern if self.unit == TEXT else ""

    @cached_property
    def accepted(self) -> tuple[float | None, float | None]:
        """The limits, narrowed by the guard band."""
        guard = Decimal(repr(self.guard))
        return (
            None if self.low is None else float(Decimal(repr(self.low)) + guard),
            None if self.high is None else float(Decimal(repr(self.high)) - guard),
        )

    @cached_property
    def blank(self) -> Measurement:
        """All of a measurement that the row decides, with no reading yet."""
        low, high = (1.0, 1.0) if self.unit == GO_NO_GO else self.accepted
        return Measurement(
            number=self.number,
            name=self.name,
            pin=self.pins[0] if self.pins else "",
            corner=self.corner,
            value=math.nan,
            unit=self.unit,
            low=low,
            high=high,
            result="ERROR",
            basis=self.basis,
            bin=self.bin,
            typical=self.typical,
            guard=self.guard or None,
            description=self.description,
            symbol=self.symbol,
            conditions=self.conditions,
            pattern=self.text_pattern,
        )

    def admits(self, observed: Observed) -> bool:
        if self.unit == TEXT:
            return not self.pattern or re.fullmatch(self.pattern, observed.text or "") is not None
        return within(observed.value, self.blank.low, self.blank.high)

    def judge(self, pin: str, observed: Observed) -> Measurement:
        measurement = self._judged(pin, observed)
        if not self.auto_guard or not math.isfinite(observed.value):
            return measurement
        if (measurement.uncertainty_ratio or math.inf) < LEAST_UNCERTAINTY_RATIO:
            return replace(self, guard=observed.uncertainty or 0.0)._judged(pin, observed)
        return measurement

    def _judged(self, pin: str, observed: Observed) -> Measurement:
        # No reading at all shows a broken chip, and not one of a lower grade.
        broken = self.grade and self.unit != TEXT and not within(observed.value, None, None)
        return msgspec.structs.replace(
            self.blank,
            number=self.number + (self.pins.index(pin) if self.pins else 0),
            pin=pin,
            value=observed.value,
            uncertainty=observed.uncertainty,
            at_least=observed.at_least,
            text=observed.text,
            at=dict(observed.at),
            result="LOG" if self.action == "log" else "PASS" if self.admits(observed) else "FAIL",
            bin=DEFAULT_FAIL_BIN if broken else self.bin,
            grade=self.grade and not broken,
        )

    def is_due(self, lot_position: int) -> bool:
        return self.action != "off" and (lot_position - 1) % self.every == 0


@dataclass(frozen=True)
class LimitTable:
    path: Path
    source: bytes
    revision: str
    rows: tuple[Row, ...]

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @cached_property
    def by_name(self) -> dict[str, list[Row]]:
        named: dict[str, list[Row]] = {}
        for row in self.rows:
            named.setdefault(row.name, []).append(row)
        return named

    def graded(self, grades: Collection[int]) -> "LimitTable":
        """With each row marked whose bin is one of these."""
        rows = (replace(row, grade=True) if row.bin in grades else row for row in self.rows)
        return replace(self, rows=tuple(rows))

    @cached_property
    def meaning(self) -> str:
        """A digest of what decides a verdict, whatever the prefixes, order and wording."""
        facts = []
        for row in self.rows:
            base = parse_unit(row.unit).base
            base = _DIGESTED_IN.get(base, base)
            limits = [None if v is None else convert(v, row.unit, base) + 0.0 for v in row.accepted]
            seldom = filter(None, (row.text_pattern, row.grade, AUTO_GUARD * row.auto_guard))
            handling = (row.action, row.on_fail, row.basis, row.bin, row.every, *seldom)
            facts += [
                repr((row.name, pin, row.corner, base, limits, handling))
                for pin in row.pins or ("",)
            ]
        return hashlib.sha256("\n".join(sorted(facts)).encode()).hexdigest()
