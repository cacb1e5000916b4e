"""The yield page's charts as Plotly figures. `chart.js` fills the same design in the same way."""

from typing import Any, get_args

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure
from scipy.special import ndtri

from ccd_reports.analysis.control import one_check
from ccd_reports.analysis.part_average import outliers
from ccd_reports.analysis.population import TEST, attempts_of, places_among, require
from ccd_reports.analysis.sweeps import with_points
from ccd_reports.errors import ReportError
from ccd_reports.plots.design import DESIGN, Json, Kind, plain
from ccd_reports.plots.points import points_of
from ccd_reports.plots.trend import yield_trend
from ccd_reports.yield_report.wording import group

# A browser draws more points than this too slowly without WebGL.
_MOST_SVG_POINTS = 10_000
_EDGE = 0.02


def plot(
    rows: pd.DataFrame,
    check: str | None = None,
    kind: Kind = "run",
    *,
    by: str | None = None,
    against: str | None = None,
) -> Figure:
    """A Plotly figure of one check's first attempts, or with no `check`, of yield over time.

    `kind` is "run", "histogram", "probability" or "box". `by` splits the units by a column, and
    `against` names a second check to plot this one against.
    """
    attempts = attempts_of(rows)
    require(attempts, [by] if by else [])
    if kind not in get_args(Kind) or (kind == "scatter" and against is None):
        raise ReportError(
            f"kind={kind!r}: choose 'run', 'histogram', 'probability' or 'box', or give `against`"
        )
    if not attempts["attempt"].eq(1).any():
        raise ReportError("These rows hold no first attempt to plot; check the filters")
    if check is None:
        if len(attempts[TEST].drop_duplicates()) > 1:
            raise ReportError("These rows hold several parts or stages; select one's rows")
        figure = yield_trend(attempts, by)
    else:
        points, scale = _points(rows, attempts, check)
        scales = {"value": scale, "edge": scale}
        if against is not None:
            others, scales["other"] = _points(rows, attempts, against)
            points = points.join(others["value"].rename("other"), how="inner")
        points["group"] = attempts[by].astype(object).map(group).map(plain) if by else "All units"
        figure = _figure(points, scales, "scatter" if against else kind)
    return Figure(figure["data"], figure["layout"] | {"template": "none"})


def _points(rows: pd.DataFrame, attempts: pd.DataFrame, check: str) -> tuple[pd.DataFrame, Json]:
    rows = with_points(rows)
    readings = one_check(rows, check)
    if not len(readings.places):
        raise ReportError(f"These rows hold no reading of {check}; check the filters")
    same = np.logical_and.reduce([rows[name] == cell for name, cell in readings.key.items()])
    outlying = np.flatnonzero(attempts["attempt_id"].isin(outliers(rows[same])["attempt_id"]))
    found = points_of(rows, readings, places_among(rows, attempts), outlying.tolist())
    first = attempts["attempt"].eq(1).fillna(False).astype(int)
    order = first.groupby([attempts[name] for name in TEST], observed=True).cumsum()
    points = pd.DataFrame({"value": found.values, "mark": found.marks}, index=found.attempts)
    serials = attempts["serial"].astype(str).map(plain)
    return points.assign(order=order, serial=serials, weight=1), found.scale


def _figure(points: pd.DataFrame, scales: dict[str, Json], name: Kind) -> Json:
    kind, levels = DESIGN["kinds"][name], points.groupby("group")["value"]
    points = points.assign(
        score=ndtri((levels.rank(method="first") - 0.5) / levels.transform("size")),
        edge=_onto(points["value"], scales["value"]),
    )
    tip = "%{text}<br>%{customdata[0]:.6~g} %{meta[0]}"
    tip += " against %{customdata[1]:.6~g} %{meta[1]}" * (name == "scatter") + "<extra></extra>"
    measured = [column for column in ("value", "other") if column in scales]

    def trace(style: Json, some: pd.DataFrame, placed: pd.DataFrame) -> Json:
        filled = style | {axis: placed[kind[axis]].to_numpy() for axis in "xy"}
        if name == "histogram":
            return filled | {"xbins": scales["value"]["bins"]}
        if style["type"] == "scatter" and len(points) > _MOST_SVG_POINTS:
            filled["type"] = "scattergl"
        units = [scales[column]["unit"] for column in measured]
        tips = {"text": some["serial"].to_numpy(), "customdata": some[measured].to_numpy()}
        return filled | tips | {"meta": units, "hovertemplate": tip}

    data = [
        trace(kind["trace"] | {"name": level}, own, own) for level, own in points.groupby("group")
    ]
    if kind["trace"]["type"] == "scatter":
        placed = points.assign(**{name: _onto(points[name], scales[name]) for name in measured})
        marked = [(style, points["mark"] == n) for n, style in enumerate(DESIGN["marks"], start=1)]
        marked.append((DESIGN["off_scale"], (placed[measured] != points[measured]).any(axis=1)))
        data += [trace(style, points[own], placed[own]) for style, own in marked if own.any()]
    return {"data": data, "layout": _layout(name, scales)}


def _onto(values: "pd.Series[Any]", scale: Json) -> "pd.Series[Any]":
    bottom, top = scale["range"]
    return values.clip(bottom + _EDGE * (top - bottom), top - _EDGE * (top - bottom))


def _layout(name: Kind, scales: dict[str, Json]) -> Json:
    layout: Json = DESIGN["layout"] | {"shapes": []}
    for axis, across in ("xy", "yx"):
        column = DESIGN["kinds"][name][axis]
        own = DESIGN["axes"].get(column, {})
        if scale := scales.get(column):
            own = {"title": {"text": scale["title"]}, "range": scale["range"]}
            for line in scale["limits"] + scale["control"] * (name == "run"):
                ends = {f"{axis}0": line["at"], f"{axis}1": line["at"]}
                ends |= {f"{across}0": 0, f"{across}1": 1, f"{across}ref": "paper"}
                layout["shapes"].append(line["shape"] | ends)
        layout[f"{axis}axis"] = layout[f"{axis}axis"] | own
    return layout
