"""Which rows of a limit table could be measured on only some units, and the time that saves."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from ccd_reports.analysis.capability import capability
from ccd_reports.analysis.population import (
    TEST,
    Columns,
    attempts_of,
    counted,
    each_group,
    equals,
    names,
    point_column,
    table,
)
from ccd_reports.errors import ReportError
from ccd_reports.record import read_record
from ccd_reports.sources.reading import Sources
from ccd_reports.sources.report_files import report_files

# With no failure in 300 units, the rate is under 1 % at 95 % confidence.
LEAST_UNITS, LEAST_PPK, EVERY = 300, 2.0, 10
_RECORDS_TIMED = 30
_ROW = ["name", "corner"]
_COLUMNS = (*_ROW, "basis", "units", "failures", "ppk", "could_sample", "why_not", "step")
_TIMES = ("step_s", "seconds_saved", "escapes_ppm")


def sampling(
    rows: pd.DataFrame, results: Sources = (), *, every: int = EVERY, by: Columns = ()
) -> pd.DataFrame:
    """For each row of the table, whether it could be measured on 1 unit in `every`, or why not.

    `results` is the folder that the rows came from, whose records time the plan's steps. A step
    is skipped only if all its rows are, and they share its `seconds_saved` a unit. `escapes_ppm`
    bounds, at 95 %, the share of units that would fail the row and be shipped unmeasured.
    """
    if every < 2:
        raise ReportError(f"every {every}: give 2 or more")
    keys, reports = list(dict.fromkeys([*TEST, *names(by)])), report_files(results)
    records = [
        key | record
        for key, group in each_group(rows, keys)
        for record in _advice(group, attempts_of(group), capability(group), reports, every)
    ]
    return _ranked(table(records, [*keys, *_COLUMNS, *_TIMES]))


def sampling_of(
    rows: pd.DataFrame, attempts: pd.DataFrame, checks: pd.DataFrame, reports: Mapping[str, Path]
) -> pd.DataFrame:
    """For one part and stage, whose capability is known already."""
    return _ranked(table(_advice(rows, attempts, checks, reports, EVERY), [*_COLUMNS, *_TIMES]))


def _ranked(found: pd.DataFrame) -> pd.DataFrame:
    found = found.astype({"could_sample": bool, "seconds_saved": float})
    return found.sort_values(["could_sample", "seconds_saved"], ascending=False, ignore_index=True)


def _advice(
    rows: pd.DataFrame,
    attempts: pd.DataFrame,
    checks: pd.DataFrame,
    reports: Mapping[str, Path],
    every: int,
) -> list[dict[str, Any]]:
    failed = rows.loc[counted(rows) & equals(rows, "result", "FAIL"), [*_ROW, "attempt_id"]]
    failures = failed.drop_duplicates().groupby(_ROW, observed=True).size().to_dict()
    guaranteed = set(rows["name"][equals(rows, "basis", "datasheet", False)].unique())
    passed = int((equals(attempts, "attempt", 1) & equals(attempts, "verdict", "PASS")).sum())
    # The classical index counts wild readings and the other a long tail, so both must be good.
    checks = checks.assign(ppk=checks[["ppk", "percentile_ppk"]].min(axis=1))
    advice: dict[tuple[str, str], dict[str, Any]] = {}
    apart = ["pin", *point_column(rows)]
    for (name, corner), pins in checks.groupby(_ROW, sort=False):
        units, ppk = int(pins.groupby(apart)["n"].sum().min()), pins["ppk"].min(skipna=False)
        why_not = _why_not(str(name), failures.get((name, corner), 0), units, ppk, passed)
        advice[str(name), str(corner)] = {
            **{"name": name, "corner": corner, "units": units, "ppk": ppk, "why_not": why_not},
            "basis": "datasheet" if name in guaranteed else "house",
            "failures": failures.get((name, corner), 0),
            "could_sample": not why_not,
            "step": "",
            "escapes_ppm": np.nan if why_not else 3e6 / units * (1 - 1 / every),
        }
    for step, (seconds, measured) in _steps(attempts, reports).items():
        own = [advice[row] for row in measured if row in advice]
        skipped = len(own) == len(measured) and all(row["could_sample"] for row in own)
        for row in own:
            row["step"] = ", ".join(filter(None, (row["step"], step)))
            row["step_s"] = row.get("step_s", 0) + seconds
            saved = skipped * seconds * (1 - 1 / every) / len(own)
            row["seconds_saved"] = row.get("seconds_saved", 0) + saved
    return list(advice.values())


def _why_not(name: str, failures: int, units: int, ppk: float, passed: int) -> str:
    if any(word in name.lower() for word in ("contact", "short", "continuity")):
        return "it guards the chip and the other readings"
    if failures:
        return "it has failed"
    if units < 0.9 * passed:
        return "it is not measured on every unit now"
    if units < LEAST_UNITS:
        return f"fewer than {LEAST_UNITS} units"
    if np.isnan(ppk):
        return "it has no index"
    return f"Ppk is under {LEAST_PPK:g}" if ppk < LEAST_PPK else ""


def _steps(
    attempts: pd.DataFrame, reports: Mapping[str, Path]
) -> dict[str, tuple[float, set[tuple[str, str]]]]:
    """Each step's usual time on the bench and the rows that it measures, in the latest passes."""
    passes = attempts.loc[attempts["verdict"] == "PASS", "attempt_id"].tolist()
    times: dict[str, list[float]] = defaultdict(list)
    measured: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for attempt in [each for each in passes if each in reports][-_RECORDS_TIMED:]:
        with suppress(ReportError):  # Loading names a damaged record.
            record = read_record(reports[attempt].parent)
            for m in record.measurements:
                measured[m.step].add((m.name, m.corner))
            for step in (step for step in record.steps if step.outcome == "passed"):
                times[step.name].append(step.bench_s)
    return {name: (median(seconds), measured[name]) for name, seconds in times.items()}
