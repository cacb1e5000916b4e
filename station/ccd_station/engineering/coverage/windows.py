"""Holds a true value against the good chips' range, and against the table's row for it."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from ccd_instruments.sim import Parameter
from ccd_reports.units import UnitError, convert, engineering, parse_unit
from ccd_station.config.part import Part
from ccd_station.engineering.coverage import observing
from ccd_station.engineering.coverage.catalogue import window_of
from ccd_station.engineering.coverage.observing import Key, Quantity, title
from ccd_station.limits.table import Row


class Truth(IntEnum):
    """What the ideal bench makes of a chip. The higher of two findings stands."""

    NOT_SIMULATED = -1
    NO_EFFECT = 0
    LIKE_GOOD_CHIPS = 1
    WITHIN_LIMITS = 2
    UNDECIDED = 3
    BAD = 4


class Finding(NamedTuple):
    truth: Truth
    why: str = ""


class Limits(NamedTuple):
    """A row in base units, with an open side at infinity."""

    low: float
    high: float
    typical: float
    unit: str
    row: Row

    @property
    def is_guaranteed(self) -> bool:
        return self.row.basis == "datasheet"


# With no row to go by, a value is plainly wrong beyond this share of the good chips' own.
_GROSS_SHARE = 0.25
# The ideal bench lets a chip warm up, and a resistance may be specified for a cool one.
_WARMING_SHARE = 0.25
# Assumed: what a pin may leak if no row says, which is usual for a logic input.
_UNSPECIFIED_LEAKAGE_AMPS = 10e-6
# A window's end stands for a limit that is this near.
_SAME_SHARE = 0.1
_UNPOWERED = (observing.DIODE_IN, observing.DIODE_OUT)
_LEAKAGES = (observing.LEAKAGE_LOW, observing.LEAKAGE_HIGH)
_ROWLESS = (observing.SOURCED, observing.SUNK, observing.RIPPLE)


class Specification:
    """The table gives only numbers here. Whether a row is measured, and how, is never asked."""

    def __init__(self, part: Part, rows: Iterable[Row]) -> None:
        self._protective = part.protective_checks
        self._limits = [
            _in_base_units(row) for row in rows if row.low is not None or row.high is not None
        ]

    def judge(self, key: Key, value: float, least: float, most: float) -> Finding:
        """`least` and `most` are of the good chips. Not a number is a floating pin, or no words."""
        name, quantity = key
        if math.isnan(value) or math.isnan(least):
            if math.isnan(value) == math.isnan(least):
                return Finding(Truth.LIKE_GOOD_CHIPS)
            found = "is missing" if math.isnan(value) else "is there when it should not be"
            return Finding(Truth.BAD, f"{title(key)} {found}")
        above, excess = value > most, max(value - most, least - value)
        magnitude = abs(most if above else least)
        floor = quantity.floor + quantity.share * magnitude
        if excess <= floor or (quantity in _LEAKAGES and most > observing.MOST_LEAKAGE_AMPS):
            return Finding(Truth.LIKE_GOOD_CHIPS)
        shown = [engineering(each, quantity.unit, 3) for each in (value, least, most)]
        why = "{} is {}, where good chips have {} to {}".format(title(key), *shown)
        if rows := self._rows_for(name, quantity, least, most):
            return _against(rows, value, above, why)
        # Where good chips have no diode, a leak is judged by the current that it passes.
        no_diode = quantity in _UNPOWERED and least == most
        slight = quantity in _LEAKAGES and value < _UNSPECIFIED_LEAKAGE_AMPS
        if quantity.needs_row or not quantity.worse[above] or no_diode or slight:
            return Finding(Truth.WITHIN_LIMITS, why)
        gross = excess > max(most - least, _GROSS_SHARE * magnitude, 2 * floor)
        return Finding(Truth.BAD if gross else Truth.UNDECIDED, why)

    def judge_parameter(self, key: str, parameter: Parameter, value: float) -> Finding | None:
        """None if the value is outside its window, and no row can be told to be about it."""
        least, most = window_of(parameter)
        if least <= value <= most:
            return Finding(Truth.LIKE_GOOD_CHIPS)
        above, pin = value > most, key.partition(".")[2]
        why = f"{key} is {engineering(value, parameter.unit, 3)}"
        alike = [
            limits
            for limits in self._limits
            if parameter.unit and limits.unit == parameter.unit
            if not (pin and limits.row.pins) or pin in limits.row.pins
        ]
        promised = [limits for limits in alike if limits.is_guaranteed]
        # Either end of a window may stand for either limit, as the slowest clock that works does.
        passed, other = (most, least) if above else (least, most)
        for limits in promised:
            if any(_is_near(abs(passed), abs(limit)) for limit in limits[:2]):
                return Finding(Truth.BAD, f"{why}, beyond the guarantee of {limits.row.name}")
        if any(_is_near(other, limit) for limits in promised for limit in limits[:2]):
            return Finding(Truth.WITHIN_LIMITS, f"{why}, which has no limit on that side")
        if rows := [
            limits
            for limits in alike
            if pin in limits.row.pins or _is_near(parameter.typical, limits.typical, 0.02)
            if limits.low <= least and most <= limits.high
        ]:
            return _against(rows, value, above, why)
        return None

    def longest_seconds(self, pin: str) -> float | None:
        """The most time that any row allows a pin."""
        rows = (each for each in self._limits if each.unit == "s" and pin in each.row.pins)
        return max((each.high for each in rows if each.high < math.inf), default=None)

    def _rows_for(self, pin: str, quantity: Quantity, least: float, most: float) -> list[Limits]:
        """A row is about an observation if it has its pin and its unit, and admits good chips."""
        rows = [
            limits
            for limits in self._limits
            if limits.unit == quantity.unit and quantity not in _ROWLESS
            if (limits.row.name in self._protective) == (quantity in _UNPOWERED)
        ]
        own = [limits for limits in rows if pin in limits.row.pins]
        if quantity in _LEAKAGES:
            own = [each._replace(low=-math.inf, high=_largest(each)) for each in own]
        elif quantity == observing.LEVEL:
            own = [limits for limits in own if math.isfinite(limits.high - limits.low)]
            least, most = least + quantity.floor, most - quantity.floor
        elif quantity == observing.RESISTANCE:
            warm = (each for each in own if most <= each.high * (1 + _WARMING_SHARE))
            own = [each._replace(high=max(each.high, most)) for each in warm]
        elif quantity == observing.DELAY:
            own = [limits for limits in own if limits.high < math.inf]
        elif quantity == observing.HOLD:
            own = [limits for limits in own if limits.low > -math.inf]
        admitting = [limits for limits in own if limits.low <= least and most <= limits.high]
        if quantity == observing.SUPPLY and not admitting:
            shared = (each for each in rows if not each.row.pins and most <= each.high)
            return [limits._replace(low=-math.inf) for limits in shared]
        return admitting


def _against(rows: list[Limits], value: float, above: bool, why: str) -> Finding:
    """For a value beyond the good chips', whose windows should reach each guaranteed limit."""
    tightest = min(rows, key=lambda limits: limits.high if above else -limits.low)
    if not tightest.low <= value <= tightest.high:
        return Finding(Truth.BAD, f"{why}; it breaks {tightest.row.name}")
    doubtful = tightest.is_guaranteed and math.isfinite(tightest.high if above else tightest.low)
    return Finding(Truth.UNDECIDED if doubtful else Truth.WITHIN_LIMITS, why)


def _in_base_units(row: Row) -> Limits:
    try:
        unit = parse_unit(row.unit).base
    except UnitError:
        return Limits(-math.inf, math.inf, math.nan, row.unit, row)
    given = zip((row.low, row.high, row.typical), (-math.inf, math.inf, math.nan), strict=True)
    low, high, typical = (none if v is None else convert(v, row.unit, unit) for v, none in given)
    return Limits(low, high, typical, unit, row)


def _largest(limits: Limits) -> float:
    return max(abs(limit) for limit in limits[:2] if math.isfinite(limit))


def _is_near(end: float, limit: float, share: float = _SAME_SHARE) -> bool:
    return bool(end) and math.isclose(end, limit, rel_tol=share)
