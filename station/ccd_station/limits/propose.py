"""Suggests house windows from the robust statistics of tested units."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccd_reports.analysis.population import Values, point_column
from ccd_reports.analysis.shape import shape_of
from ccd_reports.analysis.spread import resolution, robust_centre_and_sigma
from ccd_reports.analysis.sweeps import with_points
from ccd_reports.csv_report import as_text
from ccd_reports.units import GO_NO_GO, TEXT
from ccd_station.limits.rejudge import values_of
from ccd_station.limits.table import AUTO_GUARD, COLUMNS, Row

FEWEST_UNITS = 20
_LEAST_UNCERTAINTIES = 4


class Proposal(NamedTuple):
    """`row` is what goes in the table. The rest is for its reviewer."""

    row: Row
    review: str
    units: int = 0
    was_low: float | None = None
    was_high: float | None = None
    suggested_low: float | None = None
    suggested_high: float | None = None


class _Window(NamedTuple):
    low: float
    high: float
    by_percentiles: bool


def rows_as_stored(measurements: pd.DataFrame) -> Iterator[Row]:
    """Stands in for a table that is not at hand: each check with its latest limits."""
    latest = measurements[measurements["name"] != ""].drop_duplicates(
        ["name", "pin", "corner"], keep="last"
    )
    for line, m in enumerate(latest.to_dict("records"), start=2):
        low, high = (None if pd.isna(limit) else limit for limit in (m["low"], m["high"]))
        if low == high == 0:
            low = high = None
        yield Row(
            line=line,
            number=line * 10,
            name=m["name"],
            pins=(m["pin"],) if m["pin"] else (),
            corner=m["corner"],
            unit=m["unit"],
            low=low,
            high=high,
            action="log" if low is None and high is None else "judge",
            basis="house" if m["basis"] == "house" else "datasheet",
        )


def propose(rows: Iterable[Row], measurements: pd.DataFrame, sigmas: float) -> Iterator[Proposal]:
    first = measurements[
        (measurements["attempt"] == 1).fillna(False) & (measurements["result"] != "ERROR")
    ]
    by_name = dict(list(first.groupby("name", observed=True)))
    for row in rows:
        values = values_of(by_name.get(row.name, first.iloc[:0]), row)
        values = values[np.isfinite(values["value"].astype(float))]
        units = values["attempt_id"].nunique()
        kept = Proposal(row, "", units, row.low, row.high)
        if row.unit in (GO_NO_GO, TEXT) or row.action == "off":
            yield kept
        elif units < FEWEST_UNITS:
            yield kept._replace(review=f"kept: fewer than {FEWEST_UNITS} units")
        elif (window := _window(values, sigmas)) is None:
            yield kept._replace(review="kept: the values do not spread")
        else:
            new = _with_window(kept, window.low, window.high)
            note = "; not normal, so from percentiles" * window.by_percentiles
            yield new._replace(review=new.review + note)


def _window(values: pd.DataFrame, sigmas: float) -> _Window | None:
    """The median ± so many sigmas, wide enough for each pin and point, and for the meter."""
    pins = with_points(values).groupby(["pin", *point_column(values)], observed=True)["value"]
    centre, down, up, by_percentiles = np.array([_spread(v.to_numpy(float)) for _, v in pins]).T
    reach = sigmas * np.array([down, up])
    if not reach.max() > 0:
        return None
    if values["uncertainty"].notna().any():
        reach = reach.clip(min=_LEAST_UNCERTAINTIES * values["uncertainty"].median())
    step = Decimal(1).scaleb(math.floor(math.log10(reach.max())) - 1)
    low = Decimal(float((centre - reach[0]).min())).quantize(step, ROUND_FLOOR)
    high = Decimal(float((centre + reach[1]).max())).quantize(step, ROUND_CEILING)
    return _Window(float(low), float(high), bool(by_percentiles.any()))


def _spread(values: Values) -> tuple[float, float, float, bool]:
    """The median, a sigma below it and a sigma above it, and whether percentiles gave those.

    Readings that are not normal have a third of the way to the 0.135 and 99.865 % points.
    """
    median, sigma = robust_centre_and_sigma(values)
    if (shape := shape_of(values)).normal is False:
        down, up = shape.reach(3)
        return median, down / 3, up / 3, True
    sigma = max(sigma, resolution(values) / 2)
    return median, sigma, sigma, False


def _with_window(kept: Proposal, low: float, high: float) -> Proposal:
    row = kept.row
    if row.basis == "datasheet":
        low = low if row.low is None else max(low, row.low)
        high = high if row.high is None else min(high, row.high)
        if low > high:
            return kept._replace(review="kept: these units are outside the datasheet's limits")
        review = "kept as printed; to screen more tightly, use the suggested window or a guard"
        return kept._replace(review=review, suggested_low=low, suggested_high=high)
    unbounded = row.low is None and row.high is None
    new = replace(
        row,
        low=low if unbounded or row.low is not None else None,
        high=high if unbounded or row.high is not None else None,
        guard=0.0,
    )
    least, most = row.accepted
    wider = (least is not None and low < least) or (most is not None and high > most)
    review = "WIDER than before" if wider else "narrower"
    return kept._replace(row=new, review=review, suggested_low=new.low, suggested_high=new.high)


def as_csv(proposals: Iterable[Proposal]) -> str:
    """A limit table that the station can read, with the reviewer's columns on its right."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # "units" would be taken for the unit column.
    writer.writerow((*COLUMNS, "review", "n", *Proposal._fields[3:]))
    for place, proposal in enumerate(proposals):
        row = proposal.row
        special = {
            "pins": " ".join(row.pins),
            "guard": row.guard or AUTO_GUARD * row.auto_guard,
            "revision": "" if place else "proposed",
        }
        cells = [special[c] if c in special else getattr(row, c) for c in COLUMNS] + [*proposal[1:]]
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()
