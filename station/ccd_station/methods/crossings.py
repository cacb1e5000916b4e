"""When a noisy trace passes a level, and how well that is known."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_instruments.waveform import Waveform

Swing = tuple[float, float]
"""A level before, and a level after, in volts."""
NEVER = Reading(math.inf)
START, MIDDLE, END = 0.1, 0.5, 0.9
# An output is at a level if it is within this fraction of the swing from it.
NEAR = 0.15
# Assumed: how far the converter is from a straight line, in its own steps.
LINEARITY_STEPS = 0.5

# A trace has passed a threshold once it is this fraction of the swing beyond it.
_BAND, _MANY_SAMPLES = 0.02, 4
# The least share of a trace, at each end, from which its levels are taken.
_END_SHARE = 0.05
# A step may differ from the expected one by this fraction, and still be taken as whole.
_LEVEL_SLACK = 0.005
# An edge that falls back by more than this, and by more than its noise, rings or has a glitch.
_MOST_SETBACK, _NOISE_PEAKS = 0.03, 7


@dataclass(frozen=True)
class Progress:
    """A trace as the fraction of a swing that it has made, which rises whichever way it goes."""

    wave: Waveform
    swing: Swing
    # How far out a threshold may be, as fractions of the swing: any, and the one at 100 %.
    level_error: float = 0.0
    end_error: float = 0.0

    @classmethod
    def between(cls, wave: Waveform, swing: Swing) -> "Progress":
        """Against the levels that are expected, so that the scope's level error counts."""
        return cls(wave, swing, wave.level_error_volts / abs(swing[1] - swing[0]))

    @classmethod
    def of_step(cls, wave: Waveform, expected: Swing) -> "Progress | None":
        """Against the trace's own two levels, which leave out the scope's errors.

        None unless it makes about the expected step, and comes to rest.
        """
        count, height = _end_count(wave), abs(expected[1] - expected[0])
        start, end = float(wave.volts[:count].mean()), float(wave.volts[-count:].mean())
        if max(abs(start - expected[0]), abs(end - expected[1])) > NEAR * height:
            return None
        return cls(wave, (start, end), LINEARITY_STEPS * wave.step_volts / height)._at_rest()

    def is_as_high_as(self, expected: Swing) -> bool:
        """Whether the scope's own errors explain all by which this step differs from another."""
        ratio = (self.swing[1] - self.swing[0]) / (expected[1] - expected[0])
        return abs(ratio - 1) <= self.wave.gain_error + self.level_error + _LEVEL_SLACK

    def ending_at(self, volts: float, error: float = 0.0) -> "Progress":
        """Against a level that the output reaches only after the trace has ended."""
        return replace(self, swing=(self.swing[0], volts), end_error=error)

    @property
    def starts_at_rest(self) -> bool:
        return abs(float(self._fractions[: _end_count(self.wave)].mean())) <= NEAR

    @property
    def overshoot(self) -> float:
        """How far it surely goes beyond either of its levels."""
        beyond = max(float(self._smoothed.max()) - 1, -float(self._smoothed.min()))
        return max(beyond - _NOISE_PEAKS / 2 * self._smoothed_noise, 0.0)

    @property
    def falls_back(self) -> bool:
        """Whether it loses ground that it has won, between its two thresholds."""
        won = np.minimum(np.maximum.accumulate(self._smoothed), (END + 1) / 2)
        setback = (won - self._smoothed)[won > START]
        return bool((setback > _MOST_SETBACK + _NOISE_PEAKS * self._smoothed_noise).any())

    def share_at(self, moment: float) -> Reading:
        """How much of the way from the trace's first level to its last it has gone by a moment."""
        count, place = _end_count(self.wave), int(np.searchsorted(self.wave.times, moment))
        first, last = float(self._fractions[:count].mean()), float(self._fractions[-count:].mean())
        if not (0 < place < len(self._fractions) - count and last - first > 1 - 2 * NEAR):
            return Reading(math.nan)
        near = self._fractions[max(place - _MANY_SAMPLES, 0) : place + _MANY_SAMPLES]
        error = math.hypot(2 * self._noise, float(np.ptp(near)) / 2)
        return (Reading(float(near.mean()), error) - first) / (last - first)

    def volts_at(self, level: float) -> float:
        return self.swing[0] + level * (self.swing[1] - self.swing[0])

    def reversed(self) -> "Progress":
        return replace(self, swing=(self.swing[1], self.swing[0]))

    def next_rise(self, after: float) -> Reading:
        """The middle of the next whole rise. Noise on one edge cannot pass for another."""
        low = np.flatnonzero((self.wave.times > after) & (self._fractions < 0.25))
        return self.crossing(MIDDLE, self.wave.times[low[0]]) if low.size else NEVER

    def crossing(self, level: float, after: float = -math.inf) -> Reading:
        """When the trace first rises through a fraction of the swing."""
        times, fractions, interval_s = self.wave.times, self._fractions, self.wave.interval_s
        error = math.hypot(self.level_error, level * self.end_error)
        if (around := self._samples_around(level, after, _BAND + error)) is None:
            around = self._samples_around(level, after, _BAND)
        if around is None:
            return NEVER
        fine = np.linspace(times[around[0]], times[around[-1]], 256 + 4 * len(around))
        passing = np.interp(fine, times[around], fractions[around])
        # A step of the converter stands for all the levels within half a step of it.
        width = self.wave.step_volts / abs(self.swing[1] - self.swing[0])

        def moment(at: float) -> float:
            """The time spent short of a level gives when it was passed, whatever the noise."""
            short = np.clip((at - passing) / width + 0.5, 0, 1)
            return float(fine[0] + (fine[-1] - fine[0]) * short.mean())

        found, noise = moment(level), self._noise
        noisy_samples = (moment(level + noise) - moment(level - noise)) / interval_s
        error = math.hypot(error, 2 * noise / math.sqrt(max(noisy_samples, 1)))
        # On a shelf a small error of level is a large one of time, and on one side only.
        shift = max(moment(level + error) - found, found - moment(level - error))
        # Between two samples that are far apart, the trace may have gone any way.
        jump = min(float(np.abs(np.diff(fractions[around])).max()), 1.0)
        return Reading(found, math.hypot(shift, interval_s * jump))

    def onset(self) -> Reading:
        """When the edge began: its straight part, followed back to the level that it left."""
        low, middle, high = (self.crossing(level) for level in (0.15, 0.35, 0.55))
        inside = (self.wave.times >= low) & (self.wave.times <= high)
        if not math.isfinite(high) or inside.sum() < 2 * _MANY_SAMPLES:
            return low + Reading(0.0, high - low)
        times = self.wave.times[inside] - float(low)
        slope, height = (float(each) for each in np.polyfit(times, self._fractions[inside], 1))
        start = -height / slope
        leverage = math.sqrt((1 + (times.mean() - start) ** 2 / times.var()) / len(times))
        bend = (high - middle) - (middle - low)
        error = math.hypot(2 * self._noise * leverage, self.level_error) / slope
        return Reading(low + start, math.hypot(error, max(abs(bend) - bend.uncertainty, 0.0)))

    def _at_rest(self) -> "Progress | None":
        """Against the flat stretches before and after the edge, if it has come to an end."""
        times, count = self.wave.times, _end_count(self.wave)
        start, end = float(self.crossing(START)), float(self.crossing(END))
        edge_s = max(end - start, self.wave.interval_s)
        if not math.isfinite(end - start) or times[-count] - end < edge_s:
            return None
        before, after = times <= max(start - edge_s / 2, times[count - 1]), times >= end + edge_s
        # What an exponential still has to go, so many edge times after its 90 % point.
        unsettled = 0.1 * 9.0 ** -(float(np.quantile(times[after], 0.25) - end) / edge_s)
        # A real level wanders, so its quarters differ by more than their noise.
        quarters = np.array_split(self._fractions[after], min(4, after.sum()))
        wander = float(np.ptp([quarter.mean() for quarter in quarters])) / 2
        noise = 2 * self._noise / math.sqrt(min(before.sum(), after.sum()))
        return replace(
            self,
            swing=(_level_of(self.wave.volts[before]), _level_of(self.wave.volts[after])),
            level_error=math.hypot(self.level_error, noise),
            end_error=max(unsettled, wander),
        )

    def _samples_around(self, level: float, after: float, band: float) -> NDArray[np.intp] | None:
        """Those of the first rise from well below a level to well above it."""
        below = np.flatnonzero((self.wave.times >= after) & (self._fractions < level - band))
        above = np.flatnonzero(self._fractions > level + band)
        above = above[above > below[0]] if below.size else below
        if not above.size:
            return None
        last = above[0]
        first = below[below < last][-1]
        if last - first > _MANY_SAMPLES:
            # Noise picked those two ends, and the edge's way through the band is longer.
            first, last = max(2 * first - last, 0), min(2 * last - first, len(self._fractions) - 1)
        return np.arange(first, last + 1)

    @cached_property
    def _fractions(self) -> NDArray[np.float64]:
        return (self.wave.volts - self.swing[0]) / (self.swing[1] - self.swing[0])

    @cached_property
    def _noise(self) -> float:
        """The samples' scatter, from the steps between neighbours. The median passes over edges."""
        scatter = 1.05 * float(np.median(np.abs(np.diff(self.wave.volts))))
        return max(scatter, self.wave.step_volts / 2) / abs(self.swing[1] - self.swing[0])

    @cached_property
    def _smoothing(self) -> int:
        """The samples in a twentieth of the edge."""
        return max(int(((self._fractions > START) & (self._fractions < END)).sum()) // 20, 1)

    @cached_property
    def _smoothed(self) -> NDArray[np.float64]:
        sums = np.concatenate(([0.0], self._fractions.cumsum()))
        return np.subtract(sums[self._smoothing :], sums[: -self._smoothing]) / self._smoothing

    @property
    def _smoothed_noise(self) -> float:
        return self._noise / math.sqrt(self._smoothing)


def _level_of(volts: NDArray[np.float64]) -> float:
    """The mean of the middle half, which a tail or a spike does not move."""
    quarter = len(volts) // 4
    return float(np.sort(volts)[quarter : len(volts) - quarter].mean())


def _end_count(wave: Waveform) -> int:
    return max(round(len(wave.volts) * _END_SHARE), 2)
