"""Tells a tester's own notes, such as the time elapsed, from measurements of the chip."""

import re

import numpy as np

from ccd_reports.analysis.population import Readings, Values

_SECONDS = {"s": 1, "sec": 1, "secs": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6}
_SECONDS |= {"min": 60, "h": 3600, "hr": 3600}
_NAMES = re.compile(r"elapsed|time.?stamp|^uptime|(test|index|run|exec\w*).?time", re.IGNORECASE)
_LEAST_READINGS, _MOST_SITES = 12, 8
_MOSTLY = 0.95
_MOST_CODES = 33
# A shorter time is the chip's, whatever it is called.
_LEAST_TEST_TIME_S = 1e-3


def is_bookkeeping(readings: Readings, limits: tuple[float, float]) -> bool:
    """Whether a check with no unit, or one of time, is a clock, a counter or a coordinate."""
    unit, values = str(readings.key.get("unit", "?")).lower(), readings.values
    if (unit and unit not in _SECONDS) or not len(values):
        return False
    if unit and np.median(values) * _SECONDS[unit] < _LEAST_TEST_TIME_S:
        return False
    if _NAMES.search(str(readings.key.get("name", ""))) or _counts_up(values):
        return True
    return bool(np.isnan(limits).all() and (unit or (values == np.round(values)).all()))


def is_code(readings: Readings, limits: tuple[float, float]) -> bool:
    """Whether a unitless check is one of a few whole numbers, all allowed, as a trim code is."""
    values, (low, high) = readings.values, limits
    if readings.key.get("unit") != "" or not high - low <= _MOST_CODES:
        return False
    return bool(((values == np.round(values)) & (values >= low) & (values <= high)).all())


def _counts_up(values: Values) -> bool:
    """Sites tested together share a reading, and a clock may be reset now and then."""
    if len(values) < _LEAST_READINGS:
        return False
    apart = min(_MOST_SITES, len(values) // _LEAST_READINGS)
    return bool((values[apart:] > values[:-apart]).mean() >= _MOSTLY)
