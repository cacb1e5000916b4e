"""Measurements on an ADC's words. They take the stream that `dut.pixels` yields, or its words."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ccd_instruments import Reading
from ccd_station.bench.pixels import PixelStream
from ccd_station.bench.words import Words
from ccd_station.config.timing import LINE_PIXELS
from ccd_station.methods.histogram import Linearity, linearity
from ccd_station.methods.output_edges import OutputTiming, output_timing

__all__ = [
    "Gains",
    "Linearity",
    "OutputTiming",
    "bridged_pins",
    "full_scale_volts",
    "gains",
    "largest_video",
    "linearity",
    "output_timing",
    "own_noise",
    "recovery",
    "same_picture",
    "stuck_pins",
]

# The video is raised when the signal has fallen below the first share of the range, to the second.
_LOW_SHARE, _GOOD_SHARE = 0.5, 0.8
_MOST_HALVINGS = 3
# The INL allowed for in a ratio of two levels: this share of the range, or this many LSB.
_BOW, _BOW_LSB = 1e-3, 2
_DECIBELS_A_NEPER = 20 / math.log(10)


def stuck_pins(words: Words) -> list[str]:
    """The outputs that never changed. Give it a ramp through the whole range."""
    moved = int(np.bitwise_or.reduce(words.lit ^ words.lit[0]))
    return [pin for bit, pin in enumerate(words.pins) if not moved >> bit & 1]


def bridged_pins(words: Words) -> list[str]:
    """The outputs that changed, but never differed from some other one."""
    codes, stuck = np.unique(words.lit), stuck_pins(words)
    bits = codes >> np.arange(len(words.pins))[:, None] & 1
    twins = (bits[:, None] == bits).all(axis=2).sum(axis=1) > 1
    return [pin for pin, twin in zip(words.pins, twins, strict=True) if twin and pin not in stuck]


def same_picture(words: Words, reference: Words, tolerance: float = 0.0025) -> bool:
    """Whether alternating pixels came out as in a reference, within a share of the range.

    False too if the reference is no clean picture, so that a dead chip cannot agree with itself.
    """
    found, wanted = (
        np.concatenate(
            (np.percentile(w.lit, (5, 25, 45, 55, 75, 95)), np.percentile(w.black, (10, 50, 90)))
        )
        for w in (words, reference)
    )
    allowed = tolerance * reference.top_code
    darkest, _, dark, bright, _, brightest = wanted[:6]
    clean = max(dark - darkest, brightest - bright) <= 2 * allowed + 1 and not reference.clipped
    return bool(
        clean
        and bright - dark > max(0.05 * reference.top_code, 10 * allowed)
        and np.abs(found - wanted).max() <= allowed
    )


def recovery(alternating: Words, steady: Words, width: Reading | None = None) -> Reading:
    """The share of a step from black that is done in one pixel, for first-order settling.

    With the stream's `sample_width`, its uncertainty is counted too.
    """
    if alternating.clipped:
        return Reading(math.nan)
    share = alternating.swing / steady.signal
    done = 2 - 2 / (1 + share) + Reading(0, _BOW / 4)
    if width is None or not 0 < (left := 1 - float(done)) < 1:
        return done
    return done + Reading(0, left * math.log(left) * width.uncertainty / float(width))


def own_noise(stream: PixelStream, lsb_per_volt: Reading) -> Reading:
    """The RMS noise in LSB, less the chopper's, which may be anything up to its budget."""
    total = stream.capture(2 * LINE_PIXELS).noise
    most = (stream.timing.noise_volts * float(lsb_per_volt + lsb_per_volt.uncertainty)) ** 2
    if not most or not math.isfinite(total):
        return total
    least = math.sqrt(max(float(total) ** 2 - most, 0))
    return Reading((float(total) + least) / 2, total.uncertainty + (float(total) - least) / 2)


def full_scale_volts(stream: PixelStream) -> Reading:
    """The video that would span the whole range, from the present level's signal."""
    words = stream.capture()
    return stream.video / words.signal * words.top_code


def largest_video(stream: PixelStream, overdrive: float, video: Reading | None = None) -> Reading:
    """How much of `overdrive` volts gets through, by the sensitivity at the present level.

    All of it is taken to, if it reaches the ADC's last code: no word could show more. `video` is
    the present level as a meter reads it, which is far surer than the generator's own.
    """
    signal = stream.capture().signal
    volts_a_code = (stream.video if video is None else video) / signal
    stream.set_video(overdrive)
    words = stream.capture()
    if math.isfinite(volts_a_code) and words.level > words.top_code - 1:
        return stream.video
    largest = words.level - words.black_level
    return largest * volts_a_code * Reading(1, _bow_share(largest, signal, words.top_code))


@dataclass(frozen=True)
class Gains:
    """`hops[n]` is the gain in dB from `codes[n]` to the next, at one unchanged video level."""

    codes: list[int]
    hops: list[Reading]
    # What the converter's bow may add to each hop. These have one sign, so they add up whole.
    _bows: list[float] = field(default_factory=list)

    def between(self, low: int, high: int) -> Reading:
        """How many dB the gain rises from one of the codes to a later one."""
        hops = slice(self.codes.index(low), self.codes.index(high))
        return sum(self.hops[hops], Reading(0, sum(self._bows[hops])))

    def ratio(self, low: int, high: int) -> Reading:
        """The same as a factor."""
        decibels = self.between(low, high)
        factor = 10 ** (decibels / 20)
        return Reading(factor, factor * decibels.uncertainty / _DECIBELS_A_NEPER)


def gains(
    stream: PixelStream, codes: Iterable[int], program: Callable[[int], object], most_video: float
) -> Gains:
    """Compare the black-corrected signal at each gain code with that at the next.

    The stream's level should nearly fill the range at the highest code; it is lowered for a chip
    whose gain is higher than that. It is raised as the gain falls, up to `most_video`, but never
    within a ratio, so the generator's error cancels.
    """
    rising, signals = sorted(set(codes)), []
    program(rising[-1])
    above = stream.capture()
    for _ in range(_MOST_HALVINGS):
        if above.clipped:
            stream.set_video(float(stream.video) / 2)
            above = stream.capture()
    for _, code in itertools.pairwise(reversed(rising)):
        share = above.signal / above.top_code
        if 0 < share < _LOW_SHARE and stream.video < most_video:
            # The generator's offset may be a good part of a small level, which is so kept low.
            most_now = (stream.video - stream.video.uncertainty) * _GOOD_SHARE / share
            stream.set_video(min(max(float(most_now), float(stream.video)), most_video))
            above = stream.capture()
        program(code)
        below = stream.capture()
        signals.append((below.signal, above.signal))
        above = below
    return gains_between(rising, signals[::-1], above.top_code)


def gains_between(
    codes: list[int], signals: Sequence[tuple[Reading, Reading]], top_code: int
) -> Gains:
    """From the signals at each code and at the next, where each pair had one video level."""
    hops = [_decibels(above, below) for below, above in signals]
    return Gains(codes, hops, [_DECIBELS_A_NEPER * _bow_share(*pair, top_code) for pair in signals])


def _decibels(above: Reading, below: Reading) -> Reading:
    ratio = above / below
    if not 0 < ratio < math.inf or below <= 0:
        return Reading(math.nan)
    return Reading(20 * math.log10(ratio), _DECIBELS_A_NEPER * ratio.uncertainty / ratio)


def _bow_share(one: Reading, other: Reading, top_code: int) -> float:
    """How far the converter's bow may move the ratio of two signals."""
    return 4 * max(_BOW, _BOW_LSB / top_code) * abs(float(one - other)) / top_code
