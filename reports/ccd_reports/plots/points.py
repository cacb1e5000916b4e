"""One check's readings made ready to chart: in a handy unit, marked, and with their scale."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccd_reports.analysis import spread
from ccd_reports.analysis.control import broken_rules
from ccd_reports.analysis.population import Mask, Readings, Values, latest_limits
from ccd_reports.plots.design import FAILED, GREY, OUTLIER, RED, RULE, Json, plain
from ccd_reports.units import GO_NO_GO, UnitError, convert, engineering
from ccd_reports.verdict import SCPI_OVERLOAD

_LEAST_BASELINE, _MOST_BASELINE = 10, 500
# Among more points, chance alone breaks the Western Electric rules again and again.
_MOST_RULED = 150
_WILD_SIGMAS, _FAR_SPANS = 30, 3
_FEWEST_BINS, _MOST_BINS = 12, 80


class Points(NamedTuple):
    """`attempts` are positions in the table of attempts. An over-range value is infinite."""

    attempts: NDArray[np.int32]
    values: Values
    marks: NDArray[np.int8]
    scale: Json


def points_of(
    rows: pd.DataFrame, readings: Readings, places: NDArray[np.int32], outlying: list[int]
) -> Points:
    """`places` gives each row's attempt, and `outlying` the attempts that are outliers here."""
    limits = latest_limits(rows, readings)
    readings = readings.only(~np.isnan(readings.values))
    values, attempts = readings.values, places[readings.places]
    values = np.where(np.abs(values) < SCPI_OVERLOAD, values, np.copysign(np.inf, values))
    failed = (rows["result"].iloc[readings.places] == "FAIL").to_numpy()
    factor, unit = _handy_unit(values[np.isfinite(values)], readings.key["unit"])
    values, (low, high) = values * factor, (limit * factor for limit in limits)
    centre, sigma = _control(values[np.isfinite(values) & ~failed])
    marks = np.zeros(len(values), np.int8)
    if len(values) <= _MOST_RULED:
        marks[broken_rules((values - centre) / sigma) > 0] = RULE
    marks[np.isin(attempts, outlying)] = OUTLIER
    marks[failed] = FAILED
    control = {"LCL": centre - 3 * sigma, "UCL": centre + 3 * sigma} if sigma > 0 else {}
    span = _span(values, failed, (low, high), list(control.values()))
    sides = {"low": low, "high": high}
    shown = {f"{side} {at:.6g} {unit}": at for side, at in sides.items() if math.isfinite(at)}
    scale = {
        "title": plain(f"{readings.label} ({unit})" if unit else readings.label),
        "unit": plain(unit),
        "range": span,
        "bins": _bins(values[np.isfinite(values)], *span),
        "limits": [_line(name, at, RED, "solid") for name, at in shown.items()],
        "control": [_line(name, at, GREY, "dash") for name, at in control.items()],
    }
    return Points(attempts, values, marks, scale)


def _handy_unit(values: Values, unit: str) -> tuple[float, str]:
    if unit == GO_NO_GO:
        return 1, ""
    typical = float(np.median(np.abs(values))) if len(values) else 0.0
    if 0.1 <= typical < 1000:
        return 1, unit
    handy = engineering(typical, unit).partition(" ")[2]
    try:
        return convert(1, unit, handy), handy
    except UnitError:
        return 1, unit


def _control(passing: Values) -> tuple[float, float]:
    """The centre and sigma of an individuals chart, from the first half of the readings."""
    count = min(max(len(passing) // 2, _LEAST_BASELINE), _MOST_BASELINE)
    sigma = spread.moving_range_sigma(passing[:count]) if len(passing) >= count else math.nan
    return (float(passing[:count].mean()), sigma) if sigma > 0 else (math.nan, math.nan)


def _line(name: str, at: float, colour: str, dash: str) -> Json:
    placed = {"textposition": "end", "textangle": 0, "xanchor": "right", "yanchor": "bottom"}
    label = {"text": plain(name), "font": {"size": 11, "color": colour}, **placed}
    line = {"color": colour, "dash": dash, "width": 1.2}
    return {"at": at, "shape": {"type": "line", "line": line, "label": label}}


def _span(
    values: Values, failed: Mask, limits: tuple[float, float], control: list[float]
) -> list[float]:
    """Takes in a limit unless it is so far off that the readings would shrink to a line."""
    bottom, top = _extent([*_bulk(values), *_bulk(values[~failed]), *control])
    (low, high), reach = limits, _FAR_SPANS * (top - bottom)
    near = [
        limit
        for limit, crossed in ((low, values < low), (high, values > high))
        if bottom - reach < limit < top + reach or crossed.any()
    ]
    bottom, top = _extent([bottom, top, *near])
    room = (top - bottom) / 10
    return [bottom - room, top + room]


def _bulk(values: Values) -> list[float]:
    """The extremes of the values that are not wild."""
    values = values[np.isfinite(values)]
    median, sigma = spread.robust_centre_and_sigma(values)
    near = values[np.abs(values - median) <= _WILD_SIGMAS * sigma] if sigma > 0 else values
    return [near.min(), near.max()] if len(near) else []


def _extent(values: list[float]) -> tuple[float, float]:
    finite = [float(value) for value in values if abs(value) < 1e300] or [0.0]
    bottom, top = min(finite), max(finite)
    pad = 0.0 if top - bottom > abs(top) * 1e-9 else abs(top) / 100 or 1.0
    return bottom - pad, top + pad


def _bins(values: Values, bottom: float, top: float) -> Json:
    """A bin holds a whole number of a coarse meter's steps, or the bars would form a comb."""
    size = (top - bottom) / min(max(3 * math.sqrt(len(values)), _FEWEST_BINS), _MOST_BINS)
    start = bottom
    if (step := spread.resolution(values)) > size / 10:
        size = math.ceil(size / step) * step if step < 3 * size else size
        between = float(np.sort(values)[len(values) // 2]) - min(step, size) / 2
        start = between - math.ceil((between - bottom) / size) * size
    return {"start": start, "end": top + size, "size": size}
