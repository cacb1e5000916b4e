"""Runs every search, and ranks what they find together."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccd_reports.analysis.bookkeeping import is_bookkeeping
from ccd_reports.analysis.causes import of_shifts
from ccd_reports.analysis.causes.cause import Cause, Lineup
from ccd_reports.analysis.causes.of_yield import causes_of_failure
from ccd_reports.analysis.causes.suspects import MATERIAL, Places, factors_of
from ccd_reports.analysis.causes.weighing import overlap
from ccd_reports.analysis.failures import rejections
from ccd_reports.analysis.population import (
    CHECK,
    SOCKET,
    TEST,
    UNIT,
    Columns,
    attempts_of,
    each_check,
    each_group,
    equals,
    first_attempts,
    latest_limits,
    names,
    places_among,
    table,
)
from ccd_reports.analysis.sweeps import POINT
from ccd_reports.grouping import group_numbers
from ccd_reports.units import GO_NO_GO

_FIGURES = (
    *("rank", "cause", "factor", "level", "form", "since", "until", *CHECK, POINT, "units"),
    *("value", "others", "sigmas", "lost", "log10_odds", "cannot_tell_from"),
)
# Yield has half of the prior, and the checks share the rest.
_HALF = math.log(0.5)
_SAME_UNITS = 0.7


def causes(rows: pd.DataFrame, by: Columns = ()) -> pd.DataFrame:
    """The fixtures, sites, stations, operators, lots, revisions and times that make a difference.

    A row for each effect on first-pass yield (with no `name`) or on a check. The effects of one
    cause share a `rank`. `cannot_tell_from` names the suspects that fit the data about as well.
    """
    keys = list(dict.fromkeys([*TEST, *names(by)]))
    records = [
        key | record
        for key, group in each_group(rows, keys)
        for record in _records(ranked_causes(group, attempts_of(group)))
    ]
    return table(records, [*keys, *_FIGURES])


def _record(cause: Cause) -> dict[str, Any]:
    blamed = cause.blamed
    return {
        "cause": blamed.name,
        "factor": ", ".join(blamed.columns) or "time",
        "level": ", ".join(blamed.level),
        **{name: getattr(blamed, name) for name in ("form", "since", "until")},
        **{name: (cause.check or {}).get(name, "") for name in (*CHECK, POINT)},
        **{name: getattr(cause, name) for name in ("units", "value", "others", "sigmas", "lost")},
        "log10_odds": cause.log_odds / math.log(10),
        "cannot_tell_from": "; ".join(rival.name for rival in cause.rivals),
    }


def causes_table(ranked: list[list[Cause]]) -> pd.DataFrame:
    return table(_records(ranked), _FIGURES)


def _records(ranked: list[list[Cause]]) -> list[dict[str, Any]]:
    numbered = enumerate(ranked, start=1)
    return [{"rank": rank} | _record(each) for rank, effects in numbered for each in effects]


def ranked_causes(rows: pd.DataFrame, attempts: pd.DataFrame) -> list[list[Cause]]:
    """For one part and stage: each cause's effects, the costliest cause and effect first."""
    units = _units(rows, attempts)
    if len(units) < 2:
        return []
    everyone = Lineup(units, np.arange(len(units)), factors_of(units), _numbers(units, MATERIAL))
    found = [*causes_of_failure(everyone, _HALF), *_causes_of_shifts(rows, everyone)]
    ranked: list[list[Cause]] = []
    for cause in sorted(found, key=_urgency):
        if effects := next((each for each in ranked if _same(each[0], cause)), None):
            effects.append(cause)
        else:
            ranked.append([cause])
    return ranked


def _units(rows: pd.DataFrame, attempts: pd.DataFrame) -> pd.DataFrame:
    """First attempts, with the name of the first row that each failed, or else its bin."""
    judged = attempts.dropna(subset="attempt")
    unit = judged.groupby(UNIT, observed=True)["verdict"]
    retested = unit.transform("size") > 1
    units = judged.assign(retested=retested, recovered=retested & unit.transform("last").eq("PASS"))
    units = units[units["attempt"] == 1].reset_index(drop=True)
    bad = rejections(rows)[["attempt_id", "name"]].astype(str)
    first = bad.drop_duplicates("attempt_id").set_index("attempt_id")["name"]
    failure = units["attempt_id"].astype(str).map(first).astype(object)
    failure = failure.where(failure.notna(), "bin " + units["bin"].astype(str))
    return units.assign(failure=failure.where(units["verdict"] == "FAIL", ""))


def _numbers(units: pd.DataFrame, columns: tuple[str, ...]) -> Places:
    return group_numbers(units, [name for name in columns if name in units])[0].astype(np.intp)


def _causes_of_shifts(rows: pd.DataFrame, everyone: Lineup) -> Iterator[Cause]:
    place, failed = places_among(rows, everyone.units), equals(rows, "result", "FAIL", False)
    sockets = _numbers(everyone.units, SOCKET)
    lot_sigmas, moving = [], []
    for each in each_check(rows, first_attempts(rows)):
        limits, readings = latest_limits(rows, each), each.finite()
        if each.key.get("unit") == GO_NO_GO or is_bookkeeping(readings, limits):
            continue
        at = readings.places
        if series := of_shifts.series_of(
            readings, limits, place[at].astype(np.intp), failed[at], sockets
        ):
            lot_sigmas.append(of_shifts.lot_sigma(series, everyone.lots))
            if of_shifts.may_shift(series, everyone):
                moving.append(series)
    usual = of_shifts.usual_lot_sigma(lot_sigmas, int(everyone.lots.max()) + 1)
    for series in moving:
        share = _HALF - math.log(len(lot_sigmas))
        yield from of_shifts.causes_of_shift(series, everyone, usual, share)


def _urgency(cause: Cause) -> tuple[int, float]:
    """Lost units first. Then a bench that misreads, before chips that really differ."""
    if cause.check is None:
        return 0, -cause.lost
    return 2 if set(MATERIAL) & set(cause.blamed.columns) else 1, -cause.log_odds


def _same(a: Cause, b: Cause) -> bool:
    if "ramp" in (a.blamed.form, b.blamed.form):
        return a.blamed[:3] == b.blamed[:3]
    named_alike = bool(a.blamed.columns) and a.blamed == b.blamed
    return named_alike or overlap(a.members, b.members) >= _SAME_UNITS
