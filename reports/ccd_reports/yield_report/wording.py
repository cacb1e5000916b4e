"""Figures and phrases that the page and the terminal share. A missing figure is a dash."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ccd_reports.analysis.population import label_of
from ccd_reports.analysis.sampling import EVERY
from ccd_reports.units import GO_NO_GO, TEXT, engineering, window

Row = Mapping[Any, Any]
BLANK = "–"
MOST_NAMED = 3


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else ""
    return ", ".join(names[:MOST_NAMED]) + more


def percent(fraction: float, decimals: int = 1) -> str:
    if pd.isna(fraction):
        return BLANK
    # One failure in ten thousand must not read as none.
    while 0 < fraction < 1 and round(100 * fraction, decimals) in (0, 100) and decimals < 6:
        decimals += 1
    return f"{100 * fraction:.{decimals}f} %"


def figure(value: float, decimals: int = 2) -> str:
    if pd.isna(value):
        return BLANK
    return (
        f"{value:.3g}" if abs(value) >= 1e5 else f"{value:.{0 if abs(value) >= 100 else decimals}f}"
    )


def quantity(value: float, unit: str, digits: int = 4) -> str:
    if pd.isna(value):
        return BLANK
    return engineering(float(value), "" if unit == GO_NO_GO else unit, digits)


def reading(value: float, unit: str, digits: int = 6) -> str:
    return BLANK if math.isnan(value) else engineering(value, unit, digits)


def measured(row: Row) -> str:
    return f"“{row['text']}”" if row["unit"] == TEXT else reading(row["value"], row["unit"])


def limits(row: Row) -> str:
    if row["unit"] == TEXT:
        return "a pattern"
    low, high = (row[side] if math.isfinite(row[side]) else None for side in ("low", "high"))
    return "no limits" if low == high == 0 else window(low, high, row["unit"])


def label(row: Row) -> str:
    return label_of(row)


def cause(check: str) -> str:
    return check or "(no failing reading was logged)"


def group(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return "(none)" if value is pd.NA or value != value or value == "" else str(value)


def interval(total: Row, name: str) -> str:
    if not total["units"]:
        return ""
    return f"95 % CI {percent(total[f'{name}_low'])[:-2]} to {percent(total[f'{name}_high'])}"


def retests(total: Row) -> str:
    if not total["retested"]:
        return "No unit was retested."
    return f"Retesting {counted(total['retested'], 'unit')} recovered {total['recovered']:,}."


def grades(bins: pd.DataFrame) -> str:
    each = (
        f"{row['units']:,} in bin {row['bin']} {row['bin_name']}".strip()
        + f" ({percent(row['share'])})"
        for row in bins.to_dict("records")
    )
    return f"Good units by grade: {', '.join(each)}." if len(bins) else ""


def saving(sampling: pd.DataFrame) -> str:
    if not (count := int(sampling["could_sample"].sum())):
        return ""
    seconds = sampling["seconds_saved"].sum(min_count=1)
    saved = "; only a results folder says how long they take"
    if pd.notna(seconds):
        saved = f", which would save {figure(seconds)} s a unit"
    return f"{counted(count, 'row')} could be measured on 1 unit in {EVERY}{saved}."


def errors(total: Row) -> str:
    if not total["errors"]:
        return "Every attempt was judged."
    never = f"; {counted(total['unjudged'], 'unit')} had no other" if total["unjudged"] else ""
    return f"{counted(total['errors'], 'attempt')} ended without PASS or FAIL{never}."
