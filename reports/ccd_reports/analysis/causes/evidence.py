"""How much better a suspect explains the data than chance and the usual spread of lots do.

Both models give every lot a level of its own. So a fixture or an operator is not blamed for the
lots that it happened to test, and a lot is blamed only if it stands out from the other lots.
"""

import math

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from ccd_reports.analysis.causes.suspects import Places
from ccd_reports.analysis.population import Values

# The lots' standard deviation, in sigmas of a reading.
_LOT_SIGMAS = np.geomspace(0.01, 8, 20)
_LIKELY_SHIFT_SIGMAS = 3.0
_LEAST_SHIFT_SIGMAS, _LEAST_READINGS = 0.5, 4
# Lots' failure rates are gamma distributed, and vary by 0, 25 or 50 % with these chances.
_LOT_SHAPES = np.array([1e4, 16, 4])[:, None, None]
_LOT_SHAPE_CHANCES = np.array([0.6, 0.3, 0.1])
_RATIOS_TRIED = np.exp(np.linspace(-1.5, 1.5, 31))
_LEAST_FAILURES, _NEWTON_STEPS = 3, 6


class Shifts:
    """Readings, in sigmas, as a mean, a normal lot effect, the suspect's shift, and noise."""

    def __init__(self, y: Values, lots: Places, usual_lot_sigma: float) -> None:
        self.y, self._lots = y - y.mean(), lots
        self._squares = float(self.y @ self.y)
        self._sizes, self._sums = np.bincount(lots), np.bincount(lots, self.y)
        prior = np.log(_LOT_SIGMAS) - _LOT_SIGMAS / usual_lot_sigma
        spread = _LOT_SIGMAS[:, None] ** 2
        self._shrink = spread / (1 + self._sizes * spread)
        self._weight = len(y) - self._shrink @ self._sizes**2
        self._mean = -(self._shrink @ (self._sizes * self._sums)) / self._weight
        self._left = self._squares - self._shrink @ self._sums**2 - self._mean**2 * self._weight
        volume = np.log1p(self._sizes * spread).sum(axis=1) + np.log(self._weight)
        self._prior = prior - logsumexp(prior) - volume / 2
        self._null = float(logsumexp(self._fit(self._left)))

    def score(self, products: Values, sums: Values, squares: Values) -> Values:
        n = len(self.y)
        spread = np.maximum(squares - sums**2 / n, 1e-9)
        enough = (sums >= _LEAST_READINGS) & (n - sums >= _LEAST_READINGS)
        enough &= np.abs(products) >= _LEAST_SHIFT_SIGMAS * spread
        explained = np.minimum(products**2 / spread / max(self._squares, 1e-9), 1 - 1e-9)
        return np.where(enough, -n / 2 * np.log1p(-explained), 0)

    def weigh(self, x: Values) -> tuple[float, float]:
        """The log of the Bayes factor, and the shift with lots allowed for."""
        by_lot = np.bincount(self._lots, x)
        total = x.sum() - self._shrink @ (by_lot * self._sizes)
        spread = x @ x - self._shrink @ by_lot**2 - total**2 / self._weight
        product = x @ self.y - self._shrink @ (by_lot * self._sums) - total * self._mean
        spread = spread + _LIKELY_SHIFT_SIGMAS**-2
        fits = self._fit(self._left - product**2 / spread)
        fits -= np.log(spread * _LIKELY_SHIFT_SIGMAS**2) / 2
        return float(logsumexp(fits)) - self._null, float((product / spread)[fits.argmax()])

    def _fit(self, left: Values) -> Values:
        return np.asarray(self._prior - (len(self.y) - 1) / 2 * np.log(np.maximum(left, 1e-9)))


class Failures:
    """Failures as Poisson counts, at a rate that each lot and the suspect multiply."""

    def __init__(self, y: Values, lots: Places) -> None:
        self.y, self._lots = y, lots
        self._sizes, self._counts = np.bincount(lots), np.bincount(lots, y)
        self._total = float(y.sum())
        self._null = self._fit(self._sizes[None, :].astype(float), np.zeros(1))

    def score(self, failed: Values, units: Values, _: Values) -> Values:
        n, total = len(self.y), self._total
        expected = np.clip(units * total / n, 1e-9, total - 1e-9)
        rest = np.maximum(total - failed, 0)
        points = xlogy(failed, failed / expected) + xlogy(rest, rest / (total - expected))
        return np.where((failed > expected) & (failed >= _LEAST_FAILURES) & (units < n), points, 0)

    def weigh(self, x: Values) -> tuple[float, float]:
        """The log of the Bayes factor, and the ratio of the odds of failing."""
        failed, units = float(x @ self.y), float(x.sum())
        rest, others = self._total - failed + 0.5, len(x) - units + 1
        ratios = np.maximum(_RATIOS_TRIED * failed / units * others / rest, 1)
        exposure = self._sizes + (ratios[:, None] - 1) * np.bincount(self._lots, x)
        # The ratio was fitted, and pays for that as in Laplace's approximation.
        price = math.log1p(2 / (1 / max(failed, 1) + 1 / rest)) / 2
        gain = self._fit(exposure, failed * np.log(ratios)) - self._null - price
        return gain, failed / (units - failed + 0.5) * (others - rest) / rest

    def _fit(self, exposure: Values, gains: Values) -> float:
        """At the best of several rows of exposures by lot, each with its best overall rate."""
        shapes, total = _LOT_SHAPES, self._total
        after = shapes + self._counts
        rate = total / exposure.sum(axis=1, keepdims=True) * np.ones_like(shapes)
        for _ in range(_NEWTON_STEPS):
            share = rate * exposure / (shapes + rate * exposure)
            slope = total - (after * share).sum(axis=2, keepdims=True)
            bend = (after * share * (1 - share)).sum(axis=2, keepdims=True)
            rate = rate * np.exp(np.clip(slope / bend, -1, 1))
        lots = gammaln(after) - gammaln(shapes) - self._counts * np.log(shapes)
        lots = lots - after * np.log1p(rate * exposure / shapes)
        fits = lots.sum(axis=2) + total * np.log(rate[:, :, 0]) + gains
        return float(logsumexp(fits.max(axis=1), b=_LOT_SHAPE_CHANCES))
