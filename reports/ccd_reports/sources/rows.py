"""Turns batches into the rows that users get: attempts numbered, and one unit a check."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccd_reports.grouping import group_numbers
from ccd_reports.sources.batch import COLUMNS, DIE_COLUMNS, Batch, blank, conditions_in
from ccd_reports.units import UnitError, convert, parse_unit

JUDGED = ("PASS", "FAIL")
_CHECK = ["part", "name", "pin", "corner"]
_IN_UNIT = ("value", "low", "high", "uncertainty")


def numbered(attempts: pd.DataFrame, serials_per_lot: bool) -> pd.DataFrame:
    """Add `attempt` and fill in `chip`, given the units' whole history."""
    lot, serial, chip = (attempts[name].astype(str) for name in ("lot", "serial", "chip"))
    if serials_per_lot:
        chip = chip.where((chip != "") & (chip != serial), lot + "/" + serial)
    attempts = attempts.assign(chip=chip.where(chip != "", serial).astype("category"))
    # Another program's ids may be unique only within a serial.
    shared = attempts["attempt_id"].duplicated(keep=False)
    if shared.any():
        ids = attempts["attempt_id"].astype(str)
        attempts["attempt_id"] = ids.where(~shared, ids + "/" + serial).astype("category")
    judged = attempts.iloc[time_order(attempts)]
    judged = judged[judged["verdict"].isin(JUDGED)]
    count = judged.groupby(["part", "stage", "run_type", "chip"], observed=True).cumcount()
    return attempts.assign(attempt=(count + 1).reindex(attempts.index).astype("Int32"))


def with_dies(attempts: pd.DataFrame) -> pd.DataFrame:
    """Keep `wafer`, `x` and `y` if any attempt has one of them, with the coordinates as numbers."""
    given = attempts.reindex(columns=list(DIE_COLUMNS), fill_value="")
    attempts = attempts.drop(columns=list(DIE_COLUMNS), errors="ignore")
    if not (given != "").to_numpy().any():
        return attempts
    attempts["wafer"] = given["wafer"].astype("category")
    for axis in ("x", "y"):
        numbers = pd.to_numeric(given[axis].astype(str), errors="coerce")
        attempts[axis] = numbers.where((numbers % 1 == 0) & (numbers.abs() < 2**31)).astype("Int32")
    return attempts


def time_order(attempts: pd.DataFrame) -> NDArray[np.intp]:
    """Ties go by id, so that the order does not depend on where the attempts were read."""
    ids = _tidy(attempts["attempt_id"]).codes
    return np.lexsort((ids, attempts["started"].astype("int64").to_numpy()))


def units_used(batch: Batch) -> pd.DataFrame:
    """Each check's units, and when each was last used."""
    at = batch.measurements["at"].to_numpy()
    rows = batch.measurements[["name", "pin", "corner", "unit"]].assign(
        part=batch.attempts["part"].array.take(at)
    )
    groups, count = group_numbers(rows, list(rows.columns))
    latest, example = np.full(count, np.iinfo(np.int64).min), np.zeros(count, np.intp)
    np.maximum.at(latest, groups, batch.attempts["started"].astype("int64").to_numpy()[at])
    example[groups] = np.arange(len(groups))
    return rows.iloc[example].astype(str).assign(started=latest)


def conversions(used: list[pd.DataFrame]) -> list[tuple[str, ...]]:
    """(part, name, pin, corner, unit, latest unit) wherever a check's unit has changed.

    A unit of another dimension is left as it is, and analysis keeps it apart.
    """
    latest: dict[tuple[str, ...], str] = {}
    changes = set()
    if used:
        newest_first = pd.concat(used).sort_values(["started", "unit"], ascending=False)
        for *check, unit in newest_first[[*_CHECK, "unit"]].itertuples(index=False):
            with suppress(UnitError):
                target = latest.setdefault((*check, parse_unit(unit).base), unit)
                if target != unit:
                    changes.add((*check, unit, target))
    return sorted(changes)


def convert_units(batch: Batch, changes: list[tuple[str, ...]]) -> None:
    attempts, rows = batch
    for part, name, pin, corner, unit, target in changes:
        chosen = (rows["name"] == name) & (rows["pin"] == pin) & (rows["corner"] == corner)
        chosen &= (rows["unit"] == unit) & (attempts["part"] == part).to_numpy()[rows["at"]]
        if not chosen.any():
            continue
        for column in _IN_UNIT:
            # In decimal, so that a value on its limit stays on it.
            values, places = np.unique(rows.loc[chosen, column].to_numpy(), return_inverse=True)
            rows.loc[chosen, column] = np.array([convert(v, unit, target) for v in values])[places]
        if target not in rows["unit"].cat.categories:
            rows["unit"] = rows["unit"].cat.add_categories([target])
        rows.loc[chosen, "unit"] = target


def note_conditions(batch: Batch, numeric: dict[str, bool]) -> None:
    """Add a batch's conditions to `numeric`, which says of each whether it is all numbers."""
    for name in conditions_in(batch.measurements):
        texts = batch.measurements[name].cat.categories
        numbers = pd.to_numeric(texts[texts != ""].to_series(), errors="coerce")
        numeric[name] = numeric.get(name, True) and not numbers.hasnans


def spread(
    attempts: pd.DataFrame, measurements: dict[Hashable, pd.Series], numeric: dict[str, bool]
) -> pd.DataFrame:
    """A row a measurement, oldest attempt first. Each column given is freed once it is used."""
    for name, is_numeric in numeric.items():
        cells = measurements[name] if name in measurements else blank(len(measurements["at"]))
        if is_numeric:
            numbers = np.array([float(text or "nan") for text in cells.cat.categories])
            cells = pd.Series(numbers[cells.cat.codes.to_numpy()])
        measurements[name] = cells
    order = time_order(attempts)
    rank = np.argsort(order).astype(np.int32)[measurements.pop("at").to_numpy()]
    counts = np.bincount(rank, minlength=len(attempts))
    in_order = bool((rank[1:] >= rank[:-1]).all())
    rows = slice(None) if in_order else np.argsort(rank, kind="stable")
    del rank
    measurements["repeat"] = measurements["repeat"].fillna(1)
    columns = {name: _cells(measurements.pop(name))[rows] for name in list(measurements)}
    del rows
    for fact in attempts:
        columns[fact] = _cells(attempts[fact]).take(order).repeat(counts)
    tags = sorted(set(attempts.columns) - {*COLUMNS, *DIE_COLUMNS, "attempt"})
    of_die = [name for name in DIE_COLUMNS if name in attempts]
    names = (*COLUMNS, "attempt", *tags, "text", *of_die, *sorted(numeric))
    return pd.DataFrame({name: columns[name] for name in names}, copy=False)


def _cells(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    return _tidy(column) if isinstance(column.dtype, pd.CategoricalDtype) else column.array


def _tidy(column: pd.Series) -> pd.Categorical:
    """With just the categories in use, sorted, so that sorting by the column sorts its text."""
    codes, texts = column.cat.codes.to_numpy(), column.cat.categories
    used = np.zeros(len(texts), dtype=bool)
    used[codes] = True
    kept = texts[used].sort_values()
    places = kept.get_indexer(texts).astype(codes.dtype)
    return pd.Categorical.from_codes(places.take(codes), kept, validate=False)
