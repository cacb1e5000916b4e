"""The sets of units that could be to blame, and a quick sift for those worth weighing."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccd_reports.analysis.population import SOCKET, Mask, Values
from ccd_reports.csv_report import TAG_PREFIX
from ccd_reports.grouping import group_numbers

# A spell has a start and an end. A ramp grows from its start to the last unit.
Form = Literal["always", "spell", "ramp"]
Places = NDArray[np.intp]
# The log of a likelihood ratio for each of many weightings x of the units, from Σxy, Σx and Σx².
Score = Callable[[Values, Values, Values], Values]

MATERIAL = ("lot", "wafer")
_COLUMNS = [
    *(("fixture_id",), ("station",), ("site",), ("operator",), ("lot",), ("limits_revision",)),
    # Site 2 of one station is not site 2 of another.
    *(("station", "site"), ("fixture_id", "site"), ("lot", "wafer")),
]
_CHANGEABLE = {*SOCKET, "operator"}
_MOST_TAG_LEVELS, _MOST_CHANGEABLE_LEVELS = 50, 200
_PERIODS, _SHORTLIST, _LEAST_SCORE = 48, 16, 4.0
# Of a level's prior, the shares of all the time, from some time on, a spell, and a ramp.
_ALWAYS, _SINCE, _SPELL, _RAMP = 0.5, 0.15, 0.25, 0.1
_NEARLY_ALL = 0.9


class Factor(NamedTuple):
    """Each unit's level of one or two columns. Time alone has no column, and one level."""

    columns: tuple[str, ...]
    codes: NDArray[np.int32]
    levels: list[tuple[str, ...]]

    @property
    def is_material(self) -> bool:
        return any(name in MATERIAL for name in self.columns)

    @property
    def can_come_and_go(self) -> bool:
        return _CHANGEABLE.issuperset(self.columns) and len(self.levels) <= _MOST_CHANGEABLE_LEVELS


class Suspect(NamedTuple):
    """The units of one level from `start` up to `end`, which are places in the order tested."""

    factor: Factor
    level: int
    form: Form
    start: int
    end: int
    log_prior: float

    def members(self) -> Mask:
        inside: Mask = self.factor.codes == self.level
        inside[: self.start] = inside[self.end :] = False
        return inside

    def weights(self) -> Values:
        weights = self.members().astype(float)
        if self.form == "ramp":
            weights[self.start :] *= np.linspace(0, 1, self.end - self.start + 1)[1:]
        return weights


def factors_of(units: pd.DataFrame) -> list[Factor]:
    """Those that divide these units, and time."""
    tags = [(name,) for name in units.columns if name.startswith(TAG_PREFIX)]
    found: list[Factor] = []
    for columns in (*_COLUMNS, *tags):
        if not set(columns) <= set(units.columns):
            continue
        codes, count = group_numbers(units, columns)
        if count < 2 or (columns in tags and count > _MOST_TAG_LEVELS):
            continue
        if any(set(f.columns) < set(columns) and len(f.levels) == count for f in found):
            continue
        examples = units[list(columns)].iloc[np.unique(codes, return_index=True)[1]]
        levels = [tuple(map(str, level)) for level in examples.itertuples(index=False)]
        found.append(Factor(columns, codes, levels))
    return [*found, Factor((), np.zeros(len(units), np.int32), [()])]


def among(factors: list[Factor], places: Places) -> list[Factor]:
    return [factor._replace(codes=factor.codes[places]) for factor in factors]


def shortlist(factors: list[Factor], y: Values, score: Score, ramps: bool) -> list[Suspect]:
    """The likeliest suspects, judged one at a time and with no allowance for lots."""
    periods = min(_PERIODS, len(y))
    period = np.arange(len(y)) * periods // len(y)
    edges = np.searchsorted(period, np.arange(periods + 1))
    scored = [
        (points + suspect.log_prior, suspect)
        for factor in factors
        for points, suspect in _sifted(factor, y, period, edges, score, ramps, len(factors))
    ]
    best = sorted(scored, key=lambda pair: -pair[0])[:_SHORTLIST]
    return [_sharpened(suspect, y, score, int(edges[1])) for _, suspect in best]


def _sifted(
    factor: Factor, y: Values, period: Places, edges: Places, score: Score, ramps: bool, rivals: int
) -> Iterator[tuple[float, Suspect]]:
    """Each level all the time, and in its likeliest spell and ramp."""
    periods, levels = len(edges) - 1, len(factor.levels)
    cell = factor.codes * periods + period
    counts = np.bincount(cell, minlength=levels * periods).reshape(levels, periods).astype(float)
    sums = np.bincount(cell, y, levels * periods).reshape(levels, periods)
    sizes = counts.sum(axis=1)
    prior = -math.log(rivals * np.count_nonzero(sizes))

    def best(points: Values) -> Iterator[tuple[int, int, float]]:
        for level in np.flatnonzero(points.max(axis=1) >= _LEAST_SCORE).tolist():
            yield level, int(points[level].argmax()), float(points[level].max())

    for level, _, points in best(score(sums.sum(axis=1), sizes, sizes)[:, None]):
        share = _ALWAYS if factor.can_come_and_go else 1
        yield points, Suspect(factor, level, "always", 0, len(y), prior + math.log(share))
    if not factor.can_come_and_go:
        return
    starts, ends, spells, slopes = _time_patterns(periods)
    for lasting, share in ((True, _SINCE), (False, _SPELL)):
        chosen = np.flatnonzero((ends == periods) == lasting)
        if not len(chosen):
            continue
        inside = counts @ spells[:, chosen]
        scores = score(sums @ spells[:, chosen], inside, inside)
        scores[inside > _NEARLY_ALL * sizes[:, None]] = 0
        for level, at, points in best(scores):
            span = int(edges[starts[chosen[at]]]), int(edges[ends[chosen[at]]])
            yield (
                points,
                Suspect(factor, level, "spell", *span, prior + math.log(share / len(chosen))),
            )
    if ramps:
        for level, at, points in best(score(sums @ slopes, counts @ slopes, counts @ slopes**2)):
            # Ramps with neighbouring starts are much alike, so they count as fewer.
            odds = prior + math.log(_RAMP / math.sqrt(periods))
            yield points, Suspect(factor, level, "ramp", int(edges[at]), len(y), odds)


@cache
def _time_patterns(periods: int) -> tuple[Places, Places, Values, Values]:
    """Each spell's start and end, and the weight of each period in each spell and each ramp."""
    starts, ends = np.triu_indices(periods + 1, 1)
    period = np.arange(periods)[:, None]
    spells = ((period >= starts) & (period < ends)).astype(float)
    rises = np.arange(max(periods * 3 // 4, 1))
    return starts, ends, spells, (period + 0.5 - rises).clip(0) / (periods - rises)


def _sharpened(suspect: Suspect, y: Values, score: Score, period: int) -> Suspect:
    """Moves a spell's edges from whole periods to the very units."""
    if suspect.form != "spell":
        return suspect
    places = np.flatnonzero(suspect.factor.codes == suspect.level)
    sums = np.concatenate([[0], np.cumsum(y[places])])

    def near(place: int) -> Places:
        first, last = np.searchsorted(places, [place - period, place + period])
        return np.arange(first, last + 1)

    end = int(np.searchsorted(places, suspect.end))
    starts = near(suspect.start)
    starts = starts[starts < end]
    sizes = (end - starts).astype(float)
    start = int(starts[score(sums[end] - sums[starts], sizes, sizes).argmax()])
    if suspect.end == len(y):
        return suspect._replace(start=int(places[start]))
    ends = near(suspect.end)
    ends = ends[ends > start]
    sizes = (ends - start).astype(float)
    end = int(ends[score(sums[ends] - sums[start], sizes, sizes).argmax()])
    return suspect._replace(start=int(places[start]), end=int(places[end - 1]) + 1)
