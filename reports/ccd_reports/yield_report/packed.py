"""The attempts and readings that the page carries. Each block is unpacked only when it is used."""

import base64
import gzip
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from ccd_reports.analysis import spread
from ccd_reports.analysis.failures import rejections
from ccd_reports.analysis.population import (
    Mask,
    Values,
    check_key,
    each_check,
    equals,
    first_attempts,
    places_among,
)
from ccd_reports.plots.points import Points, points_of
from ccd_reports.yield_report import wording
from ccd_reports.yield_report.study import PartStudy

# With more units than this, a chart holds a random sample of so many, and the notable ones.
MOST_UNITS = 4000
_MOST_MARKED, _MOST_IN_EVERY_CHART, _EXTREMES = 1000, 300, 25
_DIGITS_OF_SIGMA, _MOST_DECIMALS = 3, 22


def packed(block: object) -> str:
    return base64.b64encode(gzip.compress(msgspec.json.encode(block), 4, mtime=0)).decode()


def attempts_block(part: PartStudy, splits: list[str], link: Callable[[str], str]) -> str:
    """Every attempt, oldest first. A column of few texts is its levels and a code an attempt."""
    attempts = part.attempts
    failed = rejections(part.rows).drop_duplicates("attempt_id")
    failures = {
        row["attempt_id"]: f"{wording.label(row)}: {wording.measured(row)}"
        for row in failed.to_dict("records")
    }
    ids = attempts["attempt_id"].astype(str).tolist()
    bins = attempts["bin"].astype(str).fillna("") + " " + attempts["bin_name"].astype(str)
    texts = attempts[list(dict.fromkeys(["verdict", "lot", *splits]))].assign(bin=bins)
    return packed(
        {
            "serial": attempts["serial"].astype(str).tolist(),
            "chip": pd.factorize(attempts["chip"])[0].tolist(),
            "attempt": attempts["attempt"].fillna(0).tolist(),
            "started": attempts["started"].dt.as_unit("s").astype("int64").tolist(),
            "failure": [failures.get(attempt, "") for attempt in ids],
            "report": list(map(link, ids)),
            "texts": {name: _coded(column) for name, column in texts.items()},
        }
    )


def _coded(column: "pd.Series[Any]") -> dict[str, list[Any]]:
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return {"codes": codes.tolist(), "levels": list(map(wording.group, levels))}


def check_blocks(part: PartStudy) -> Iterator[tuple[tuple[str, ...], str]]:
    """The key and the block of each check that has a reading to chart."""
    rows, attempts, chance = part.readings, part.attempts, np.random.default_rng(0)
    places, first = places_among(rows, attempts), equals(attempts, "attempt", 1)
    outlying: dict[tuple[str, ...], list[int]] = defaultdict(list)
    odd = places_among(part.outliers, attempts)
    for outlier, place in zip(part.outliers.to_dict("records"), odd, strict=True):
        outlying[check_key(outlier)].append(int(place))
    sample = _some(first, MOST_UNITS, chance)
    # These are in every chart, so that one check can be plotted against another for them.
    notable = first & (equals(attempts, "verdict", "FAIL") | np.isin(np.arange(len(first)), odd))
    notable = _some(notable, _MOST_IN_EVERY_CHART, chance)
    for readings in each_check(rows, first_attempts(rows)):
        own = check_key(readings.key)
        points = points_of(rows, readings, places, outlying[own])
        if len(points.values):
            at = points.attempts
            drawn = sample[at] if len(at) > MOST_UNITS else np.ones(len(at), dtype=bool)
            special = notable[at] | _some(points.marks > 0, _MOST_MARKED, chance)
            yield own, packed(_thinned(points, drawn, special))


def _some(among: Mask, most: int, chance: np.random.Generator) -> Mask:
    """At random, as every nth unit could all be from one site."""
    chosen = np.zeros(len(among), dtype=bool)
    chosen[chance.permutation(np.flatnonzero(among))[:most]] = True
    return chosen


def _thinned(points: Points, drawn: Mask, special: Mask) -> dict[str, Any]:
    """A special point stands for itself, and each other for `weight` units that are not shown."""
    order = np.argsort(points.values)
    special[order[:_EXTREMES]] = special[order[-_EXTREMES:]] = True
    kept = drawn | special
    values = _rounded(points.values[kept])
    return {
        "scale": points.scale,
        "units": len(kept),
        "steps": np.diff(points.attempts[kept], prepend=0).tolist(),
        # JSON has no infinity, and JavaScript reads these texts as numbers.
        "values": [
            v if math.isfinite(v) else f"{v:.0f}".replace("inf", "Infinity") for v in values
        ],
        "marks": points.marks[kept].tolist(),
        "drawn": drawn[kept].astype(int).tolist(),
        "special": special[kept].astype(int).tolist(),
        "weight": int((~special).sum()) / max(int((kept & ~special).sum()), 1),
    }


def _rounded(values: Values) -> list[float]:
    """To the six digits that a tip shows, or finer where the readings lie close together."""
    median, sigma = spread.robust_centre_and_sigma(values[np.isfinite(values)])
    if sigma > 0:
        size = min(sigma / 10**_DIGITS_OF_SIGMA, max(abs(median), sigma) / 1e5)
        values = np.round(values, min(-math.floor(math.log10(size)), _MOST_DECIMALS))
    return list(values.tolist())
