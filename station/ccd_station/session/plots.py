"""Curves and traces, cut down to what a record keeps of them."""

import math
from collections.abc import Iterable

import numpy as np

from ccd_instruments.traced import TracedReading
from ccd_reports.record import Mark, Measurement, Plot, Series

_MOST_POINTS = 600
# How much of a trace is kept on each side of its crossings: so many times their span, or samples.
_SPANS_AROUND, _SAMPLES_AROUND = 1.5, 25


def series(label: str, xs: Iterable[float], ys: Iterable[float]) -> Series:
    points = np.array([list(xs), list(ys)], dtype=float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] > _MOST_POINTS:
        # Keep each stretch's lowest and highest point, so that no spike is lost.
        stretches = np.array_split(np.arange(points.shape[1]), _MOST_POINTS // 2)
        ends = {int(s[pick(points[1, s])]) for s in stretches for pick in (np.argmin, np.argmax)}
        points = points[:, sorted(ends)]
    x, y = (tuple(float(f"{v:.5g}") for v in row) for row in points)
    return Series(label, x, y)


def failure_plot(reading: TracedReading, failure: Measurement, position: int) -> Plot:
    """The traces around a failure's crossings; all of them if it was not timed."""
    times = [float(crossing.seconds) for crossing in reading.crossings]
    timed = len(times) > 1 and all(map(math.isfinite, (reading, *times)))
    curves = []
    for node, wave in reading.waves.items():
        kept = np.ones(len(wave.times), dtype=bool)
        if timed:
            room = _SPANS_AROUND * (max(times) - min(times)) + _SAMPLES_AROUND * wave.interval_s
            kept = (wave.times >= min(times) - room) & (wave.times <= max(times) + room)
        curves.append(series(node, wave.times[kept], wave.volts[kept]))
    where = ", ".join(filter(None, (failure.pin, failure.corner, failure.point)))
    return Plot(
        title=(failure.description or failure.name) + (f" ({where})" if where else ""),
        x_label="Time",
        x_unit="s",
        y_label="Level",
        y_unit="V",
        series=tuple(curves),
        marks=tuple(
            Mark(node, label, float(seconds) if math.isfinite(seconds) else None, float(volts))
            for node, seconds, volts, label in reading.crossings
            if math.isfinite(volts)
        ),
        step=failure.step,
        measurement=position,
    )
