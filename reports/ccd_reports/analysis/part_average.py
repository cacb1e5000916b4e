"""Part average testing (AEC-Q001): the passing chips that are unlike the others."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr

from ccd_reports.analysis import spread
from ccd_reports.analysis.bookkeeping import is_bookkeeping
from ccd_reports.analysis.population import (
    CHECK,
    SOCKET,
    TEST,
    Columns,
    Readings,
    Values,
    each_check,
    equals,
    last_attempts,
    latest_limits,
    names,
    point_column,
    require,
    table,
    with_groupings,
)
from ccd_reports.analysis.shape import shape_of
from ccd_reports.analysis.sweeps import POINT
from ccd_reports.grouping import group_numbers
from ccd_reports.units import GO_NO_GO, UnitError, convert

# Quartiles of fewer parts are too rough, and so is the median of fewer than the second.
LEAST_PARTS, _LEAST_IN_SOCKET = 20, 5
_STATIC_LOTS, _STATIC_PARTS = 6, 30
# A σ from the quartiles of n readings is worth about 0.37 n degrees of freedom.
_QUARTILE_FREEDOM = 0.37
_KEY = [*TEST, *CHECK]
_LIMITS = ["median", "robust_sigma", "pat_low", "pat_high"]
Groups = NDArray[np.int32]


def pat_limits(rows: pd.DataFrame, *, sigmas: float = 6.0, by: Columns = ()) -> pd.DataFrame:
    """Static limits: the median ± `sigmas` robust σ of passing units, within the latest limits.

    `enough` says whether 6 lots gave 30 parts each, as the standard asks.
    """
    records = []
    for sample in _passing(rows, names(by)):
        lots = int((rows["lot"].iloc[sample.places].value_counts() >= _STATIC_PARTS).sum())
        everyone = np.zeros(len(sample.values), np.int32)
        bounds = _bounds(sample.values, everyone, everyone, sigmas)
        limits = _within({name: bounds[name][:1] for name in _LIMITS}, latest_limits(rows, sample))
        figures = {name: float(limits[name][0]) for name in _LIMITS}
        records.append(sample.key | figures | {"n": len(everyone), "enough": lots >= _STATIC_LOTS})
    return table(records, [*_KEY, *point_column(rows), *names(by), "n", *_LIMITS, "enough"])


def outliers(
    rows: pd.DataFrame, limits: pd.DataFrame | None = None, *, sigmas: float = 6.0, by: Columns = ()
) -> pd.DataFrame:
    """The readings of passing units that lie beyond part average limits, furthest first.

    The limits are static, given those of `pat_limits`, and otherwise dynamic: each lot's own,
    centred on each socket. `by_chance` is how many such readings sound units would have given.
    """
    keys = names(by)
    rows = with_groupings(rows, keys)
    search = _dynamic(rows, sigmas, keys) if limits is None else _static(rows, limits, keys)
    records, screened = [], 0
    for sample, found in search:
        screened += len(sample.values)
        records += [sample.key | dict(zip(found, row, strict=True)) for row in _rows_of(found)]
    outlying = table(records, ["place", *_KEY, *point_column(rows), "value", *_LIMITS, "by_chance"])
    facts = rows.iloc[outlying.pop("place")].reset_index(drop=True)
    outlying = pd.concat([facts[["serial", "lot"]].astype(str), outlying], axis=1)
    outlying["sigmas"] = (outlying["value"] - outlying["median"]) / outlying["robust_sigma"]
    outlying["by_chance"] = outlying.pop("by_chance") * screened
    outlying["attempt_id"] = facts["attempt_id"].astype(str)
    outlying = outlying.assign(**{name: facts[name] for name in keys if name not in outlying})
    return outlying.sort_values("sigmas", key=abs, ascending=False, ignore_index=True)


def _rows_of(columns: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*np.broadcast_arrays(*columns.values()), strict=True)


def _dynamic(
    rows: pd.DataFrame, sigmas: float, by: list[str]
) -> Iterator[tuple[Readings, dict[str, Any]]]:
    apart = list(dict.fromkeys(["lot", *by]))
    lots, _ = group_numbers(rows, apart)
    sockets, _ = group_numbers(rows, [*apart, *(name for name in SOCKET if name in rows)])
    for sample in _passing(rows, []):
        _, places, values = sample
        limits = latest_limits(rows, sample)
        if sample.key["unit"] == GO_NO_GO or is_bookkeeping(sample, limits):
            continue
        bounds = _bounds(values, lots[places], sockets[places], sigmas)
        beyond = (values < bounds["pat_low"]) | (values > bounds["pat_high"])
        found = {name: column[beyond] for name, column in bounds.items()}
        edge = np.where(values[beyond] > found["median"], found["pat_high"], found["pat_low"])
        distance = sigmas * (values[beyond] - found["median"]) / (edge - found["median"])
        found["by_chance"] = 2 * stdtr(_QUARTILE_FREEDOM * found.pop("n"), -distance)
        yield sample, _within(found, limits) | {"place": places[beyond], "value": values[beyond]}


def _static(
    rows: pd.DataFrame, limits: pd.DataFrame, by: list[str]
) -> Iterator[tuple[Readings, dict[str, Any]]]:
    require(limits, [*_KEY, *_LIMITS])
    # Limits drawn from rows with no sweep are no point's, and a point's are no other reading's.
    limits = limits if POINT in limits else limits.assign(**{POINT: ""})
    named = dict.fromkeys([*_KEY, POINT, *by])
    columns = [name for name in named if name in limits and name != "unit"]
    keys = limits[[*columns, "unit"]].astype(object).fillna("").itertuples(index=False)
    known: dict[tuple[str, ...], dict[str, Values]] = defaultdict(dict)
    for (*check, unit), bounds in zip(keys, limits[_LIMITS].to_numpy(dtype=float), strict=True):
        known[tuple(map(str, check))][unit] = bounds
    for sample in _passing(rows, by):
        wanted = sample.key["unit"]
        # The check's prefix may have changed since its limits were drawn.
        for unit, bounds in known[tuple(str(sample.key.get(name, "")) for name in columns)].items():
            with suppress(UnitError):
                same = bounds if unit == wanted else [convert(x, unit, wanted) for x in bounds]
                _, places, values = sample.only(
                    (sample.values < same[2]) | (sample.values > same[3])
                )
                found = dict(zip(_LIMITS, same, strict=True))
                yield sample, found | {"place": places, "value": values}
                break


def _passing(rows: pd.DataFrame, apart: list[str]) -> Iterator[Readings]:
    wanted = last_attempts(rows) & equals(rows, "verdict", "PASS")
    finite = map(Readings.finite, each_check(rows, wanted, apart))
    return (sample for sample in finite if len(sample.values))


def _bounds(values: Values, lots: Groups, sockets: Groups, sigmas: float) -> dict[str, Values]:
    """Each reading's limits. They are the standard's for normal readings from one socket."""
    n, median, sigma = _quartiles(values, lots)
    if (sockets != lots).any():
        in_socket, own_median, own_sigma = _quartiles(values, sockets)
        centred = in_socket >= _LEAST_IN_SOCKET
        median = np.where(centred, own_median, median)
        sigma = np.where(centred, _quartiles(values - median, lots)[2], sigma)
        sigma = np.where(in_socket >= LEAST_PARTS, np.maximum(sigma, own_sigma), sigma)
    # One step of a coarse meter is no distance at all.
    sigma = np.maximum(sigma, spread.resolution(values) * (sigma > 0))
    sigma[(n < LEAST_PARTS) | ~(sigma > 0)] = math.nan
    # A long tail, such as leakage has, is given the room that makes it as rare as a normal one.
    shape = shape_of(((values - median) / sigma)[sigma > 0])
    down, up = (sigmas, sigmas) if shape.normal else np.fmax(shape.reach(sigmas), sigmas)
    limits = median, sigma, median - down * sigma, median + up * sigma
    return dict(zip(_LIMITS, limits, strict=True)) | {"n": n}


def _quartiles(values: Values, groups: Groups) -> tuple[Values, Values, Values]:
    """For each reading, the size, median and robust σ of its group."""
    sizes, order = np.bincount(groups), np.argsort(values)
    narrow = groups[order].astype(np.min_scalar_type(len(sizes)))
    ordered = values[order[np.argsort(narrow, kind="stable")]]
    places = np.cumsum(sizes) - sizes + np.array([[0.25], [0.5], [0.75]]) * (sizes - 1)
    first, median, third = np.interp(places, np.arange(len(ordered)), ordered)
    return (
        sizes.astype(float)[groups],
        median[groups],
        ((third - first) / spread.IQR_SIGMAS)[groups],
    )


def _within(bounds: dict[str, Values], limits: tuple[float, float]) -> dict[str, Values]:
    """Part average limits never lie outside the specification."""
    low, high = np.fmax(limits[0], -math.inf), np.fmin(limits[1], math.inf)
    return bounds | {
        "pat_low": np.maximum(bounds["pat_low"], low),
        "pat_high": np.minimum(bounds["pat_high"], high),
    }
