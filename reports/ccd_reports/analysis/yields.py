"""First-pass and final yield, and the Pareto of what fails."""

from typing import Literal

import numpy as np
import pandas as pd

from ccd_reports.analysis.failures import rejections
from ccd_reports.analysis.population import (
    TEST,
    UNIT,
    Columns,
    attempts_of,
    equals,
    first_attempts,
    names,
    require,
    with_groupings,
)
from ccd_reports.errors import ReportError

_Z_95 = 1.959964
_COUNTS = ["units", "first_passed", "final_passed", "retested", "recovered", "errors", "unjudged"]


def yields(rows: pd.DataFrame, by: Columns = ()) -> pd.DataFrame:
    """Yield of each part and stage, split `by` any columns of an attempt, or by `day`.

    A unit counts where its first attempt does. Yields are fractions, with 95 % Wilson intervals.
    `errors` are attempts without PASS or FAIL, and `unjudged` the units that have only those.
    """
    return yields_of(attempts_of(rows), by)


def yields_of(attempts: pd.DataFrame, by: Columns = ()) -> pd.DataFrame:
    keys = list(dict.fromkeys([*TEST, *names(by)]))
    require(attempts, keys)
    judged, passed = attempts["attempt"].notna(), attempts["verdict"] == "PASS"
    unit = attempts.groupby(UNIT, observed=True).ngroup()
    first = equals(attempts, "attempt", 1)
    ends_passed = unit.map(passed[judged].groupby(unit[judged]).last()).eq(True)
    tries = judged.groupby(unit).transform("sum")
    counts = attempts[keys].assign(
        units=first,
        first_passed=first & passed,
        final_passed=first & ends_passed,
        retested=first & (tries > 1),
        recovered=first & ~passed & ends_passed,
        errors=~judged,
        unjudged=(tries == 0) & ~unit.duplicated(),
    )
    found = counts.groupby(keys, observed=True, dropna=False)[_COUNTS].sum().astype(int)
    units = found["units"].where(found["units"] > 0)
    for name, count in (("first_pass", "first_passed"), ("final", "final_passed")):
        found[f"{name}_yield"] = share = found[count] / units
        found[f"{name}_low"], found[f"{name}_high"] = _wilson(share, units)
    leading = ["units", "first_pass_yield", "final_yield"]
    return _plain(found[[*leading, *found.columns.drop(leading)]].reset_index())


def grades_of(attempts: pd.DataFrame) -> pd.DataFrame:
    """The good units in each bin, by their latest verdict. Empty if they are all in one."""
    judged = attempts.dropna(subset="attempt")
    counts = judged["chip"].isin(judged.loc[judged["attempt"] == 1, "chip"])
    last = judged[counts].drop_duplicates(UNIT, keep="last")
    good = last[last["verdict"] == "PASS"]
    found = _plain(
        good.groupby(["bin", "bin_name"], observed=True).size().reset_index(name="units")
    )
    found["share"] = found["units"] / found["units"].sum()
    return found if found["bin"].nunique() > 1 else found.iloc[:0]


def pareto(
    rows: pd.DataFrame,
    of: Literal["first_failure", "failures", "bin"] = "first_failure",
    by: Columns = (),
) -> pd.DataFrame:
    """The units that each cause failed at their first attempt, most first.

    A cause is the check that failed first, each check that failed, or the bin.
    """
    if of not in ("first_failure", "failures", "bin"):
        raise ReportError(f"of={of!r}: choose 'first_failure', 'failures' or 'bin'")
    rows, groups = with_groupings(rows, names(by)), list(dict.fromkeys([*TEST, *names(by)]))
    failed = rows[first_attempts(rows) & equals(rows, "verdict", "FAIL")]
    if of == "bin":
        keys = [name for name in ("bin", "bin_name") if name in rows]
        causes = failed.drop_duplicates("attempt_id")
    else:
        keys = ["check"]
        causes = _failed_checks(failed, rejections(rows), of == "first_failure")
    counts = causes.groupby(list(dict.fromkeys([*groups, *keys])), observed=True, dropna=False)
    found = _plain(counts.size().reset_index(name="units"))
    order = [True] * len(groups) + [False]
    found = found.sort_values([*groups, "units"], ascending=order, ignore_index=True)
    tests = found.groupby(groups, dropna=False)["units"]
    total = tests.transform("sum")
    return found.assign(share=found["units"] / total, cumulative=tests.cumsum() / total)


def _failed_checks(failed: pd.DataFrame, bad: pd.DataFrame, only_first: bool) -> pd.DataFrame:
    """A unit that failed with no failing reading, as testers' files allow, has the check ''."""
    bad = bad[bad["attempt_id"].isin(failed["attempt_id"].unique())]
    silent = failed[~failed["attempt_id"].isin(bad["attempt_id"])]
    causes = pd.concat([bad, silent.assign(check="")])
    return causes.drop_duplicates(["attempt_id"] if only_first else ["attempt_id", "check"])


def _wilson(share: pd.Series, units: pd.Series) -> tuple[pd.Series, pd.Series]:
    weight = _Z_95**2 / units
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return (centre - half).clip(0, share), (centre + half).clip(share, 1)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(dict.fromkeys(frame.select_dtypes("category").columns, str))
