"""A record's measurements, arranged as its report shows them."""

import math
from collections import Counter
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from ccd_reports.record import LEAST_UNCERTAINTY_RATIO, Measurement, Plot, Record
from ccd_reports.sweep_figures import Figures, figures_of
from ccd_reports.units import GO_NO_GO, engineering
from ccd_reports.verdict import shown_limits, shown_value

# Where the limits sit on a gauge, and how far its needle goes, in per cent of its width.
_LOW_AT, _HIGH_AT, _LEAST, _MOST = 15, 85, 2, 98
_WORST_FIRST = ("FAIL", "ERROR", "PASS", "LOG")
# What a row's heading says for all of its readings.
_SHARED = attrgetter(
    *("name", "corner", "description", "symbol", "conditions", "basis"),
    *("unit", "low", "high", "guard", "pattern", "grade"),
)


class CheckRow(NamedTuple):
    """The pins, points and repeats of one row of the limit table."""

    readings: list[Measurement]
    figures: Figures | None

    @property
    def result(self) -> str:
        return min((m.result for m in self.readings), key=_WORST_FIRST.index)

    @property
    def extremes(self) -> tuple[Measurement, Measurement]:
        ordered = sorted(self.readings, key=lambda m: (math.isnan(m.value), m.value))
        return ordered[0], ordered[-1]

    @property
    def largest_uncertainty(self) -> float:
        return max(m.uncertainty or 0.0 for m in self.readings)


class Failure(NamedTuple):
    measurement: Measurement
    plots: list[Plot]
    # A sweep is listed once, with how many more of its points failed.
    later_points: int = 0
    figures: Figures | None = None


class Gauge(NamedTuple):
    """`sides` says which limits there are. `needle` is in per cent of the gauge's width."""

    sides: str
    needle: int


class Cells(NamedTuple):
    """The texts of one reading. They are made here, since a template is slow at thousands."""

    pin: str
    value: str
    limits: str
    result: str
    # What follows the check's name in small print.
    notes: str


def cells(m: Measurement) -> Cells:
    repeat = f" #{m.repeat}" if m.repeat > 1 and not m.at else ""
    guard = f"guard band {engineering(m.guard, m.unit)}" if m.guard else ""
    notes = " · ".join(filter(None, (m.corner, m.symbol, m.conditions, guard)))
    limits, result = tight(shown_limits(m)), shown_result(m.result, m)
    return Cells(m.pin + repeat, shown_value(m), limits, result, notes)


def shown_result(result: str, m: Measurement) -> str:
    return "Lower grade" if result == "FAIL" and m.grade else result


def tight(text: str) -> str:
    """Shortens "1 V to 2 V" to "1 to 2 V"."""
    match text.split():
        case [low, unit, "to", high, same] if unit == same:
            return f"{low} to {high} {unit}"
    return text


def by_check(measurements: Iterable[Measurement]) -> list[CheckRow]:
    rows: dict[object, list[Measurement]] = {}
    for m in sorted(measurements, key=attrgetter("number")):
        rows.setdefault(_SHARED(m), []).append(m)
    return [CheckRow(readings, figures_of(readings)) for readings in rows.values()]


def place_plots(record: Record) -> tuple[list[Failure], list[Plot]]:
    """Each failure with the plots that go beside it, and the plots that are left.

    A missed grade follows the failures. A failure that has no traces of its own takes what its test
    drew, or just the plots of its pin.
    """
    failures, left = [], [plot for plot in record.plots if plot.measurement is None]
    failing_points = Counter(m.key for m in record.measurements if m.at and m.result == "FAIL")
    for position, m in enumerate(record.measurements):
        if m.result != "FAIL" or (m.at and m.key not in failing_points):
            continue
        plots = [plot for plot in record.plots if plot.measurement == position]
        if not plots:
            drawn = [p for p in record.plots if p.measurement is None and p.step == m.step != ""]
            of_pin = [p for p in drawn if any(series.label == m.pin for series in p.series)]
            plots = [plot for plot in of_pin or drawn if plot in left]
            left = [plot for plot in left if plot not in plots]
        if m.at:
            figures = figures_of(point for point in record.measurements if point.key == m.key)
            failures.append(Failure(m, plots, failing_points.pop(m.key) - 1, figures))
        else:
            failures.append(Failure(m, plots))
    return sorted(failures, key=lambda failure: failure.measurement.grade), left


def weak_ratio(readings: Iterable[Measurement]) -> float | None:
    """The poorest uncertainty ratio among these, if it is too poor."""
    ratios = (ratio for m in readings if (ratio := m.uncertainty_ratio) is not None)
    poorest = min(ratios, default=math.inf)
    return poorest if poorest < LEAST_UNCERTAINTY_RATIO else None


def gauge(m: Measurement) -> Gauge | None:
    """The value drawn within its limits. A missing limit is left open."""
    if m.unit == GO_NO_GO or math.isnan(m.value):
        return None
    if m.low is not None and m.high is not None:
        sides, low, high = "both", m.low, m.high
    elif m.high is not None:
        sides, low, high = "high", m.high - (abs(m.high) or 1), m.high
    elif m.low is not None:
        width = 2 * ((m.typical or m.low) - m.low) or abs(m.low) or 1
        sides, low, high = "low", m.low, m.low + width
    else:
        return None
    fraction = (m.value - low) / (high - low) if high > low else 0.5 + (m.value - low) * 1e9
    return Gauge(sides, round(max(_LEAST, min(_LOW_AT + fraction * (_HIGH_AT - _LOW_AT), _MOST))))
