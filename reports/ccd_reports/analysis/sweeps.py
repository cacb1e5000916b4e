"""Keeps the points of a sweep apart, so that each is analysed as a check of its own."""

import numpy as np
import pandas as pd

from ccd_reports.csv_report import AT_PREFIX
from ccd_reports.grouping import group_numbers
from ccd_reports.record import point_label
from ccd_reports.sources.batch import categorical, conditions_in

POINT = "point"
_READING = ["attempt_id", "name", "pin", "corner", POINT]


def with_points(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that have conditions gain `point`, and their `repeat` then counts within a point."""
    conditions = conditions_in(rows.columns)
    if not conditions or POINT in rows:
        return rows
    groups, count = group_numbers(rows, conditions)
    example = np.zeros(count, np.intp)
    example[groups] = np.arange(len(rows))
    distinct = rows[conditions].iloc[example].rename(columns=lambda c: c.removeprefix(AT_PREFIX))
    labels = [
        point_label({str(name): cell for name, cell in at.items() if pd.notna(cell) and cell != ""})
        for at in distinct.to_dict("records")
    ]
    pointed = rows.assign(**{POINT: categorical(groups, labels)})
    if not {*_READING, "repeat"} <= set(pointed.columns):
        return pointed
    # A row that no attempt measured at two points, such as a worst code's error, is no sweep.
    named = rows["name"].isin(rows.loc[pointed[POINT] != "", "name"].unique())
    points = pointed.loc[named, _READING].drop_duplicates()
    is_swept = rows["name"].isin(points.loc[points.duplicated(_READING[:-1]), "name"].unique())
    rows = rows.assign(**{POINT: categorical(np.where(is_swept, groups, count), [*labels, ""])})
    swept = np.flatnonzero(is_swept)
    swept = swept[rows["repeat"].iloc[swept].argsort(kind="stable")]
    repeat = rows["repeat"].copy()
    earlier = rows[_READING].iloc[swept].groupby(_READING, observed=True, dropna=False).cumcount()
    repeat.iloc[swept] = earlier.to_numpy() + 1
    return rows.assign(repeat=repeat)


def long_sweeps(rows: pd.DataFrame, most_points: int) -> list[str]:
    """The names that were measured at more points than that."""
    if POINT not in rows:
        return []
    points = rows.groupby("name", observed=True)[POINT].nunique()
    return list(map(str, points.index[points > most_points]))
