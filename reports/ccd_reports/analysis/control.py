"""Control charts with the Western Electric rules, and the search for drift."""

import difflib
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr

from ccd_reports.analysis import spread
from ccd_reports.analysis.bookkeeping import is_bookkeeping
from ccd_reports.analysis.population import (
    Columns,
    Readings,
    Values,
    each_check,
    equals,
    first_attempts,
    key_columns,
    latest_limits,
    names,
    table,
    with_groupings,
)
from ccd_reports.errors import ReportError
from ccd_reports.grouping import group_numbers

# Rules 1 to 4: this many, of so many points in a row, beyond so many sigmas on one side.
_RULES = ((1, 1, 3), (2, 3, 2), (4, 5, 1), (8, 8, 0))
_LEAST_DRIFT_SIGMAS = 1.5
LEAST_OF_MARGIN = 0.1
_FALSE_ALARMS = 0.01
_LEAST_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 3, 4, 20
# A mean of n moving ranges is worth about 0.62 n degrees of freedom.
_MOVING_RANGE_FREEDOM = 0.62


def control_chart(
    rows: pd.DataFrame,
    check: str | None = None,
    *,
    subgroup: spread.Subgroup | None = None,
    baseline: int | None = None,
    by: Columns = (),
) -> pd.DataFrame:
    """An individuals chart of one check's first attempts, or x̄-R given a `subgroup`.

    `check` is a label such as `vol[D3]`. The limits are frozen from the first `baseline` points,
    or from all. `rule` is the lowest Western Electric rule that a point completes, or 0. Each
    group `by` some columns has a chart and limits of its own.
    """
    if baseline is not None and baseline < 2:
        raise ReportError(f"baseline {baseline}: give at least 2 points")
    rows, keys = with_groupings(rows, names(by)), names(by)
    readings = one_check(rows, check).finite()
    groups, count = group_numbers(rows[keys].iloc[readings.places], keys)
    if not keys or not count:
        return _chart(rows, readings, subgroup, baseline, keys)
    each = (readings.only(groups == number) for number in range(count))
    return pd.concat(
        [_chart(rows, own, subgroup, baseline, keys) for own in each], ignore_index=True
    )


def _chart(
    rows: pd.DataFrame,
    readings: Readings,
    subgroup: spread.Subgroup | None,
    baseline: int | None,
    keys: list[str],
) -> pd.DataFrame:
    if subgroup is None:
        values = readings.values
        ranges = np.abs(np.diff(values, prepend=np.nan))
        points = pd.DataFrame({"place": readings.places, "n": 1, "mean": values, "range": ranges})
        sigma, spans = spread.moving_range_sigma(values[:baseline]), points["n"] + 1
    else:
        points = spread.subgroups(rows, readings, subgroup)
        sigma, spans = spread.range_sigma(points.iloc[:baseline]), points["n"]
    base = points.iloc[:baseline]
    centre = spread.ratio((base["mean"] * base["n"]).sum(), base["n"].sum())
    sigma = sigma if sigma > 0 else math.nan
    error = sigma / np.sqrt(points["n"])
    range_centre, range_error = spans.map(spread.D2) * sigma, spans.map(spread.D3) * sigma
    named = [name for name in dict.fromkeys([*keys, "serial", "lot", "started"]) if name in rows]
    chart = rows[named].iloc[points["place"]].set_axis(points.index)
    chart = chart.assign(
        n=points["n"],
        value=points["mean"],
        centre=centre,
        lcl=centre - 3 * error,
        ucl=centre + 3 * error,
        rule=broken_rules(((points["mean"] - centre) / error).to_numpy(dtype=float)),
        range=points["range"],
        range_centre=range_centre,
        range_lcl=(range_centre - 3 * range_error).clip(lower=0),
        range_ucl=range_centre + 3 * range_error,
    )
    beyond = (chart["range"] > chart["range_ucl"]) | (chart["range"] < chart["range_lcl"])
    return chart.assign(range_beyond=beyond)


def broken_rules(sigmas: Values) -> NDArray[np.int_]:
    rules = np.zeros(len(sigmas), dtype=int)
    for number, (count, window, zone) in reversed(list(enumerate(_RULES, start=1))):
        for beyond in (sigmas > zone, sigmas < -zone):
            recent = pd.Series(beyond).rolling(window, min_periods=1).sum().to_numpy()
            rules[beyond & (recent >= count)] = number
    return rules


def drift(rows: pd.DataFrame, by: Columns = ()) -> pd.DataFrame:
    """How far each check's passing readings have moved from where they began, worst first.

    `of_margin` is the move over the distance from the start to the limit ahead. `drifting` marks a
    move of at least a tenth of that and 1.5 σ, which chance gives in under 1 % of such tables.
    """
    passing = first_attempts(rows) & ~equals(rows, "result", "FAIL", False)
    records = []
    for each in each_check(rows, passing, names(by)):
        limits, readings = latest_limits(rows, each), each.finite()
        skipped = is_bookkeeping(readings, limits)
        move: dict[str, Any] = {"n": len(readings.values)} if skipped else _drift(readings.values)
        if "start" in move:
            move["of_margin"] = share_of_margin(move["start"], move["furthest"], limits)
        records.append(each.key | move)
    figures = ["n", "start", "furthest", "sigmas", "of_margin", "p"]
    found = table(records, [*key_columns(rows), *names(by), *figures])
    large = (found["sigmas"].abs() >= _LEAST_DRIFT_SIGMAS) & ~(found["of_margin"] < LEAST_OF_MARGIN)
    found["drifting"] = large & (found["p"] * len(found) < _FALSE_ALARMS)
    order = ["drifting", "of_margin", "sigmas"]
    return found.sort_values(order, key=abs, ascending=False, ignore_index=True)


def share_of_margin(start: float, end: float, limits: tuple[float, float]) -> float:
    """A move over the distance to the limit ahead, or with none ahead, to the one behind."""
    ahead, behind = limits[::-1] if end > start else limits
    return spread.ratio(abs(end - start), abs((behind if math.isnan(ahead) else ahead) - start))


def _drift(values: Values) -> dict[str, Any]:
    """Compares the mean of the first block of readings with that of the block furthest from it."""
    n, sigma = len(values), spread.moving_range_sigma(values)
    if n < _FEWEST_BLOCKS * _LEAST_BLOCK or not sigma > 0:
        return {"n": n}
    blocks = np.array_split(values, min(max(n // 25, _FEWEST_BLOCKS), _MOST_BLOCKS))
    start = blocks[0].mean()
    furthest = max(blocks[1:], key=lambda block: abs(block.mean() - start))
    sigmas = (furthest.mean() - start) / sigma
    t = abs(sigmas) / math.sqrt(1 / len(blocks[0]) + 1 / len(furthest))
    p = 2 * float(stdtr(_MOVING_RANGE_FREEDOM * (n - 1), -t)) * (len(blocks) - 1)
    return {"n": n, "start": start, "furthest": furthest.mean(), "sigmas": sigmas, "p": min(p, 1)}


def one_check(rows: pd.DataFrame, check: str | None) -> Readings:
    checks = list(each_check(rows, first_attempts(rows)))
    if not checks:
        return Readings({}, np.zeros(0, np.intp), np.zeros(0))
    found = [each for each in checks if check == each.label] or [
        each for each in checks if check in (None, each.key.get("name"))
    ]
    if len(found) == 1:
        return found[0]
    labels = list(dict.fromkeys(each.label for each in found or checks))
    if found and len(labels) == 1:
        raise ReportError(f"{labels[0]} is in several parts, stages or units; select one's rows")
    close = labels if found else difflib.get_close_matches(str(check), labels) or labels
    cause = "Several checks fit" if found else f"There is no check {check!r}"
    raise ReportError(f"{cause}; name one, such as {' or '.join(close[:3])}")
