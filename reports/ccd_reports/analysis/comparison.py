"""Two lots, stations or stages side by side, and units side by side."""

import math
from collections import Counter
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr

from ccd_reports.analysis.population import (
    TEST,
    UNIT,
    Mask,
    Values,
    attempts_of,
    each_check,
    first_attempts,
    key_columns,
    last_attempts,
    places_among,
    table,
    with_groupings,
)
from ccd_reports.analysis.spread import overall_sigma, ratio
from ccd_reports.errors import ReportError
from ccd_reports.units import TEXT

_FIGURES = ("n_a", "n_b", "mean_a", "mean_b", "sigma_a", "sigma_b", "shift", "sigmas", "p")
_PAIRED = ("pairs", "sigma_shift")
_FACTS = ("serial", "part", "stage", "lot", "started", "station", "operator", "verdict", "bin")


def compare(rows: pd.DataFrame, by: str, a: object, b: object) -> pd.DataFrame:
    """Each check's first attempts where the column `by` is `b`, against where it is `a`.

    Ranked by `sigmas`, the shift of the mean over the pooled σ. `p` is from Welch's t-test. Two
    stages are compared chip by chip, by a paired t-test, if they have chips in common.
    """
    rows = with_groupings(rows, [by])
    in_a, in_b = (_side(rows[by], side) for side in (a, b))
    paired = by == "stage" and "chip" in rows
    chips = pd.factorize(rows["chip"])[0] if paired else np.zeros(0, np.intp)
    # A check is the same check on both sides of the comparison.
    checks = rows.drop(columns=by) if by in TEST else rows
    records = []
    for each in each_check(checks, first_attempts(rows) & (in_a | in_b)):
        first, second = (each.only(side[each.places]).finite() for side in (in_a, in_b))
        figures = _shift(first.values, second.values)
        if paired:
            common = np.intersect1d(chips[first.places], chips[second.places], return_indices=True)
            figures |= _paired_shift(first.values[common[1]], second.values[common[2]])
        records.append(each.key | figures)
    shifts = table(records, [*key_columns(checks), *_FIGURES, *_PAIRED * paired])
    if not (shifts[["n_a", "n_b"]] > 0).all(axis=1).any():
        raise ReportError(
            f"No check has first readings of one part and stage with both the {by} {a!r} and "
            f"{b!r}; choose two that have, or compare by 'stage'"
        )
    # A shift with no spread on either side has no size in sigmas, but is the plainest of all.
    size = shifts["sigmas"].abs().mask((shifts["p"] == 0) & shifts["sigmas"].isna(), math.inf)
    return shifts.loc[size.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


def _side(column: pd.Series, wanted: object) -> Mask:
    """A day or a site may be given as text."""
    levels = column.drop_duplicates()
    is_day = isinstance(column.dtype, pd.DatetimeTZDtype) and column.name == "day"
    texts = levels.dt.strftime("%Y-%m-%d") if is_day else levels.astype(str)
    chosen = levels[(texts == str(wanted)[: 10 if is_day else None]) | levels.isin([wanted])]
    if chosen.empty:
        known = ", ".join(map(repr, texts.head(10)))
        raise ReportError(
            f"No row has the {column.name} {wanted!r}; there are {known or 'no rows'}"
        )
    return np.array(column.isin(chosen), dtype=bool)


def _paired_shift(a: Values, b: Values) -> dict[str, Any]:
    if len(a) < 2:
        return {"pairs": len(a)}
    figures, sigma = _shift(a, b), overall_sigma(b - a)
    if sigma > 0:
        t = abs(figures["shift"]) / sigma * math.sqrt(len(a))
        figures["p"] = 2 * float(stdtr(len(a) - 1, -t))
    elif figures["shift"]:
        figures["p"] = 0.0
    del figures["n_a"], figures["n_b"]
    return figures | {"pairs": len(a), "sigma_shift": sigma}


def _shift(a: Values, b: Values) -> dict[str, Any]:
    sizes = np.array([len(a), len(b)])
    means = [float(x[0] + (x - x[0]).mean()) if len(x) else math.nan for x in (a, b)]
    sigmas = np.array([overall_sigma(a), overall_sigma(b)])
    shift = means[1] - means[0]
    pooled = math.sqrt(ratio(float(np.nansum((sizes - 1) * sigmas**2)), sizes.sum() - 2))
    p = math.nan
    if sizes.min() > 1:
        errors = sigmas**2 / sizes
        if errors.sum() > 0:
            freedom = errors.sum() ** 2 / (errors**2 / (sizes - 1)).sum()
            p = 2 * float(stdtr(freedom, -abs(shift) / math.sqrt(errors.sum())))
        elif shift:
            p = 0.0
    figures = (*sizes, *means, *sigmas, shift, ratio(shift, pooled), p)
    return dict(zip(_FIGURES, figures, strict=True))


def wide(
    rows: pd.DataFrame, attempt: Literal["first", "last"] = "first", *, pair_stages: bool = False
) -> pd.DataFrame:
    """A row for each unit's first or last attempt, with its groupings and a column for each check.

    Each point of a sweep has a column, and a text row's column holds its text. With `pair_stages`
    a chip has one row, and the columns of each stage end in `@stage`.
    """
    if attempt not in ("first", "last"):
        raise ReportError(f"attempt={attempt!r}: choose 'first' or 'last'")
    wanted = first_attempts(rows) if attempt == "first" else last_attempts(rows)
    units = attempts_of(rows)
    units = units[units["attempt_id"].isin(rows.loc[wanted, "attempt_id"].unique())]
    line = places_among(rows, units)
    facts = list(dict.fromkeys([*_FACTS, *UNIT, "attempt", *units.columns]))
    checks = list(each_check(rows, wanted, texts=True))
    meanings = Counter(label for label, _ in {(each.label, each.key["unit"]) for each in checks})
    columns: dict[str, NDArray[Any]] = {}
    for each in checks:
        ambiguous = meanings[each.label] > 1 or each.label in facts
        name = f"{each.label} ({each.key['unit']})" if ambiguous else each.label
        is_text = each.key["unit"] == TEXT
        cells = rows["text"].iloc[each.places].to_numpy(object) if is_text else each.values
        columns.setdefault(name, np.full(len(units), np.nan, cells.dtype))[line[each.places]] = (
            cells
        )
    found = pd.concat([units[facts].reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return _stages_paired(found) if pair_stages else found


def _stages_paired(units: pd.DataFrame) -> pd.DataFrame:
    """Stages come in the order in which they were first run."""
    paired = units[["serial", "part", "chip"]].drop_duplicates(["part", "chip"])
    for stage, own in units.groupby("stage", observed=True, sort=False):
        own = own.drop(columns=["serial", "stage"]).dropna(axis=1, how="all")
        named = own.set_index(["part", "chip"]).add_suffix(f"@{stage}").reset_index()
        paired = paired.merge(named, how="left", on=["part", "chip"])
    return paired
