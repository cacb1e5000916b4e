"""The shape of a check's readings: whether they are normal, and how far each tail reaches."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ccd_reports.analysis.population import Values
from ccd_reports.analysis.spread import overall_sigma, resolution

LEAST_READINGS = 20
_LEAST_DISTINCT, _MOST_PLOTTED = 5, 5000
# A probability plot this straight is normal for every purpose here, whatever a test may say.
_STRAIGHT_ENOUGH = 0.99
_ONE_PERCENT_SIGMAS = 2.326
_WILD_SIGMAS = 6
# A percentile is trusted if this many readings lie beyond it.
_LEAST_BEYOND = 10
_NEAREST_SIGMAS, _ROUGH_SIGMAS, _FURTHEST_SIGMAS = 1.28, 1.645, 3.0
# For n normal readings, chance gives a skew of over this / √n in 1 case in 100.
_CHANCE_SKEW = 4.2
_MOST_SKEW = 2.0


class Shape(NamedTuple):
    """`below` and `above` run from the median to the percentiles at ± `anchor` normal sigmas.

    Further out, each tail goes on as a shifted lognormal one with that much skew would.
    """

    median: float
    below: float
    above: float
    anchor: float
    skew: float
    # None where there are too few readings, or too few distinct ones, to tell.
    normal: bool | None = None

    def reach(self, sigmas: float) -> tuple[float, float]:
        """How far below and above the median a reading is as rare as one at so many sigmas."""
        return self.below * self._growth(-self.skew, sigmas), self.above * self._growth(
            self.skew, sigmas
        )

    def _growth(self, skew: float, sigmas: float) -> float:
        if abs(skew) < 1e-6:
            return sigmas / self.anchor
        return math.expm1(skew * sigmas) / math.expm1(skew * self.anchor)


def shape_of(values: Values) -> Shape:
    """Of the ordinary readings. A few wild ones are defects, and no part of the distribution."""
    if len(values) < LEAST_READINGS:
        return Shape(math.nan, math.nan, math.nan, _FURTHEST_SIGMAS, 0.0)
    ordered, step = np.sort(values), resolution(values)
    rough = _fitted(ordered, step, _ROUGH_SIGMAS)
    if abs(rough.skew) < _CHANCE_SKEW / math.sqrt(len(ordered)):
        rough = rough._replace(skew=0.0)
    down, up = rough.reach(_WILD_SIGMAS)
    ordinary = ordered[(ordered >= rough.median - down) & (ordered <= rough.median + up)]
    if normal := _is_normal(ordinary):
        sigma = overall_sigma(ordinary)
        return Shape(float(np.median(ordinary)), sigma, sigma, 1.0, 0.0, normal)
    return _fitted(ordinary, step, _FURTHEST_SIGMAS)._replace(normal=normal)


def _fitted(ordered: Values, step: float, furthest: float) -> Shape:
    trusted = -float(ndtri(min(_LEAST_BEYOND / len(ordered), 0.5)))
    anchor = min(max(trusted, _NEAREST_SIGMAS), furthest)
    places = ndtr(np.array([-anchor, 0, anchor])) * len(ordered) - 0.5
    low, median, high = map(float, np.interp(places, np.arange(len(ordered)), ordered))
    below, above = max(median - low, step / 2), max(high - median, step / 2)
    skew = math.log(above / below) / anchor if min(below, above) > step else 0.0
    return Shape(median, below, above, anchor, min(max(skew, -_MOST_SKEW), _MOST_SKEW))


def _is_normal(ordered: Values) -> bool | None:
    """Shapiro and Francia's test at 1 %, by Royston's approximation. Ties share their score."""
    n = min(len(ordered), _MOST_PLOTTED)
    plotted = ordered[((np.arange(n) + 0.5) * len(ordered) / n).astype(np.intp)]
    distinct, which, counts = np.unique(plotted, return_inverse=True, return_counts=True)
    if len(distinct) < _LEAST_DISTINCT:
        return None
    scores = np.bincount(which, ndtri((np.arange(n) + 0.625) / (n + 0.25))) / counts
    straightness = float(np.corrcoef(plotted - plotted[0], scores[which])[0, 1]) ** 2
    if straightness >= _STRAIGHT_ENOUGH:
        return True
    u, v = math.log(n), math.log(math.log(n))
    mean, sigma = -1.2725 + 1.0521 * (v - u), 1.0308 - 0.26758 * (v + 2 / u)
    return (math.log(1 - straightness) - mean) / sigma < _ONE_PERCENT_SIGMAS
