"""The curves and shmoo grids of a row that was measured at several points."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from ccd_reports.record import Measurement, Plot, Series, point_label
from ccd_reports.units import GO_NO_GO, TEXT, engineering
from ccd_reports.verdict import shown_value, within

Condition = float | str
_Key = TypeVar("_Key")
# The page has six colours for curves. A grid's cells and all figures cost the page room and time.
_MOST_CURVES, _MOST_CELLS, _MOST_FIGURES = 6, 10_000, 12
_LEAST_SHORTENED = 100_000
_WORST_FIRST = ("fail", "doubt", "pass")


class Curves(NamedTuple):
    plot: Plot
    # The points beyond a limit, and how many had no value to draw.
    outside: list[tuple[float, float]]
    undrawn: int


class Cell(NamedTuple):
    state: str
    tip: str


class Shmoo(NamedTuple):
    """`lines` go from the top down. A point that was not measured has no cell."""

    title: str
    across: str
    down: str
    columns: list[str]
    lines: list[tuple[str, list[Cell | None]]]
    judged: bool


class Figures(NamedTuple):
    shmoos: list[Shmoo]
    curves: list[Curves]
    left_out: int


def figures_of(readings: Iterable[Measurement]) -> Figures | None:
    """Of one row of the table. A failure that was retried gives way to its retry."""
    points = [m for m in readings if m.at and not (m.provisional and m.result == "LOG")]
    shmoos: list[Shmoo] = []
    curves: list[Curves] = []
    for sweep in _grouped(points, lambda m: frozenset(m.at)).values():
        first, varied = sweep[0], _varied(sweep)
        if not varied or first.unit == TEXT:
            continue
        has_limits = first.low is not None or first.high is not None
        if first.unit == GO_NO_GO or (has_limits and varied[1:]):
            shmoos += _shmoos(sweep, varied)
        if first.unit != GO_NO_GO and _is_numeric(sweep, varied[0]):
            curves += _curves(sweep, varied)
    if not shmoos and not curves:
        return None
    left_out = len(shmoos[_MOST_FIGURES:]) + len(curves[_MOST_FIGURES:])
    return Figures(shmoos[:_MOST_FIGURES], curves[:_MOST_FIGURES], left_out)


def axis_label(level: Condition) -> str:
    """A condition has no unit, so 12000000 is shortened to 12M."""
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if not isinstance(level, str) and abs(level) >= max(size, _LEAST_SHORTENED):
            return f"{level / size:.6g}{prefix}"
    return level if isinstance(level, str) else f"{level:.6g}"


def _varied(sweep: list[Measurement]) -> list[str]:
    """The conditions that change, the best for a horizontal axis first. A tie goes to the last."""
    # Pins that each have one point of their own, such as their worst code, make no sweep.
    pins = _grouped(sweep, lambda m: m.pin).values()
    counts = {
        name: max(len({m.at[name] for m in own}) for own in pins) for name in reversed(sweep[0].at)
    }
    varied = [name for name, count in counts.items() if count > 1]
    return sorted(varied, key=lambda name: (not _is_numeric(sweep, name), -counts[name]))


def _is_fixed(sweep: list[Measurement], name: str) -> bool:
    return len({m.at[name] for m in sweep}) == 1


def _is_numeric(sweep: list[Measurement], name: str) -> bool:
    return not any(isinstance(m.at[name], str) for m in sweep)


def _shmoos(sweep: list[Measurement], varied: list[str]) -> Iterator[Shmoo]:
    across, down = varied[0], "".join(varied[1:2])
    for rest, own in _grouped(sweep, lambda m: _where(m, without=varied[:2])).items():
        columns, lines = _levels(own, across), _levels(own, down)[::-1] if down else [""]
        if len(columns) * len(lines) > _MOST_CELLS:
            continue
        at = _grouped(own, lambda m: (m.at[across], m.at.get(down, "")))
        yield Shmoo(
            title=_title(own[0], rest),
            across=across,
            down=down,
            columns=list(map(axis_label, columns)),
            lines=[(axis_label(y), [_cell(at.get((x, y))) for x in columns]) for y in lines],
            judged=any(m.result != "LOG" for m in own),
        )


def _levels(sweep: list[Measurement], name: str) -> list[Condition]:
    """Numbers in rising order, and words as they were measured."""
    levels = list(dict.fromkeys(m.at[name] for m in sweep))
    return sorted(levels, key=float) if _is_numeric(sweep, name) else levels


def _cell(readings: list[Measurement] | None) -> Cell | None:
    if not readings:
        return None
    worst = min(readings, key=lambda m: _WORST_FIRST.index(_state(m)))
    return Cell(_state(worst), f"{worst.point}: {shown_value(worst)}")


def _state(m: Measurement) -> str:
    """A row that is only recorded is coloured as it would have been judged."""
    if m.result != "LOG":
        return {"PASS": "pass", "FAIL": "fail"}.get(m.result, "doubt")
    good = m.value == 1 if m.unit == GO_NO_GO else within(m.value, m.low, m.high)
    return "pass" if good else "fail"


def _curves(sweep: list[Measurement], varied: list[str]) -> Iterator[Curves]:
    first, across = sweep[0], varied[0]
    fixed = {name: level for name, level in first.at.items() if _is_fixed(sweep, name)}
    family = list(_grouped(sweep, lambda m: _where(m, without=[across, *fixed])).items())
    limits = {"low": first.low, "high": first.high}
    levels = {
        f"{side} {engineering(limit, first.unit, 6)}": limit
        for side, limit in limits.items()
        if limit is not None
    }
    for start in range(0, len(family), _MOST_CURVES):
        series, outside, undrawn = [], [], 0
        for label, own in family[start : start + _MOST_CURVES]:
            read = [m for m in own if math.isfinite(m.value) and m.result != "ERROR"]
            read.sort(key=lambda m: float(m.at[across]))
            x, y = tuple(float(m.at[across]) for m in read), tuple(m.value for m in read)
            series.append(Series(label, x, y))
            outside += [(float(m.at[across]), m.value) for m in read if _state(m) == "fail"]
            undrawn += len(own) - len(read)
        only = series[0].label if len(series) == 1 else ""
        plot = Plot(
            title=_title(first, ", ".join(filter(None, (only, point_label(fixed))))),
            x_label=across,
            x_unit="",
            y_label=first.symbol or first.name,
            y_unit=first.unit,
            series=tuple(series),
            levels=levels,
        )
        yield Curves(plot, outside, undrawn)


def _where(m: Measurement, without: list[str]) -> str:
    others = {name: level for name, level in m.at.items() if name not in without}
    return ", ".join(filter(None, (m.pin, point_label(others))))


def _title(m: Measurement, where: str) -> str:
    return (m.description or m.name) + (f" ({where})" if where else "")


def _grouped(
    readings: list[Measurement], key: Callable[[Measurement], _Key]
) -> dict[_Key, list[Measurement]]:
    groups = defaultdict(list)
    for m in readings:
        groups[key(m)].append(m)
    return groups
