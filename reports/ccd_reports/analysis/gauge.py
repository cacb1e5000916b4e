"""Gauge repeatability and reproducibility, by the AIAG's crossed ANOVA."""

import math
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ccd_reports.analysis.population import (
    Columns,
    Values,
    counted,
    each_check,
    each_group,
    key_columns,
    limit_columns,
    limits_of,
    names,
    require,
    table,
    with_groupings,
)
from ccd_reports.analysis.spread import ratio
from ccd_reports.errors import ReportError

STUDY_COLUMNS = ("part", "appraiser", "trial", "value")
SOURCES = ("part", "appraiser", "interaction", "repeatability")
_FIGURES = (
    *("parts", "appraisers", "trials", "percent_grr", "ndc", "percent_ev", "percent_av"),
    *("percent_pv", "percent_contribution", "percent_tolerance", "var_repeatability"),
    *("var_reproducibility", "var_grr", "var_part", "p_interaction", "pooled"),
    *(f"{figure}_{source}" for source in SOURCES for figure in ("df", "ss")),
)
# A sum of squares this far below the total is rounding error.
_NEGLIGIBLE = 1e-22


def gauge_rr(
    rows: pd.DataFrame,
    *,
    appraiser: str | None = None,
    tolerance: float | None = None,
    alpha: float = 0.05,
    by: Columns = (),
) -> pd.DataFrame:
    """One row for a study of `part`, `appraiser` and `value`, or a row a check for loaded results.

    In results the chips are the parts, `appraiser` names a column (`operator` by default), and the
    limits give the tolerance. The interaction is pooled if its p-value is `alpha` or more. Names
    that differ only in letter case, spacing or Unicode form are one name.
    """
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise ReportError(f"tolerance {tolerance}: give the high limit minus the low one")
    if "chip" in rows:
        found = _of_results(rows, appraiser or "operator", tolerance, alpha, names(by))
    else:
        columns = ["part", appraiser or "appraiser", "value"]
        require(rows, columns)
        records = []
        for key, group in each_group(rows, names(by)) if by else [({}, rows)]:
            study = group[columns].set_axis(["part", "appraiser", "value"], axis=1)
            study = study.assign(**{name: _unified(study[name]) for name in ("part", "appraiser")})
            records.append(key | _anova(_cells(study, trim=False), tolerance or math.nan, alpha))
        found = table(records, [*names(by), *_FIGURES])
    return found.astype(dict.fromkeys(("parts", "appraisers", "trials", "ndc"), "Int64"))


def anova_table(study: "pd.Series[Any]") -> pd.DataFrame:
    """Of one row of `gauge_rr`, before any pooling. Parts and appraisers are random effects."""
    found = pd.DataFrame(
        [(source, int(study[f"df_{source}"]), study[f"ss_{source}"]) for source in SOURCES],
        columns=["source", "df", "ss"],
    ).query("df > 0")
    found["ms"] = found["ss"] / found["df"]
    # Each is tested against the interaction, and that against repeatability.
    error = found.iloc[[min(max(n + 1, 2), len(found) - 1) for n in range(len(found))]]
    found["f"] = list(map(ratio, found["ms"], error["ms"]))
    found.loc[found["source"] == "repeatability", "f"] = math.nan
    found["p"] = fdtrc(found["df"].to_numpy(), error["df"].to_numpy(), found["f"].to_numpy())
    total = pd.DataFrame([{"source": "total", "df": found["df"].sum(), "ss": found["ss"].sum()}])
    return pd.concat([found, total], ignore_index=True)


def folded(name: object) -> str:
    """What is left of a name without its letter case, spacing and Unicode form."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", str(name)).casefold())
    return " ".join(text.split())


def _unified(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Each name as it was first spelt."""
    first: dict[str, object] = {}
    return column.map({x: first.setdefault(folded(x), x) for x in column.dropna().unique()})


def _of_results(
    rows: pd.DataFrame, appraiser: str, tolerance: float | None, alpha: float, by: list[str]
) -> pd.DataFrame:
    appraisers = _unified(with_groupings(rows, [appraiser])[appraiser])
    records, who = [], pd.DataFrame({"part": rows["chip"], "appraiser": appraisers})
    for each in each_check(rows, counted(rows), [*by, *limit_columns(rows)], repeats=True):
        readings, (low, high) = each.finite(), limits_of(each)
        try:
            cells = _cells(who.iloc[readings.places].assign(value=readings.values), trim=True)
            figures = _anova(cells, tolerance or high - low, alpha) | {"note": ""}
        except ReportError as error:
            figures = {"note": str(error)}
        records.append(each.key | figures)
    found = table(records, [*key_columns(rows), *by, *limit_columns(rows), *_FIGURES, "note"])
    return found.sort_values("percent_grr", ascending=False, kind="stable", ignore_index=True)


def _cells(study: pd.DataFrame, trim: bool) -> Values:
    """Values by part, appraiser and trial. `trim` drops the trials that not all have had."""
    values = pd.to_numeric(study["value"], errors="coerce").to_numpy(dtype=float)
    if (bad := ~np.isfinite(values) | study.isna().any(axis=1).to_numpy()).any():
        part, appraiser, value = study[bad].iloc[0]
        raise ReportError(f"part {part}, appraiser {appraiser}: {value} is no reading; correct it")
    (part, parts), (appraiser, appraisers) = map(pd.factorize, (study["part"], study["appraiser"]))
    if len(parts) < 2:
        raise ReportError(f"a study needs at least 2 parts, and has {len(parts)}; measure more")
    cell = part * len(appraisers) + appraiser
    counts = np.bincount(cell, minlength=len(parts) * len(appraisers))
    usual = int(np.median(counts))
    trials, odd = counts.min(), int(counts.argmin() if trim else np.abs(counts - usual).argmax())
    if trials < 2 or (not trim and counts.max() > trials):
        raise ReportError(
            f"part {parts[odd // len(appraisers)]}, appraiser "
            f"{appraisers[odd % len(appraisers)] or '(none)'}: {counts[odd]} trial(s); each "
            "appraiser must measure each part equally often, and at least twice"
        )
    starts = np.cumsum(counts) - counts
    chosen = np.argsort(cell, kind="stable")[starts[:, None] + np.arange(trials)]
    return np.asarray(values[chosen]).reshape(len(parts), len(appraisers), trials)


def _anova(cells: Values, tolerance: float, alpha: float) -> dict[str, Any]:
    p, o, r = cells.shape
    cells = cells - cells.flat[0]
    cells -= cells.mean()
    by_cell = cells.mean(axis=2, keepdims=True)
    by_part, by_appraiser = by_cell.mean(axis=1, keepdims=True), by_cell.mean(axis=0, keepdims=True)
    squares = np.array(
        [
            o * r * (by_part**2).sum(),
            p * r * (by_appraiser**2).sum(),
            r * ((by_cell - by_part - by_appraiser) ** 2).sum(),
            ((cells - by_cell) ** 2).sum(),
        ]
    )
    squares[squares < _NEGLIGIBLE * squares.sum()] = 0
    freedom = (p - 1, o - 1, (p - 1) * (o - 1), p * o * (r - 1))
    ms_part, ms_appraiser, ms_both, ms_error = map(ratio, squares.tolist(), freedom)
    if ms_error == 0 and ms_both > 0:
        chance = 0.0
    else:
        chance = float(fdtrc(freedom[2], freedom[3], ratio(ms_both, ms_error)))
    if pooled := not chance < alpha:
        ms_error = ms_both = float(squares[2:].sum()) / sum(freedom[2:])
    between = max((ms_appraiser - ms_both) / (p * r), 0) if o > 1 else 0
    reproducibility = between + max((ms_both - ms_error) / r, 0)
    grr, part = ms_error + reproducibility, max((ms_part - ms_both) / (o * r), 0)
    total = grr + part
    return {
        **{"parts": p, "appraisers": o, "trials": r, "p_interaction": chance, "pooled": pooled},
        "percent_grr": 100 * math.sqrt(ratio(grr, total)),
        "ndc": max(int(1.41 * math.sqrt(part / grr)), 1) if grr > 0 else None,
        "percent_ev": 100 * math.sqrt(ratio(ms_error, total)),
        "percent_av": 100 * math.sqrt(ratio(reproducibility, total)) if o > 1 else math.nan,
        "percent_pv": 100 * math.sqrt(ratio(part, total)),
        "percent_contribution": 100 * ratio(grr, total),
        "percent_tolerance": ratio(600 * math.sqrt(grr), tolerance),
        "var_repeatability": ms_error,
        "var_reproducibility": reproducibility if o > 1 else math.nan,
        "var_grr": grr,
        "var_part": part,
        **{f"df_{source}": n for source, n in zip(SOURCES, freedom, strict=True)},
        **{f"ss_{source}": ss for source, ss in zip(SOURCES, squares.tolist(), strict=True)},
    }
