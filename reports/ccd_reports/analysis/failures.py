"""The readings for which units were rejected."""

import pandas as pd

from ccd_reports.analysis.population import equals
from ccd_reports.record import check_label

_ROW = ["part", "name", "corner"]


def rejections(rows: pd.DataFrame) -> pd.DataFrame:
    """The failing readings with their `check`, an attempt's first failure ahead of its others.

    A row that good chips miss too is a grade's, and is no reason to reject one.
    """
    missed = rows[equals(rows, "result", "FAIL", False)]
    labels = map(check_label, missed["name"], missed["pin"], missed["corner"])
    missed = missed.assign(check=pd.Series(labels, dtype=str).array)
    good = equals(missed, "verdict", "PASS", False)
    table_rows = pd.MultiIndex.from_frame(missed[_ROW].astype(str))
    stated = missed["first_failure"].astype(str) if "first_failure" in missed else ""
    first = (missed["check"] == stated).to_numpy(dtype=bool)
    return pd.concat([missed[first], missed[~first & ~table_rows.isin(table_rows[good])]])
