"""Where a record's plot falls in an SVG. Matplotlib would cost each unit a second to import."""

import math
from collections.abc import Sequence
from contextlib import suppress

from ccd_reports.record import Measurement, Plot, Series
from ccd_reports.units import UnitError, convert

# Width, height, and the room above the frame.
_SMALL, _SWEEP, _LARGE = (360, 164, 8), (460, 220, 8), (900, 330, 30)
_LEFT, _ROOM_RIGHT, _ROOM_BELOW = 68, 20, 32
_TALLEST_GRID, _LETTER = 260, 6.5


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


class LogAxis(Axis):
    """For a sweep whose points go up by ratios, as frequencies do."""

    def __init__(self, values: Sequence[float], start: float, end: float, margin: float) -> None:
        super().__init__(list(map(math.log10, values)), start, end, margin)

    @staticmethod
    def suits(values: Sequence[float]) -> bool:
        rising = sorted(set(values))
        spans_decades = len(rising) > 2 and 0 < 100 * rising[0] <= rising[-1]
        return spans_decades and rising[(len(rising) - 1) // 2] <= rising[-1] / 10

    def __call__(self, value: float) -> float:
        return super().__call__(math.log10(value))

    def ticks(self) -> list[float]:
        first, last = math.ceil(self._low), math.floor(self._high)
        return [10.0**n for n in range(first, last + 1, (last - first) // 6 + 1)]


class Lattice:
    """Where a shmoo's cells fall, and which of them have room for a label."""

    def __init__(self, columns: Sequence[str], lines: Sequence[str]) -> None:
        self.width, self.left = _SWEEP[0], _LEFT
        self.cell_width = round(min((self.width - _LEFT - _ROOM_RIGHT) / len(columns), 48), 2)
        self.cell_height = round(min(_TALLEST_GRID / len(lines), 18), 2)
        self.bottom = self.y(len(lines))
        self.height = self.bottom + _ROOM_BELOW
        self.columns_a_label = math.ceil(_LETTER * (max(map(len, columns)) + 1) / self.cell_width)
        self.lines_a_label = math.ceil(2 * _LETTER / self.cell_height)

    def x(self, column: int) -> float:
        return round(self.left + column * self.cell_width, 2)

    def y(self, line: int) -> float:
        return round(4 + line * self.cell_height, 2)

    def cross(self, x: float, y: float) -> str:
        """So that a failing cell can be told without colour."""
        arm = min(self.cell_width, self.cell_height) / 2
        left, top = x + (self.cell_width - arm) / 2, y + (self.cell_height - arm) / 2
        return f"M{left:g} {top:g}l{arm:g} {arm:g}m0 {-arm:g}l{-arm:g} {arm:g}"


class Drawing:
    """A plot's frame and axes. It is large if it stands beside a failure."""

    def __init__(self, plot: Plot, failure: Measurement | None = None, swept: bool = False) -> None:
        self._plot, self._failure = plot, failure
        self.width, self.height, self.top = _LARGE if failure else _SWEEP if swept else _SMALL
        self.left, self.right = _LEFT, self.width - _ROOM_RIGHT
        self.bottom = self.height - _ROOM_BELOW
        heights = [v for series in plot.series for v in series.y]
        heights += [*plot.levels.values(), *(mark.y for mark in plot.marks)]
        places = [v for series in plot.series for v in series.x]
        across = LogAxis if swept and LogAxis.suits(places) else Axis
        self.x = across(places, self.left, self.right, 0.03 if swept else 0.0)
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
