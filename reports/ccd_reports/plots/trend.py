"""Yield over time, in buckets that are all of one size."""

import math

import pandas as pd

from ccd_reports.analysis.yields import yields_of
from ccd_reports.plots.design import COLOURS, DESIGN, LAYOUT, Json, plain
from ccd_reports.yield_report.wording import counted, group, percent

_HOURS = (1, 2, 4, 8, 12, 24, 48, 168, 672)
_MOST_BUCKETS, _FEWEST_BUCKETS, _LEAST_UNITS = 60, 4, 25


def yield_trend(attempts: pd.DataFrame, by: str | None = None) -> Json:
    """A figure for one part and stage, which has at least one judged unit."""
    first = attempts["attempt"].eq(1).fillna(False).astype(bool)
    levels = attempts.loc[first, by].nunique() if by else 1
    buckets, axis = _by_time(attempts["started"], first, levels) or _by_count(first)
    found = yields_of(attempts.assign(bucket=buckets), ["bucket", *filter(None, [by])])
    found = found[found["units"] > 0]
    if by:
        data = [_line(own, "first_pass", group(level)) for level, own in found.groupby(by)]
    else:
        data = [_line(found, "first_pass", "First pass"), _line(found, "final", "Final")]
        data[1]["line"] = {"dash": "dash", "color": COLOURS[1]}
        data[0]["error_y"] = {
            "array": (100 * (found["first_pass_high"] - found["first_pass_yield"])).tolist(),
            "arrayminus": (100 * (found["first_pass_yield"] - found["first_pass_low"])).tolist(),
            **{"color": "#bcd2ea", "thickness": 3, "width": 0},
        }
    upright = {"title": {"text": "First-pass yield" if by else "Yield"}, "ticksuffix": " %"}
    axes = {"xaxis": LAYOUT["xaxis"] | axis, "yaxis": LAYOUT["yaxis"] | upright}
    return {"data": data, "layout": LAYOUT | axes | {"showlegend": True}}


def _by_time(started: pd.Series, first: pd.Series, levels: int) -> tuple[pd.Series, Json] | None:
    origin = started[first].min().floor("D")
    hours = (started - origin) / pd.Timedelta(hours=1)
    for step in _HOURS:
        steps = hours // step
        sizes = steps[first].value_counts()
        if len(sizes) < _FEWEST_BUCKETS:
            break
        full = (
            sizes.median() >= _LEAST_UNITS * math.sqrt(levels) or len(sizes) < 2 * _FEWEST_BUCKETS
        )
        if full and len(sizes) <= _MOST_BUCKETS:
            each = counted(step // 24, "day") if step >= 24 else counted(step, "hour")
            starts = origin + pd.to_timedelta(steps * step, unit="h")
            title = f"Start of each {each.removeprefix('1 ')} (UTC)"
            return starts.dt.strftime("%Y-%m-%d %H:%M"), {"title": {"text": title}, "type": "date"}
    return None


def _by_count(first: pd.Series) -> tuple[pd.Series, Json]:
    """Under half a bucket of units at the end joins the last, where alone it would swing wildly."""
    units = int(first.sum())
    size = math.ceil(max(math.sqrt(units), units / _MOST_BUCKETS))
    title = {"title": {"text": f"First unit of each {size:,}, in the order tested"}}
    buckets = ((first.cumsum() - 1) // size).clip(upper=max(round(units / size) - 1, 0))
    return buckets * size + 1, DESIGN["axes"]["order"] | title


def _line(buckets: pd.DataFrame, figure: str, name: str) -> Json:
    shares = buckets[f"{figure}_yield"]
    counts = zip(shares, buckets["units"], strict=True)
    return {
        **{"type": "scatter", "mode": "lines+markers", "name": plain(name)},
        **{"x": buckets["bucket"].tolist(), "y": (100 * shares).tolist()},
        "text": [f"{percent(share)} of {counted(units, 'unit')}" for share, units in counts],
        "hovertemplate": "%{x}<br>%{text}",
    }
