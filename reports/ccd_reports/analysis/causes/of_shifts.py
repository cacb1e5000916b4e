"""What moves a check's readings."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ccd_reports.analysis import spread
from ccd_reports.analysis.causes.cause import Cause, Lineup
from ccd_reports.analysis.causes.evidence import Shifts
from ccd_reports.analysis.causes.suspects import Places, Suspect, shortlist
from ccd_reports.analysis.causes.weighing import Weighed, likeliest
from ccd_reports.analysis.control import LEAST_OF_MARGIN, share_of_margin
from ccd_reports.analysis.population import Mask, Readings, Values

_LEAST_READINGS, _MOST_CAUSES = 12, 4
_DEFECT_SIGMAS, _CLIPPED_SIGMAS = 8, 3.5
# Four in five differences between two normal readings are under this many sigmas.
_DIFFERENCE_SIGMAS = 1.812
# The least shifts worth naming. No two benches or lots are quite alike.
_LEAST_SIGMAS, _LEAST_CHANGE_SIGMAS, _LEAST_LOT_SIGMAS = 0.75, 1.0, 1.5
_LEAST_OF_MARGIN = 0.02
_APART_SIGMAS, _APART_CHANCES = 2.0, 6.0
# With no other checks to learn from, lots are expected to differ by this much. Two or three
# lots cannot show their own spread, so less is put down to it.
_LOT_SIGMA, _LOT_SIGMA_A_LOT, _LEAST_CHECKS = 0.3, 0.04, 3


class Series(NamedTuple):
    """A check's readings, a unit each, in short-term sigmas from their median."""

    key: dict[str, Any]
    limits: tuple[float, float]
    places: Places
    y: Values
    median: float
    sigma: float
    # The sign of readings whose logarithms these are, or 0.
    logged: int

    def reading(self, y: float) -> float:
        value = self.median + y * self.sigma
        return self.logged * math.exp(self.logged * value) if self.logged else value


def series_of(
    readings: Readings, limits: tuple[float, float], places: Places, failed: Mask, sockets: Places
) -> Series | None:
    """A defect's reading says nothing of where the others lie, so it is left to yield."""
    values = readings.values
    if failed.any() and not failed.all():
        median, sigma = spread.robust_centre_and_sigma(values[~failed])
        kept = ~failed | (np.abs(values - median) <= _DEFECT_SIGMAS * sigma)
        values, places = values[kept], places[kept]
    if len(values) < _LEAST_READINGS:
        return None
    if logged := _sign_if_skewed(values):
        values = logged * np.log(np.maximum(logged * values, np.abs(np.median(values)) / 100))
    # From one unit to the next in the same socket, no suspect changes.
    steps = np.abs(np.diff(values[np.argsort(sockets[places], kind="stable")]))
    sigma = max(float(np.quantile(steps, 0.8)) / _DIFFERENCE_SIGMAS, spread.resolution(values) / 2)
    if not sigma > 0:
        return None
    median = float(np.median(values))
    return Series(readings.key, limits, places, (values - median) / sigma, median, sigma, logged)


def _sign_if_skewed(values: Values) -> int:
    """Such readings as leakage vary by factors, so their logarithms are compared."""
    low, median, high = np.percentile(values, [5, 50, 95]).tolist()
    near, middle, far = sorted(map(abs, (low, median, high)))
    if low * high > 0 and far > 2 * near and far - middle > 1.3 * (middle - near):
        return 1 if median > 0 else -1
    return 0


def lot_sigma(series: Series, lots: Places) -> float:
    """How far this check's lots are spread."""
    sizes = np.bincount(own := lots[series.places])
    means = np.bincount(own, _clipped(series.y))[sizes > 0] / sizes[sizes > 0]
    return spread.overall_sigma(means)


def usual_lot_sigma(lot_sigmas: list[float], lots: int) -> float:
    known = [sigma for sigma in lot_sigmas if not math.isnan(sigma)]
    usual = float(np.median(known)) if len(known) >= _LEAST_CHECKS else 0.0
    return max(usual, min(_LOT_SIGMA, _LOT_SIGMA_A_LOT * lots))


def may_shift(series: Series, everyone: Lineup) -> bool:
    lineup = everyone.only(series.places)
    return bool(_suspects(lineup, Shifts(_clipped(series.y), lineup.lots, _LOT_SIGMA)))


def causes_of_shift(
    series: Series, everyone: Lineup, usual_lot_sigma: float, log_share: float
) -> Iterator[Cause]:
    lineup, y = everyone.only(series.places), series.y
    named, changed = set(), False
    for _ in range(_MOST_CAUSES):
        model = Shifts(_clipped(y), lineup.lots, usual_lot_sigma)
        leaning = partial(_leaning, series, y)
        suspects, or_its_lots = _suspects(lineup, model), []
        if not (found := likeliest(model, suspects, log_share, leaning)):
            apart = [s for s in suspects if _stands_apart(s, y, lineup.lots, usual_lot_sigma)]
            if not (found := likeliest(model, apart, log_share, leaning, -math.inf)):
                return
            or_its_lots = [lineup.lots_of(found[0].suspect)]
        suspect = found[0].suspect
        x = suspect.weights()
        usual, shift = _levels(y, x, suspect)
        who = suspect.factor.columns, suspect.level
        in_time = suspect.form != "always"
        # A check that wanders fits one stretch of time after another. That is one finding.
        again = who in named or (changed and (in_time or suspect.factor.is_material))
        if not again and _matters(series, found[0], usual, shift):
            yield Cause(
                blamed=lineup.blamed(suspect),
                rivals=[lineup.blamed(rival.suspect) for rival in found[1:]] + or_its_lots,
                members=lineup.members(suspect),
                log_odds=found[0].log_odds,
                units=int(np.count_nonzero(x)),
                value=series.reading(usual + shift),
                others=series.reading(usual),
                other_level=lineup.other_level(suspect),
                check=series.key,
                sigmas=shift,
            )
        named.add(who)
        changed |= not suspect.factor.columns
        y = y - shift * x


def _stands_apart(suspect: Suspect, y: Values, lots: Places, usual_lot_sigma: float) -> bool:
    """Whether a bench shares no lot with the others, and differs by far more than lots do.

    A few lots cannot show whether it is the bench or they, but one of the two needs attention.
    """
    if suspect.form != "always" or suspect.factor.is_material:
        return False
    inside = suspect.members()
    own, others = set(lots[inside].tolist()), set(lots[~inside].tolist())
    if own & others or not others:
        return False
    by_chance = usual_lot_sigma * math.sqrt(1 / len(own) + 1 / len(others))
    gap = abs(float(np.median(y[inside]) - np.median(y[~inside])))
    return gap >= max(_APART_SIGMAS, _APART_CHANCES * by_chance)


def _suspects(lineup: Lineup, model: Shifts) -> list[Suspect]:
    return list(map(_facing_forward, shortlist(lineup.factors, model.y, model.score, ramps=True)))


def _facing_forward(suspect: Suspect) -> Suspect:
    """A step in time is told as what came after it."""
    if suspect.factor.columns or suspect.form != "spell" or suspect.start:
        return suspect
    return suspect._replace(start=suspect.end, end=len(suspect.factor.codes))


def _clipped(y: Values) -> Values:
    median, sigma = spread.robust_centre_and_sigma(y)
    reach = _CLIPPED_SIGMAS * max(sigma, 1)
    return np.clip(y, median - reach, median + reach)


def _levels(y: Values, x: Values, suspect: Suspect) -> tuple[float, float]:
    """Where the other units lie, and how far from them the suspect's do."""
    if suspect.form == "ramp":
        shift, usual = np.polyfit(x, np.where(x > 0, y, _clipped(y)), 1)
        shift, usual = np.polyfit(x, shift * x + _clipped(y - shift * x), 1)
        return float(usual), float(shift)
    usual = float(_clipped(y[x == 0]).mean())
    return usual, float(_clipped(y[x > 0]).mean()) - usual


def _leaning(series: Series, y: Values, suspect: Suspect) -> float:
    """If one half reads high, the other reads low. This chooses which of them to name."""
    inside = suspect.members()
    if not suspect.factor.columns:
        return 0.0
    own, others = (series.reading(float(y[side].mean())) for side in (inside, ~inside))
    low, high = series.limits
    margins = [np.fmin(high - value, value - low) for value in (own, others)]
    outward = margins[0] < margins[1] or (math.isnan(margins[0]) and inside.mean() < 0.5)
    return 0.5 * outward + 0.2 * ("station" in suspect.factor.columns)


def _matters(series: Series, found: Weighed, usual: float, shift: float) -> bool:
    factor, form = found.suspect.factor, found.suspect.form
    least = _LEAST_SIGMAS if form == "always" else _LEAST_CHANGE_SIGMAS
    least = _LEAST_LOT_SIGMAS if factor.is_material else least
    share = share_of_margin(series.reading(usual), series.reading(usual + shift), series.limits)
    slight = share < (_LEAST_OF_MARGIN if factor.columns else LEAST_OF_MARGIN)
    return min(abs(shift), abs(found.effect)) >= least and not slight
