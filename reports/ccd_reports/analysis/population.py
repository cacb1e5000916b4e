"""Which attempts and readings an analysis counts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccd_reports.analysis.sweeps import POINT, with_points
from ccd_reports.errors import ReportError
from ccd_reports.grouping import group_numbers
from ccd_reports.record import check_label
from ccd_reports.sources.batch import MEASURED, conditions_in
from ccd_reports.units import TEXT
from ccd_reports.verdict import SCPI_OVERLOAD

Mask = NDArray[np.bool_]
Values = NDArray[np.float64]
Columns = str | Sequence[str]

TEST = ["part", "stage"]
UNIT = [*TEST, "chip"]
CHECK = ["name", "pin", "corner", "unit"]
SOCKET = ("station", "fixture_id", "site")
YIELD_RUN_TYPES = ("production", "simulated")


class Readings(NamedTuple):
    """One check's values in time order, and the positions of their rows."""

    key: dict[str, Any]
    places: NDArray[np.intp]
    values: Values

    @property
    def label(self) -> str:
        return label_of(self.key)

    def only(self, wanted: Mask) -> "Readings":
        return Readings(self.key, self.places[wanted], self.values[wanted])

    def finite(self) -> "Readings":
        return self.only(np.abs(self.values) < SCPI_OVERLOAD)


def check_key(row: Mapping[Any, Any]) -> tuple[str, ...]:
    """What tells a check from the others of its part and stage. Only a sweep has points."""
    return tuple(row.get(name, "") for name in (*CHECK, POINT))


def label_of(row: Mapping[Any, Any]) -> str:
    name, pin, corner, _, point = check_key(row)
    return check_label(name, pin, corner, point)


def names(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def require(rows: pd.DataFrame, columns: Iterable[str]) -> None:
    for name in columns:
        if name not in rows:
            raise ReportError(
                f"There is no column {name!r}; the columns are {', '.join(map(str, rows.columns))}"
            )


def with_groupings(rows: pd.DataFrame, by: Iterable[str]) -> pd.DataFrame:
    """The rows, with each of these columns. `day` is the UTC day on which an attempt started."""
    if "day" in (by := list(by)) and "day" not in rows and "started" in rows:
        rows = rows.assign(day=rows["started"].dt.floor("D"))
    require(rows, by)
    return rows


def each_group(rows: pd.DataFrame, by: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    rows = of_run_type(with_groupings(rows, by), None)
    groups, count = group_numbers(rows, by)
    for number in range(count):
        group = rows if count == 1 else rows[groups == number]
        yield {name: group[name].iloc[0] for name in by}, group


def equals(rows: pd.DataFrame, column: str, value: object, absent: bool = True) -> Mask:
    """Where a column has a value. In a table without the column, every row gives `absent`."""
    if column not in rows:
        return np.full(len(rows), absent)
    return np.array(rows[column].isin([value]), dtype=bool)


def run_type_of(rows: pd.DataFrame) -> str | None:
    """Run types never mix: production, else simulated, else the only one that there is."""
    found = sorted(rows["run_type"].unique()) if "run_type" in rows else []
    for run_type in YIELD_RUN_TYPES:
        if run_type in found:
            return run_type
    if found[1:]:
        raise ReportError(f"These rows mix {' and '.join(found)} runs; select one run_type")
    return found[0] if found else None


def counted(rows: pd.DataFrame) -> Mask:
    return equals(rows, "run_type", run_type_of(rows))


def of_run_type(rows: pd.DataFrame, run_type: str | None) -> pd.DataFrame:
    wanted = equals(rows, "run_type", run_type) if run_type else counted(rows)
    return rows if wanted.all() else rows[wanted]


def first_attempts(rows: pd.DataFrame) -> Mask:
    return counted(rows) & equals(rows, "attempt", 1)


def attempts_of(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each counted attempt, oldest first, with its UTC `day`."""
    require(rows, ["attempt_id", "started", "verdict", "attempt", *UNIT])
    groups, count = group_numbers(rows, ["attempt_id"])
    example = np.zeros(count, np.intp)
    example[groups] = np.arange(len(rows))
    measured = {*MEASURED, POINT, *conditions_in(rows.columns)}
    attempts = rows[[name for name in rows.columns if name not in measured]].iloc[np.sort(example)]
    attempts = attempts[counted(attempts)].sort_values("started", kind="stable", ignore_index=True)
    return with_groupings(attempts, ["day"])


def places_among(rows: pd.DataFrame, attempts: pd.DataFrame) -> NDArray[np.int32]:
    """The position of each row's attempt in `attempts`, or -1."""
    ids = rows["attempt_id"].astype("category").cat
    places = pd.Index(attempts["attempt_id"].astype(str)).get_indexer(ids.categories.astype(str))
    return places.astype(np.int32)[ids.codes.to_numpy()]


def last_attempts(rows: pd.DataFrame) -> Mask:
    """The rows of each unit's latest PASS or FAIL."""
    last = attempts_of(rows).dropna(subset="attempt").drop_duplicates(UNIT, keep="last")
    return np.array(rows["attempt_id"].isin(last["attempt_id"]), dtype=bool)


def each_check(
    rows: pd.DataFrame,
    wanted: Mask,
    apart: Sequence[str] = (),
    repeats: bool = False,
    texts: bool = False,
) -> Iterator[Readings]:
    """The wanted readings of each check, in the order tested, kept apart by further columns.

    Each point of a sweep is a check. A reading in doubt is left out. So are repeats, which would
    count a unit twice, and text rows, which have no value.
    """
    rows = with_groupings(with_points(rows), ["value", *apart])
    wanted = wanted & ~equals(rows, "name", "", False) & ~equals(rows, "result", "ERROR", False)
    if not repeats:
        wanted &= equals(rows, "repeat", 1)
    if not texts:
        wanted &= ~equals(rows, "unit", TEXT, False)
    columns = list(dict.fromkeys([*key_columns(rows), *apart]))
    groups, count = group_numbers(rows, columns)
    groups[~wanted] = count
    ends = np.cumsum(np.bincount(groups, minlength=count + 1))
    # NumPy sorts 16-bit numbers by radix, several times faster.
    groups = groups.astype(np.min_scalar_type(count))
    if "started" in rows and not rows["started"].is_monotonic_increasing:
        order = np.lexsort((rows["started"].array.argsort(kind="stable").argsort(), groups))
    else:
        order = np.argsort(groups, kind="stable")
    del groups, wanted
    values = rows["value"].to_numpy(dtype=float)
    checks = sorted(filter(len, np.split(order, ends)[:count]), key=lambda places: places[0])
    keys = rows[columns].iloc[[places[0] for places in checks]].to_dict("records")
    for key, places in zip(keys or [{}] * len(checks), checks, strict=True):
        yield Readings({str(name): cell for name, cell in key.items()}, places, values[places])


def limit_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("low", "high") if name in rows]


def limits_of(readings: Readings) -> tuple[float, float]:
    """Low and high, NaN where there is none, of readings that were kept apart by their limits."""
    given = (readings.key.get(name, np.nan) for name in ("low", "high"))
    low, high = (np.nan if pd.isna(x) or np.isinf(x) else float(x) for x in given)
    # Testers write 0 to 0 for a value that is only logged.
    return (np.nan, np.nan) if low == high == 0 else (low, high)


def latest_limits(rows: pd.DataFrame, readings: Readings) -> tuple[float, float]:
    latest = {side: rows[side].iloc[readings.places[-1]] for side in limit_columns(rows)}
    return limits_of(readings._replace(key=latest))


def table(records: list[dict[str, Any]], columns: Iterable[str]) -> pd.DataFrame:
    """Has its columns even when it has no rows."""
    return pd.DataFrame(records, columns=list(dict.fromkeys(columns)))


def key_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in (*TEST, *CHECK) if name in rows] + point_column(rows)


def point_column(rows: pd.DataFrame) -> list[str]:
    return [POINT] if conditions_in(rows.columns) else []
