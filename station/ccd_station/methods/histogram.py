"""DNL, INL and missing codes, from how often a ramp gives each code."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_station.bench.pixels import PixelStream
from ccd_station.bench.words import Words

Vector = NDArray[np.float64]

_MISSING_WIDTH = 0.1
# How far the generator's ramp may be from straight, as a share of the range. It is assumed.
_RAMP_BEND = 2e-4
_PHASE_BINS = 512
# A converter that spends less of the ramp than this between its end codes is not worth the wait.
_LEAST_USEFUL_SHARE = 0.2
# A line's black pixels give no hits, and nor do those that the pipeline spoils.
_PIXELS_A_LIT_ONE = 1.12
_FEWEST_PIXELS, _WORTH_NARROWING_PIXELS = 20_000, 200_000
# A narrowed ramp passes each end by this share of the range, which leaves room for drift.
_RAMP_MARGIN = 0.02
# A closer look reaches this share of the ramp each way, and gives a code so many hits. One that is
# a tenth of an LSB wide then goes unseen less than once in a million times.
_CLOSE_SHARE, _CLOSE_HITS = 0.025, 150


@dataclass(frozen=True)
class Linearity:
    """Of each code but the two at the ends, which also collect all that is beyond the range."""

    counts: Vector
    # The most codes between the words of two neighbouring pixels.
    largest_jump: float = math.nan
    # How many codes out of place the words with some low bits in common are, at worst.
    disorder: float = math.nan
    # The counts of the two end codes.
    beyond: tuple[float, float] = (0.0, 0.0)

    @property
    def codes(self) -> NDArray[np.int64]:
        return np.arange(1, len(self.counts) + 1)

    @property
    def hits(self) -> float:
        """For the average code."""
        return float(self.counts.mean())

    @property
    def dnl(self) -> Vector:
        return self.counts / self.hits - 1 if self.hits else np.full(len(self.counts), -1.0)

    @property
    def inl(self) -> Vector:
        """Of the transition above each code, from the line through the first and the last."""
        return np.cumsum(self.dnl)

    @property
    def missing(self) -> list[int]:
        """Codes that never came, or that are surely no wider than a tenth of an LSB."""
        most = self.counts + 2 * np.sqrt(self.counts)
        return [int(code) for code in self.codes[most <= _MISSING_WIDTH * self.hits]]

    @property
    def longest_gap(self) -> int:
        """The most codes in a row that never came."""
        seen = np.flatnonzero(np.concatenate(([1.0], self.counts, [1.0])))
        return int(np.diff(seen).max()) - 1

    @property
    def narrowest(self) -> Reading:
        return self._dnl_at(int(self.counts.argmin()))

    @property
    def widest(self) -> Reading:
        return self._dnl_at(int(self.counts.argmax()))

    @property
    def worst_inl(self) -> Reading:
        """With its sign. A ramp's counts do not add up their errors, as random samples' would."""
        inl = self.inl
        counting = 4 / math.sqrt(max(self.hits, 1))
        return Reading(inl[np.abs(inl).argmax()], math.hypot(counting, _RAMP_BEND * len(inl)))

    def _dnl_at(self, index: int) -> Reading:
        """With twice the standard deviation of a count, which is at most its square root."""
        if not self.hits:
            return Reading(math.nan)
        return Reading(self.dnl[index], 2 * math.sqrt(self.counts[index] + 1) / self.hits)


def linearity(stream: PixelStream, hits: float = 400) -> Linearity:
    """Capture a running ramp, which must pass both ends of the range, until codes have `hits`.

    A long run first narrows the ramp to just beyond those ends, and leaves it so. If the converter
    is mostly at an end code, so that they never would, every code is missing.
    """
    size = 2 ** len(stream.timing.data_pins)
    counts, useful, jump, disorder, is_first = np.zeros(size), 0.7, 0, math.nan, True
    while (lacking := hits * (size - 2) - counts[1:-1].sum()) > 0:
        pixels = max(round(lacking / useful * _PIXELS_A_LIT_ONE), _FEWEST_PIXELS)
        is_scouting = is_first and pixels > _WORTH_NARROWING_PIXELS
        words = stream.capture(_FEWEST_PIXELS if is_scouting else stream.first_part(pixels))
        found = even_counts(words, stream.ramp_hz)
        if is_first:
            disorder = _disorder(words, stream.hz)
        counts, is_first = counts + found, False
        jump = max(jump, _largest_jump(words, stream.hz))
        if (useful := found[1:-1].sum() / found.sum()) < _LEAST_USEFUL_SHARE:
            return Linearity(np.zeros(size - 2))
        if is_scouting:
            useful /= _narrow(stream, found[0] / found.sum(), found[-1] / found.sum())
    return Linearity(counts[1:-1], jump, disorder, (counts[0], counts[-1]))


def longest_true_gap(stream: PixelStream, screened: Linearity) -> int:
    """The most codes in a row that are missing, and not just too narrow for a brief ramp to meet.

    It lingers around each code that `screened` lacks, until one of them still does not come.
    """
    ramp, seen = stream.ramp, screened.counts > 0
    if ramp is None or not screened.hits:
        return screened.longest_gap
    (low, high), total = ramp, screened.counts.sum() + sum(screened.beyond)
    shares = (screened.beyond[0] + screened.counts.cumsum()) / total
    pixels = round(_CLOSE_HITS * 2 * _CLOSE_SHARE * total / screened.hits * _PIXELS_A_LIT_ONE)
    while not seen.all():
        first = int(seen.argmin())
        start = min(max(float(shares[first]) - _CLOSE_SHARE, 0.0), 1 - 2 * _CLOSE_SHARE)
        stream.set_video(
            (low + start * (high - low), low + (start + 2 * _CLOSE_SHARE) * (high - low))
        )
        words = stream.capture(pixels)
        seen |= np.bincount(words.lit, minlength=words.top_code + 1)[1:-1] > 0
        if not seen[first]:
            break
    return Linearity(seen.astype(np.float64)).longest_gap


def _disorder(words: Words, hz: float) -> float:
    """Codes that change places keep their counts, and noise hides the swap in any one word.

    A decoder's line serves many codes, though. So words are grouped by their lower bits, and each
    group's mean distance from the line between its words' two neighbours is taken.
    """
    codes, columns = words.lit.astype(np.int32), 1 << len(words.pins) // 2
    before, own, after = codes[:-2], codes[1:-1], codes[2:]
    sound = words.seconds[2:] - words.seconds[:-2] < 2.5 / hz
    sound &= (own > columns) & (own < words.top_code - columns)
    groups, errors = own[sound] % columns, (own - (before + after) / 2)[sound]
    means = np.bincount(groups, errors, columns) / np.bincount(groups, minlength=columns).clip(1)
    return float(np.abs(means).max())


def _largest_jump(words: Words, hz: float) -> int:
    """A histogram cannot tell a rare wild word from a code that is a little wide."""
    neighbours = np.diff(words.seconds) < 1.5 / hz
    return int(np.abs(np.diff(words.lit.astype(np.int32)))[neighbours].max(initial=0))


def _narrow(stream: PixelStream, below: float, above: float) -> float:
    """Cut off most of the shares of a ramp that lie beyond the range. Returns the share left."""
    if stream.ramp is None:
        return 1.0
    (low, high), margin = stream.ramp, _RAMP_MARGIN * (1 - below - above)
    below, above = max(below - margin, 0.0), max(above - margin, 0.0)
    stream.set_video((low + below * (high - low), high - above * (high - low)))
    return 1 - below - above


def even_counts(words: Words, ramp_hz: float) -> Vector:
    """How often each code came, had every stretch of the ramp been seen equally often.

    Black pixels hide some stretches, and a capture ends part of the way through a period.
    """
    stretch = (words.seconds * (ramp_hz * _PHASE_BINS)).astype(np.intp) & _PHASE_BINS - 1
    seen = np.bincount(stretch, minlength=_PHASE_BINS)
    weights = seen.mean() / np.maximum(seen, 1)
    counts = np.bincount(words.lit, weights[stretch], words.top_code + 1)
    return counts.astype(np.float64, copy=False)
