"""Estimates of a standard deviation. Each is NaN where the data cannot give one."""

import math

import numpy as np
import pandas as pd

from ccd_reports.analysis.population import Readings, Values, with_groupings
from ccd_reports.errors import ReportError

# The mean (d2) and standard deviation (d3) of the range of n normal values, from n = 2.
_D2 = (1.128, 1.693, 2.059, 2.326, 2.534, 2.704, 2.847, 2.970, 3.078, 3.173, 3.258, 3.336)
_D2_REST = (3.407, 3.472, 3.532, 3.588, 3.640, 3.689, 3.735, 3.778, 3.819, 3.858, 3.895, 3.931)
_D3 = (0.8525, 0.8884, 0.8798, 0.8641, 0.8480, 0.8332, 0.8198, 0.8078, 0.7971, 0.7873, 0.7785)
_D3_REST = (0.7704, 0.7630, 0.7562, 0.7499, 0.7441, 0.7386, 0.7335, 0.7287, 0.7242, 0.7199)
D2 = dict(enumerate((*_D2, *_D2_REST), start=2))
D3 = dict(enumerate((*_D3, *_D3_REST, 0.7159, 0.7121, 0.7084), start=2))
IQR_SIGMAS = 1.35
_ENOUGH_READINGS = 5000

# A number of consecutive units, or the column that names each reading's subgroup.
Subgroup = int | str


def overall_sigma(values: Values) -> float:
    # Less the first value, equal values give exactly zero and not a rounding error.
    return float(np.std(values - values[0], ddof=1)) if len(values) > 1 else math.nan


def moving_range_sigma(values: Values) -> float:
    return float(np.abs(np.diff(values)).mean()) / D2[2] if len(values) > 1 else math.nan


def robust_centre_and_sigma(values: Values) -> tuple[float, float]:
    """The median, and the interquartile range over 1.35. Quartiles are interpolated linearly."""
    if not len(values):
        return math.nan, math.nan
    first, median, third = np.percentile(values, [25, 50, 75])
    return float(median), float(third - first) / IQR_SIGMAS


def resolution(values: Values) -> float:
    """The step in which readings come, or 0 if they seldom repeat."""
    some = values[:: max(len(values) // _ENOUGH_READINGS, 1)]
    gaps = np.diff(np.unique(some))
    return float(gaps.min()) if 0 < len(gaps) < len(some) / 2 else 0.0


def subgroups(rows: pd.DataFrame, readings: Readings, subgroup: Subgroup) -> pd.DataFrame:
    """Each subgroup's size `n`, `mean` and `range`, and the `place` of its first row."""
    if isinstance(subgroup, str):
        labels = with_groupings(rows, [subgroup])[subgroup].iloc[readings.places].to_numpy()
    elif subgroup in D2:
        labels = np.arange(len(readings.values)) // subgroup + 1
    else:
        raise ReportError(f"subgroup {subgroup}: give a size from 2 to {max(D2)}, or a column")
    groups = pd.DataFrame({"value": readings.values, "place": readings.places}).groupby(
        labels, sort=False
    )
    values = groups["value"]
    found = pd.DataFrame(
        {
            "place": groups["place"].first(),
            "n": values.size(),
            "mean": values.mean(),
            "range": values.max() - values.min(),
        }
    )
    if found["n"].max() > max(D2):
        raise ReportError(
            f"subgroup {subgroup!r} has {found['n'].max()} readings in one group; ranges serve "
            f"up to {max(D2)}, so give a size instead"
        )
    return found


def range_sigma(groups: pd.DataFrame) -> float:
    """R̄/d2. Where sizes differ, each range is divided by its own d2."""
    return float((groups["range"] / groups["n"].map(D2)).mean())


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan
