"""What a proposed table would have made of stored attempts. Nothing stored is changed."""

import numpy as np
import pandas as pd

from ccd_reports.units import GO_NO_GO, TEXT, UnitError, convert
from ccd_reports.verdict import SCPI_OVERLOAD
from ccd_station.errors import RefusedError
from ccd_station.limits.table import LimitTable, Observed, Row

UNKNOWN = "UNKNOWN"
_KEY = ["name", "pin", "corner"]


def values_of(rows: pd.DataFrame, row: Row) -> pd.DataFrame:
    """The measurements that a table's row covers, converted to the row's unit."""
    chosen = rows[(rows["name"] == row.name) & (rows["corner"] == row.corner)]
    chosen = chosen[chosen["pin"].isin(row.pins)] if row.pins else chosen
    try:
        for column in ("value", "uncertainty"):
            pairs = zip(chosen[column], chosen["unit"], strict=True)
            chosen = chosen.assign(**{column: [convert(*pair, row.unit) for pair in pairs]})
    except UnitError as error:
        raise RefusedError(f"row {row.line}, column unit: the stored {error}; correct it") from None
    return chosen


def rejudge(table: LimitTable, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each PASS or FAIL attempt, oldest first, with its verdict `after` and `why`.

    That is UNKNOWN where nothing fails but the table needs a value that was never measured.
    """
    rows = rows[rows["verdict"].isin(["PASS", "FAIL"])].astype(
        dict.fromkeys((*_KEY, "attempt_id"), str)
    )
    attempts = rows.drop_duplicates("attempt_id").set_index("attempt_id").sort_values("started")
    # A logged value beside a judged one is a failure that the plan retried, and was forgiven.
    judged = rows["result"].isin(["PASS", "FAIL"])
    retried = judged.groupby([rows[c] for c in ("attempt_id", *_KEY)]).transform("any")
    rows = rows[judged | ((rows["result"] == "LOG") & ~retried)]
    by_name = dict(list(rows.groupby("name")))
    # The station's own failures, such as an overload, have no row and so no test number.
    built_in = ((rows["number"] == 0) & (rows["result"] == "FAIL")).fillna(False)
    failed = dict.fromkeys(rows.loc[built_in, "attempt_id"], "its supply or bus failed")
    lacking: dict[str, str] = {}
    for row in (row for row in table.rows if row.action == "judge"):
        values = values_of(by_name.get(row.name, rows.iloc[:0]), row)
        low, high = (1.0, 1.0) if row.unit == GO_NO_GO else row.accepted
        bounds = (-np.inf if low is None else low, np.inf if high is None else high)
        inside = values["value"].between(*bounds) & (values["value"].abs() < SCPI_OVERLOAD)
        if row.auto_guard:  # Each reading's limits depend on its own uncertainty.
            readings = values[["pin", "value", "uncertainty"]].fillna({"uncertainty": 0.0})
            results = (row.judge(p, Observed(v, u)).result for p, v, u in readings.to_numpy())
            inside &= np.array([result == "PASS" for result in results], dtype=bool)
        if row.unit == TEXT:
            inside = values["text"].astype(str).str.fullmatch(row.pattern).astype(bool)
        if row.grade:
            inside |= (values["value"].abs() < SCPI_OVERLOAD) | (row.unit == TEXT)
        for attempt in values.loc[~inside, "attempt_id"]:
            failed.setdefault(attempt, row.name)
        pins = values.groupby("attempt_id")["pin"].nunique().reindex(attempts.index, fill_value=0)
        # A sampled row is not wanted of every unit.
        short = (pins < max(len(row.pins), 1)) & ((pins > 0) | (row.every == 1))
        for attempt in pins.index[short]:
            lacking.setdefault(attempt, f"{row.name} was not measured")
    after = ["FAIL" if a in failed else UNKNOWN if a in lacking else "PASS" for a in attempts.index]
    why = [failed.get(a) or lacking.get(a, "") for a in attempts.index]
    columns = ["serial", "chip", "lot", "started", "attempt", "verdict"]
    return attempts[columns].assign(after=after, why=why).reset_index()


def yields(attempts: pd.DataFrame, verdicts: "pd.Series[str]") -> dict[str, float | None]:
    """Of the chips whose first attempt is here, as `yield` counts them. None if there are none."""
    chips = attempts["chip"]
    counted = chips.isin(chips[attempts["attempt"] == 1])
    units = (verdicts == "PASS")[counted].groupby(chips[counted], observed=True)
    shares = {"first_pass_yield": units.first(), "final_yield": units.last()}
    return {name: float(passed.mean()) if len(passed) else None for name, passed in shares.items()}
