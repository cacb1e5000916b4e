"""Turns one lot's PTR, MPR and FTR records into rows of measurements."""

import math
from array import array
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ccd_reports.sources.batch import MEASURED, categorical, conditions_in
from ccd_reports.stdf.check_names import Site, Test, names_of_tests, pin_names
from ccd_reports.stdf.codec import Fields, OptionFlag, ParameterFlag, TestFlag
from ccd_reports.units import GO_NO_GO, TEXT, UnitError, parse_unit

# A test, its result, its repeat, then value, low and high.
_Row = tuple[int, int, int, float, float, float]

_RESULTS = ("PASS", "FAIL", "ERROR", "LOG", "")
_PASS, _FAIL, _ERROR, _LOG, _NONE = range(5)
_IN_DOUBT = TestFlag.ALARM | TestFlag.UNRELIABLE | TestFlag.TIMEOUT | TestFlag.ABORTED
_NO_MEASUREMENT: _Row = (0, _NONE, 1, math.nan, math.nan, math.nan)


@dataclass
class OpenPart:
    """A part whose results are still coming. `facts` and `details` come from our own exports."""

    facts: Fields = field(default_factory=dict)
    # The text and conditions of some rows, by their position.
    details: dict[str, dict[str, str]] = field(default_factory=dict)
    rows: list[_Row] = field(default_factory=list)
    repeats: Counter[int] = field(default_factory=Counter)


class Results:
    def __init__(self) -> None:
        self.summary_names: dict[int, str] = {}
        # The name, pin, corner, basis and unit of each test number, in our own exports.
        self.our_checks: dict[str, list[str]] = {}
        self._pin_records: list[Fields] = []
        self._pins: dict[int, str] | None = None
        # A test's first record gives the defaults of its later ones.
        self._defaults: dict[Test, Fields] = {}
        self._first_texts: dict[int, str] = {}
        self._sites: dict[Test, set[Site]] = defaultdict(set)
        # The code of each test's result, by its pin or position.
        self._tests: dict[tuple[Test, str], int] = {((-1, ""), ""): 0}
        self._details: dict[str, dict[int, str]] = defaultdict(dict)
        self._counts: list[int] = []
        self._codes, self._numbers = array("i"), array("f")

    def add_pin(self, fields: Fields) -> None:
        self._pin_records.append(fields)
        self._pins = None

    def take(self, name: str, fields: Fields, part: OpenPart) -> None:
        number, flags = fields["test_num"], fields["test_flg"]
        text = " ".join(fields.get("test_txt", "").split())
        first_text = self._first_texts.setdefault(number, text)
        key = number, text or first_text
        if key not in self._defaults:
            inherited = self._defaults.get((number, first_text), {})
            self._defaults[key] = inherited | fields | {"record": name}
        first = self._defaults[key]
        if flags & TestFlag.NOT_RUN:
            return
        self._sites[key].add((fields["head_num"], fields["site_num"]))
        in_doubt = flags & _IN_DOUBT or fields.get("parm_flg", 0) & ParameterFlag.ERRORS
        if flags & TestFlag.NO_VERDICT:
            result = _ERROR if in_doubt else _LOG
        else:
            result = _FAIL if flags & TestFlag.FAILED else _PASS
        if name == "FTR":
            low = high = 1.0
            values = {"": {_PASS: 1.0, _FAIL: 0.0}.get(result, math.nan)}
        else:
            low, high = _limits(fields, first)
            values = {"": fields.get("result", math.nan)}
            if fields.get("rtn_rslt"):
                values = self._by_pin(
                    fields["rtn_rslt"], fields.get("rtn_indx") or first.get("rtn_indx")
                )
        # Several results share one verdict, which belongs to those that are beyond a limit.
        blamed = {pin for pin, value in values.items() if value < low or value > high} or values
        for pin, value in values.items():
            if (in_doubt or flags & TestFlag.INVALID) and not math.isinf(value):
                value = math.nan
            test = self._tests.setdefault((key, pin), len(self._tests))
            part.repeats[test] += 1
            own = _PASS if result == _FAIL and pin not in blamed else result
            part.rows.append((test, own, part.repeats[test], value, low, high))

    def close(self, part: OpenPart) -> None:
        rows = part.rows or [_NO_MEASUREMENT]
        for position, cells in part.details.items():
            for column, cell in cells.items():
                if 0 <= int(position) < len(part.rows):
                    self._details[column][len(self._codes) // 3 + int(position)] = str(cell)
        self._counts.append(len(rows))
        for row in rows:
            self._codes.extend(row[:3])
            self._numbers.extend(row[3:])

    def frame(self) -> pd.DataFrame:
        """The measurements of the closed parts, as a batch holds them."""
        test, result, repeat = np.array(self._codes, dtype=np.int32).reshape(-1, 3).T
        value, low, high = map(_widened, np.array(self._numbers, dtype=np.float32).reshape(-1, 3).T)
        labels = zip(
            ("name", "pin", "corner", "basis", "unit"),
            zip(*self._labels(), strict=True),
            strict=True,
        )
        numbers = pd.array([n if n >= 0 else None for (n, _), _ in self._tests], dtype="Int64")
        conditions = conditions_in(self._details)
        rows = pd.DataFrame(
            {
                **{name: categorical(test, texts) for name, texts in labels},
                **{"value": value, "low": low, "high": high, "uncertainty": math.nan},
                "number": numbers.take(test),
                "result": categorical(result, _RESULTS),
                "repeat": pd.array(repeat, dtype="Int32"),
                **{name: _sparse(self._details[name], len(test)) for name in ("text", *conditions)},
                "at": np.arange(len(self._counts), dtype=np.int32).repeat(self._counts),
            }
        )
        rows.loc[rows["unit"] == TEXT, ["value", "low", "high"]] = math.nan
        return rows[[*MEASURED, *conditions, "at"]]

    def _by_pin(
        self, values: tuple[float, ...], indexes: tuple[int, ...] | None
    ) -> dict[str, float]:
        if self._pins is None:
            self._pins = pin_names(self._pin_records)
        pins = [self._pins.get(index) or str(index) for index in indexes or ()]
        if len(set(pins)) != len(values) or len(pins) != len(values):
            pins = [str(place) for place in range(len(values))]
        return dict(zip(pins, values, strict=True))

    def _labels(self) -> list[list[str]]:
        names = names_of_tests(self._sites, self.summary_names)
        labels = [[""] * 5]
        for test, pin in list(self._tests)[1:]:
            first = self._defaults[test]
            unit = GO_NO_GO if first["record"] == "FTR" else first.get("units", "")
            with suppress(UnitError):
                unit = parse_unit({"a": "A"}.get(unit, unit)).symbol
            labels.append(self.our_checks.get(str(test[0])) or [names[test], pin, "", "", unit])
        return labels


def _sparse(cells: dict[int, str], length: int) -> pd.Categorical:
    codes = np.zeros(length, np.int32)
    codes[list(cells)] = np.arange(1, len(cells) + 1)
    return categorical(codes, ["", *cells.values()])


def _limits(fields: Fields, first: Fields) -> tuple[float, float]:
    def limit(name: str, use_default: int, absent: int) -> float:
        for record in (fields, first):
            options = record.get("opt_flag", use_default)
            if options & absent:
                break
            if not options & use_default and name in record:
                return float(record[name])
        return math.nan

    return (
        limit("lo_limit", OptionFlag.DEFAULT_LOW, OptionFlag.NO_LOW),
        limit("hi_limit", OptionFlag.DEFAULT_HIGH, OptionFlag.NO_HIGH),
    )


def _widened(numbers: NDArray[np.float32]) -> NDArray[np.float64]:
    """By way of the shortest decimal, so that a limit of 0.9 is not 0.899999976."""
    return np.asarray(
        pa.array(np.ascontiguousarray(numbers)).cast(pa.string()).cast(pa.float64())
    ).copy()
