"""Process capability: Cp, Cpk, Pp and Ppk."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ccd_reports.analysis import spread
from ccd_reports.analysis.bookkeeping import is_bookkeeping, is_code
from ccd_reports.analysis.population import (
    Columns,
    Readings,
    each_check,
    first_attempts,
    key_columns,
    limit_columns,
    limits_of,
    names,
    table,
)
from ccd_reports.analysis.shape import shape_of
from ccd_reports.units import GO_NO_GO

# Fewer readings say too little of a tail that is not normal.
_LEAST_FOR_TAILS = 100
_FIGURES = (
    *("n", "mean", "sigma_within", "sigma_overall", "cp", "cpk", "pp", "ppk", "min", "max"),
    *("outside", "no_reading", "normal", "percentile_pp", "percentile_ppk"),
)


def capability(
    rows: pd.DataFrame, by: Columns = (), *, subgroup: spread.Subgroup | None = None
) -> pd.DataFrame:
    """Capability of each check over first attempts. A table of `value`, `low` and `high` will do.

    Cp and Cpk use the mean moving range, or R̄/d2 given a `subgroup` size or column. A check whose
    limits changed has a row for each pair, and `limit_sets` says how many. Where `normal` is
    false, go by `percentile_pp` and `percentile_ppk`.
    """
    keys, limits = [*key_columns(rows), *names(by)], limit_columns(rows)
    records = [
        readings.key | figures(rows, readings, subgroup)
        for readings in each_check(rows, first_attempts(rows), [*names(by), *limits])
    ]
    found = table(records, [*keys, *limits, *_FIGURES])
    keys = keys or ["_"]
    sets = found.assign(_=0).groupby(list(dict.fromkeys(keys)), dropna=False)["n"].transform("size")
    return found.assign(limit_sets=sets).astype({"normal": "boolean"})


def figures(
    rows: pd.DataFrame, readings: Readings, subgroup: spread.Subgroup | None = None
) -> dict[str, Any]:
    usable, (low, high) = readings.finite(), limits_of(readings)
    values = usable.values
    mean = float(values.mean()) if len(values) else math.nan
    overall = spread.overall_sigma(values)
    if subgroup is None:
        within = spread.moving_range_sigma(values)
    else:
        within = spread.range_sigma(spread.subgroups(rows, usable, subgroup))
    outside = int(((values < low) | (values > high)).sum())
    # A yes or a no, a code, and a tester's clock have no distance from a limit.
    discrete = readings.key.get("unit") == GO_NO_GO or low >= high or is_code(usable, (low, high))
    if discrete or is_bookkeeping(usable, (low, high)):
        low = high = math.nan
    margin, width = np.fmin(high - mean, mean - low), high - low
    shape = shape_of(values)
    tails_known = shape.normal or len(values) >= _LEAST_FOR_TAILS
    down, up = shape.reach(3) if tails_known else (math.nan, math.nan)
    sides = spread.ratio(shape.median - low, down), spread.ratio(high - shape.median, up)
    return {
        "n": len(values),
        "mean": mean,
        "sigma_within": within,
        "sigma_overall": overall,
        "cp": spread.ratio(width, 6 * within),
        "cpk": spread.ratio(float(margin), 3 * within),
        "pp": spread.ratio(width, 6 * overall),
        "ppk": spread.ratio(float(margin), 3 * overall),
        "min": float(values.min()) if len(values) else math.nan,
        "max": float(values.max()) if len(values) else math.nan,
        "outside": outside,
        "no_reading": len(readings.values) - len(values),
        "normal": shape.normal,
        "percentile_pp": spread.ratio(width, down + up),
        "percentile_ppk": float(np.fmin(*sides)),
    }
