"""Typed attempts and their measurements, kept apart so that no attempt's facts are repeated."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from ccd_reports.csv_report import AT_PREFIX, OPTIONAL_COLUMNS, REQUIRED_COLUMNS, TAG_PREFIX
from ccd_reports.record import Result, RunType, Verdict

# `chip` tells units apart where their serials alone do not.
COLUMNS = (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS, "chip")
# Only some sources have these. A batch keeps them as text.
DIE_COLUMNS = ("wafer", "x", "y")
LABELS = ("name", "pin", "corner", "unit", "result", "basis")
MEASURED = ("number", *LABELS, "value", "low", "high", "repeat", "uncertainty", "text")
FLOATS = ("value", "low", "high", "duration_s", "uncertainty")
# STDF's test numbers need all of 32 bits.
INTEGERS = {
    "bin": "Int32",
    "hard_bin": "Int32",
    "number": "Int64",
    "site": "Int16",
    "repeat": "Int32",
}
CHOICES = {
    "verdict": tuple(map(str, Verdict)),
    "run_type": get_args(RunType),
    "result": (*get_args(Result), ""),
}
IDENTITY = ["attempt_id", "serial"]


class Batch(NamedTuple):
    """A measurement's column `at` is the position of its attempt. Each attempt has one or more."""

    attempts: pd.DataFrame
    measurements: pd.DataFrame

    def only(self, wanted: NDArray[np.bool_]) -> "Batch":
        if wanted.all():
            return self
        at = self.measurements["at"].to_numpy()
        kept = wanted[at]
        places = (np.cumsum(wanted) - 1).astype(np.int32)
        measurements = self.measurements[kept].reset_index(drop=True).assign(at=places[at[kept]])
        return Batch(self.attempts[wanted].reset_index(drop=True), measurements)


def is_known(column: str) -> bool:
    return column in (*COLUMNS, *DIE_COLUMNS, "text") or column.startswith((TAG_PREFIX, AT_PREFIX))


def conditions_in(columns: Iterable[Hashable]) -> list[str]:
    """The columns that hold a sweep's conditions. A batch keeps them as text."""
    return [name for name in map(str, columns) if name.startswith(AT_PREFIX)]


def from_rows(rows: pa.Table, clean: Callable[[str, str], str] | None = None) -> Batch:
    """Type rows that have the CSV's columns, as text or already typed.

    `clean` mends each text, given its column and itself. Raises ValueError for a cell that its
    column cannot hold.
    """
    first = np.ones(len(rows), dtype=bool)
    if len(rows) > 1:
        ids, serials = (rows[column].cast(pa.string()) for column in IDENTITY)
        changed = pc.or_(pc.not_equal(ids[1:], ids[:-1]), pc.not_equal(serials[1:], serials[:-1]))
        first[1:] = changed.fill_null(True).to_numpy()
    tags = [column for column in rows.column_names if column.startswith(TAG_PREFIX)]
    of_die = [column for column in DIE_COLUMNS if column in rows.column_names]
    facts = [column for column in (*COLUMNS, *tags, *of_die) if column not in MEASURED]
    heads = rows.select([column for column in facts if column in rows.column_names]).filter(first)
    attempts = pd.DataFrame({column: _typed(heads, column, clean) for column in facts})
    measured = (*MEASURED, *conditions_in(rows.column_names))
    measurements = pd.DataFrame({column: _typed(rows, column, clean) for column in measured})
    measurements["at"] = (np.cumsum(first) - 1).astype(np.int32)
    for column in (*IDENTITY, "part"):
        if "" in attempts[column].cat.categories:
            raise ValueError(f"{column} is empty")
    attempts["site"] = attempts["site"].fillna(1)
    return merged(Batch(attempts, measurements))


def empty() -> Batch:
    return from_rows(pa.table({column: pa.array([], pa.string()) for column in IDENTITY}))


def merged(batch: Batch) -> Batch:
    """Bring together an attempt whose rows are scattered, and keep one of each copied row."""
    attempts, measurements = batch
    again = attempts.duplicated(IDENTITY).to_numpy()
    if again.any():
        places = attempts.groupby(IDENTITY, sort=False, observed=True).ngroup().to_numpy(np.int32)
        measurements = measurements.assign(at=places[measurements["at"].to_numpy()])
        attempts = attempts[~again].reset_index(drop=True)
    key = ["at", "number", "name", "pin", "corner", "repeat", *conditions_in(measurements)]
    # Without repeat numbers, only its value tells a second reading from a copy of the first.
    copied = measurements.duplicated([*key, "value"] if measurements["repeat"].hasnans else key)
    if copied.any():
        measurements = measurements[~copied].reset_index(drop=True)
    return Batch(attempts, measurements)


def joined(batches: list[Batch]) -> Batch:
    """One batch of many. It empties the list, so that no row is held twice."""
    if len(batches) <= 1:
        return batches.pop() if batches else empty()
    attempts, measurements, offset = [], [], 0
    for facts, rows in batches:
        attempts.append(facts)
        measurements.append(rows.assign(at=rows["at"] + np.int32(offset)))
        offset += len(facts)
    batches.clear()
    return Batch(stacked(attempts), stacked(measurements))


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate frames, and empty the list. A tag or condition that one of them lacks is ''."""
    sources = [(len(frame), dict(frame.items())) for frame in frames]
    frames.clear()
    columns = {}
    for name in dict.fromkeys(column for _, cells in sources for column in cells):
        parts = [cells.pop(name) if name in cells else blank(size) for size, cells in sources]
        if isinstance(parts[0].dtype, pd.CategoricalDtype):
            columns[name] = pd.Series(union_categoricals(parts), copy=False)
        else:
            columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, copy=False)


def categorical(codes: NDArray[np.integer], texts: Sequence[str]) -> pd.Categorical:
    """The text `texts[code]` for each code. `texts` may hold a text twice."""
    places, distinct = pd.factorize(pd.Index(texts, dtype=str))
    narrow = places.astype(np.min_scalar_type(-len(distinct) - 1))
    return pd.Categorical.from_codes(narrow[codes], distinct, validate=False)


def blank(length: int) -> pd.Series:
    return pd.Series(categorical(np.zeros(length, np.int8), [""] if length else []))


def _typed(rows: pa.Table, name: str, clean: Callable[[str, str], str] | None) -> pd.Series:
    cells = rows[name] if name in rows.column_names else pa.chunked_array([pa.nulls(len(rows))])
    if name == "started":
        times = pd.to_datetime(cells.to_pandas(), utc=True, format="ISO8601").dt.as_unit("us")
        if times.hasnans:
            raise ValueError("started is empty")
        return pd.Series(times)
    if name in FLOATS or name in INTEGERS:
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        if name in FLOATS:
            return pd.Series(cells.cast(pa.float64()).to_numpy())
        whole = cells.cast(INTEGERS[name].lower())
        missing = whole.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(whole.fill_null(0).to_numpy().copy(), missing))
    if not pa.types.is_dictionary(cells.type) or cells.null_count:
        cells = cells.cast(pa.string()).fill_null("").dictionary_encode()
    coded = cells.combine_chunks()
    texts = coded.dictionary.to_pylist()
    texts = [clean(name, text) for text in texts] if clean else texts
    if name in CHOICES and (wrong := set(texts) - set(CHOICES[name])):
        raise ValueError(f"{name} is {wrong.pop()!r}")
    return pd.Series(categorical(coded.indices.to_numpy(), texts))
