"""How each kind of chart looks, as Plotly attributes. `notebook` and `chart.js` fill in points."""

import html
from typing import Any, Literal

from scipy.special import ndtri

Kind = Literal["run", "histogram", "probability", "box", "scatter"]
Json = dict[str, Any]

FAILED, OUTLIER, RULE = 1, 2, 3
RED, AMBER, GREY = "#c0252b", "#d98200", "#5a6675"
# Neither red nor amber, which mark units.
COLOURS = ["#1d5fa8", "#2a9d6f", "#8e5bbf", "#35b5d6", "#8a6d3b", "#d86fb0", "#8fae2b", "#394150"]
_PERCENTS = (0.001, 0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99, 99.999)
_DOTS = {"type": "scatter", "mode": "markers", "marker": {"size": 5, "opacity": 0.75}}
_AXIS = {"gridcolor": "#e6eaef", "zeroline": False, "automargin": True, "exponentformat": "e"}

LAYOUT: Json = {
    "colorway": COLOURS,
    "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "color": "#1b2430"},
    "margin": {"l": 60, "r": 20, "t": 24, "b": 44},
    "plot_bgcolor": "#fff",
    "paper_bgcolor": "#fff",
    "hovermode": "closest",
    "barmode": "overlay",
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


def _mark(name: str, symbol: str, colour: str) -> Json:
    return _DOTS | {"name": name, "marker": {"size": 9, "symbol": symbol, "color": colour}}


DESIGN: Json = {
    "layout": LAYOUT,
    # `x` and `y` name columns of the points. `edge` is the value, brought onto the scale.
    "kinds": {
        "run": {"x": "order", "y": "value", "trace": _DOTS},
        "probability": {"x": "value", "y": "score", "trace": _DOTS},
        "scatter": {"x": "other", "y": "value", "trace": _DOTS},
        "histogram": {
            "x": "edge",
            "y": "weight",
            "trace": {"type": "histogram", "histfunc": "sum", "opacity": 0.65},
        },
        "box": {"x": "group", "y": "value", "trace": {"type": "box", "showlegend": False}},
    },
    "axes": {
        "order": {"title": {"text": "Unit, in the order tested"}, "tickformat": ",~r"},
        "weight": {"title": {"text": "Units"}},
        "group": {"type": "category"},
        "score": {
            "title": {"text": "Units below (normal is a straight line)"},
            "tickvals": [float(ndtri(percent / 100)) for percent in _PERCENTS],
            "ticktext": [f"{percent:g} %" for percent in _PERCENTS],
        },
    },
    # In the order of their numbers, from 1.
    "marks": [
        _mark("Failed", "x", RED),
        _mark("Outlier", "diamond", AMBER),
        _mark("Out of control", "circle-open", AMBER),
    ],
    "off_scale": _mark("Off the scale", "square-open", GREY),
}


def plain(text: object) -> str:
    """Plotly reads some HTML in every label, and fills in %{...}."""
    return html.escape(str(text), quote=False).replace("{", "&#123;")
