"""An attempt's CSV report: a row a measurement, enough for yield analysis by itself."""

import csv
import io
import math
from datetime import UTC

from ccd_reports.record import Measurement, Record
from ccd_reports.units import TEXT

REQUIRED_COLUMNS = (
    *("serial", "part", "stage", "lot", "attempt_id", "started", "station", "operator"),
    *("run_type", "verdict", "bin", "number", "name", "pin", "corner", "value", "unit"),
    *("low", "high", "result", "basis", "limits_revision", "limits_sha256"),
)
OPTIONAL_COLUMNS = (
    *("site", "repeat", "duration_s", "first_failure", "fixture_id", "plan_sha256"),
    *("uncertainty", "hard_bin", "bin_name"),
)
TAG_PREFIX, AT_PREFIX = "tag_", "at_"

# A spreadsheet runs a cell that starts with any of these but the apostrophe. That one is
# guarded too, so that removing one leading apostrophe always gives the text back.
GUARDED_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def as_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{text}" if text.startswith(GUARDED_STARTS) else text


def render_csv(record: Record) -> bytes:
    """UTF-8 with the byte-order mark that Excel needs to show µ and Ω."""
    failures = record.failures
    of_attempt: dict[str, object] = {
        "serial": record.serial,
        "part": record.part,
        "stage": record.stage,
        "lot": record.lot,
        "attempt_id": record.attempt_id,
        "started": record.started.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        "station": record.station,
        "operator": record.operator,
        "run_type": record.run_type,
        "verdict": record.verdict,
        "bin": record.bin.number,
        "limits_revision": record.limits_revision,
        "limits_sha256": record.limits_sha256,
        "site": record.site,
        "duration_s": record.duration_s,
        "first_failure": failures[0].label if failures else "",
        "fixture_id": record.fixture_id,
        "plan_sha256": record.plan_sha256,
        "hard_bin": record.bin.hard_bin,
        "bin_name": record.bin.name,
    }
    tags = {TAG_PREFIX + key: value for key, value in record.tags.items()}
    shared = _guarded(of_attempt | tags)
    text = io.StringIO(newline="")
    conditions = dict.fromkeys(AT_PREFIX + name for m in record.measurements for name in m.at)
    columns = (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS, *tags, "text", *conditions)
    # A dictionary keeps the order of its first keys, so each row's cells follow the columns.
    blank = dict.fromkeys(columns) | shared
    rows = [blank | _cells(m) for m in record.measurements] or [blank]
    csv.writer(text).writerows([columns, *(row.values() for row in rows)])
    return text.getvalue().encode("utf-8-sig")


def _cells(m: Measurement) -> dict[str, object]:
    # A spreadsheet would take -inf for a formula, so it gets the guard that text gets.
    value = as_text("-inf") if m.value == -math.inf else m.value
    return {
        "number": m.number,
        "name": as_text(m.name),
        "pin": as_text(m.pin),
        "corner": as_text(m.corner),
        "value": None if m.unit == TEXT else value,
        "unit": as_text(m.unit),
        "low": m.low,
        "high": m.high,
        "result": m.result,
        "basis": m.basis,
        "repeat": m.repeat,
        "uncertainty": m.uncertainty or None,
        "text": m.text and as_text(m.text),
        **(m.at and _guarded({AT_PREFIX + name: each for name, each in m.at.items()})),
    }


def _guarded(cells: dict[str, object]) -> dict[str, object]:
    return {name: as_text(cell) if isinstance(cell, str) else cell for name, cell in cells.items()}
