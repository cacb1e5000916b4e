"""Where a record's plot falls in an SVG. Matplotlib would cost each unit a second to import."""

import math
from collections.abc import Sequence
from contextlib import suppress

from ccd_reports.record import Measurement, Plot, Series
from ccd_reports.units import UnitError, convert

# Width, height, and the room above the frame.
_SMALL, _LARGE = (360, 164, 8), (900, 330, 30)
_LEFT, _ROOM_RIGHT, _ROOM_BELOW = 68, 20, 32


class Axis:
    def __init__(self, values: Sequence[float], start: float, end: float, margin: float) -> None:
        low, high = min(values, default=0.0), max(values, default=1.0)
        pad = (high - low) * margin if high > low else abs(high) * 0.1 or 1.0
        self._low, self._high, self._start, self._end = low - pad, high + pad, start, end

    def __call__(self, value: float) -> float:
        fraction = (value - self._low) / (self._high - self._low)
        return round(self._start + fraction * (self._end - self._start), 1)

    def ticks(self) -> list[float]:
        rough = (self._high - self._low) / 6
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(n * decade for n in (1, 2, 5, 10) if n * decade >= rough)
        first, last = math.ceil(self._low / step), math.floor(self._high / step)
        return [n * step for n in range(first, last + 1)]


class Drawing:
    """A plot's frame and axes. It is large if it stands beside a failure."""

    def __init__(self, plot: Plot, failure: Measurement | None = None) -> None:
        self._plot, self._failure = plot, failure
        self.width, self.height, self.top = _LARGE if failure else _SMALL
        self.left, self.right = _LEFT, self.width - _ROOM_RIGHT
        self.bottom = self.height - _ROOM_BELOW
        heights = [v for series in plot.series for v in series.y]
        heights += [*plot.levels.values(), *(mark.y for mark in plot.marks)]
        self.x = Axis([v for series in plot.series for v in series.x], self.left, self.right, 0.0)
        self.y = Axis(heights, self.bottom, self.top, 0.08)

    def points(self, series: Series) -> str:
        pairs = zip(series.x, series.y, strict=True)
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in pairs)

    def span(self) -> tuple[float, float] | None:
        """From the first of two marks to the second, or to the frame if that never came."""
        times = [mark.x for mark in self._plot.marks]
        if len(times) != 2 or times[0] is None:
            return None
        return self.x(times[0]), self.right if times[1] is None else self.x(times[1])

    def limits(self) -> list[tuple[float, float]]:
        """Each limit of the span that is in the frame, and where the span would end on it."""
        failure, found = self._failure, []
        if failure and self.span() and (start := self._plot.marks[0].x) is not None:
            with suppress(UnitError):
                for limit in (failure.low, failure.high):
                    if limit is not None:
                        end = start + convert(limit, failure.unit, self._plot.x_unit)
                        found.append((limit, self.x(end)))
        return [(limit, x) for limit, x in found if self.left <= x <= self.right]
