"""The certificate as one printable page. Whatever does not fit is counted, and never dropped."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from ccd_reports.certificate.shipment import Shipment
from ccd_reports.exporting import drafted
from ccd_reports.pages import environment
from ccd_reports.record import Record, read_record
from ccd_reports.yield_report import wording

_MOST_CHECKS, _MOST_PINS = 48, 2
_ROW = ["stage", "name", "corner", "unit", "low", "high"]
# The instruments, the plan and the table are taken to be the same while all of these are.
_SET_UP = ["stage", "station", "fixture_id", "limits_sha256", "plan_sha256", "day"]


def write_certificate(
    shipment: Shipment, reports: Mapping[str, Path], addressed: Mapping[str, str], out: Path
) -> None:
    """`addressed` holds further lines for the heading, such as the customer."""
    latest, rows = shipment.latest, shipment.rows
    certified = latest[latest["attempt_id"].isin(rows["attempt_id"].unique())]
    examples = certified.drop_duplicates(_SET_UP, keep="last")["attempt_id"]
    records = [read_record(reports[each].parent) for each in examples if each in reports]
    checks = _checks(rows, certified)
    page = (
        environment()
        .get_template("certificate.html")
        .render(
            shipment=shipment,
            certified=certified,
            title=next((record.part_title for record in records), ""),
            addressed=addressed,
            issued=datetime.now(UTC),
            serials=list(_runs(shipment.serials("conforming"))),
            checks=checks.head(_MOST_CHECKS).sort_index().to_dict("records"),
            more_checks=checks[_MOST_CHECKS:],
            sampled=list(checks.loc[checks["units"] < checks["of"], "name"].unique()),
            untested=_untested(records, rows),
            instruments=_instruments(records),
            has_records=len(records) == len(examples),
            say=wording,
        )
    )
    with drafted(out) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _checks(rows: pd.DataFrame, certified: pd.DataFrame) -> pd.DataFrame:
    """A row of the table over all its pins and points, the nearest to a limit first."""
    rows = rows[rows["result"].isin(["PASS", "FAIL"])]
    by_row = rows.assign(missed=rows["result"] == "FAIL").groupby(
        _ROW, observed=True, dropna=False, sort=False
    )
    found = by_row.agg(least=("value", "min"), most=("value", "max"), missed=("missed", "any"))
    found = found.assign(pin=by_row["pin"].unique().map(_pins)).reset_index()
    units = rows.groupby(_ROW[:3], observed=True)["attempt_id"].nunique().rename("units")
    found = found.join(units, on=_ROW[:3])
    margin = pd.concat([found["least"] - found["low"], found["high"] - found["most"]], axis=1)
    width = (found["high"] - found["low"]).fillna(found[["low", "high"]].abs().max(axis=1))
    found["margin"] = (margin.min(axis=1) / width.where(width > 0)).mask(found["missed"], -math.inf)
    found["of"] = found["stage"].astype(str).map(certified["stage"].value_counts())
    return found.sort_values("margin", kind="stable")


def _pins(pins: Collection[str]) -> str:
    """Enough to tell apart two rows of one name."""
    return f"{len(pins)} pins" if len(pins) > _MOST_PINS else " ".join(pins)


def _untested(records: list[Record], rows: pd.DataFrame) -> list[str]:
    """What the datasheet guarantees, and no certified unit was judged on."""
    judged = rows.loc[rows["result"].isin(["PASS", "FAIL"]), ["name", "corner"]].drop_duplicates()
    known = set(judged.itertuples(index=False, name=None))
    names = (
        wording.label({"name": row.name, "corner": row.corner})
        for record in records
        for row in record.untested
        if row.basis == "datasheet" and (row.why == "off" or (row.name, row.corner) not in known)
    )
    return list(dict.fromkeys(names))


def _instruments(records: list[Record]) -> list[str]:
    described = (
        f"{each.model} {each.serial}".strip()
        + (f" (calibration due {each.calibration_due})" if each.calibration_due else "")
        for record in records
        for each in record.instruments
    )
    return list(dict.fromkeys(described))


def _runs(serials: list[str]) -> Iterator[str]:
    """Three or more serials that count up by one are written as the first to the last."""

    def parts(serial: str) -> tuple[str, int, int]:
        number = re.search(r"[0-9]{0,18}$", serial)
        digits = number[0] if number else ""
        return serial.removesuffix(digits), len(digits), int(digits or 0)

    def run_of(numbered: tuple[int, str]) -> tuple[Any, ...]:
        *shape, number = parts(numbered[1])
        return *shape, number - numbered[0]

    for _, numbered in groupby(enumerate(sorted(serials, key=parts)), run_of):
        run = [serial for _, serial in numbered]
        yield from [f"{run[0]} to {run[-1]}"] if run[2:] else run
