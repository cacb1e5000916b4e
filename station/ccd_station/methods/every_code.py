"""Steps that visit every code of a gain stage or a black level, many codes to a capture."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from statistics import NormalDist

from ccd_instruments import Reading
from ccd_station.bench.dut import Dut
from ccd_station.bench.pixels import PixelStream
from ccd_station.bench.words import Words
from ccd_station.methods.amplifier_steps import decibels
from ccd_station.session.check import Check

Program = Callable[[int], object]

# Slow enough for any output to settle in half a pixel, and out of step with a scope's sampling.
_PIXEL_HZ = 2.3618e6
_SCREEN_PIXELS, _MOST_PIXELS, _LEVELS_A_CAPTURE = 96, 18_000, 512
# The share of the range that the signal is brought to, at the top of each capture's codes.
_FILL, _MOST_HALVINGS = 0.8, 3
# The converter's uneven codes may add 0.7 LSB to a step. This is half, since `judge_steps` about
# doubles an uncertainty.
_UNEVEN = Reading(0, 0.35)


def gain_steps(
    dut: Dut,
    program: Program,
    top_code: int,
    videos: tuple[float, float],
    codes_a_capture: int,
    resolve_db: float | None = None,
) -> list[Reading]:
    """The gain in dB from each code to the next, from code 0.

    `videos` nearly fill the range at the top code and at code 0, and a capture's codes should span
    12 dB or less. It takes enough pixels for the noise in each step to be within `resolve_db`, or
    without that only enough for a screen.
    """
    steps: list[Reading] = []
    program(top_code)
    with _alternating(dut, videos[0]) as stream:
        top = stream.capture()
        for _ in range(_MOST_HALVINGS):
            if top.clipped:
                stream.set_video(float(stream.video) / 2)
                top = stream.capture()
        for first in range(top_code, 0, -codes_a_capture):
            codes = range(first, max(first - codes_a_capture, 0) - 1, -1)
            if (share := _signal(top) / top.top_code) > 0:
                # The generator's offset may be a good part of a small level, which is so kept low.
                filling = (stream.video - stream.video.uncertainty) * _FILL / share
                stream.set_video(min(max(float(filling), float(stream.video)), videos[1]))
            pixels = _pixels_for(top, resolve_db)
            found = stream.step_through(codes, program, pixels)
            signals = [_signal(words) for words in found]
            steps += [_gain_step(above, below) for above, below in pairwise(signals)]
            top = found[-1]
    return steps[::-1]


def level_steps(
    dut: Dut, program: Program, top_code: int, video: float, dwell_s: float = 0.0, pixels: int = 48
) -> list[Reading]:
    """How many LSB the picture rises from each code of a black level to the next, from code 0.

    `video` lifts the pixels that are read clear of code 0. A clamp loop that is slower than
    `dwell_s` spreads an odd step over the next few, and so shows only a part of it.
    """
    steps: list[Reading] = []
    program(0)
    with _alternating(dut, video) as stream:
        for first in range(0, top_code, _LEVELS_A_CAPTURE):
            codes = range(first, min(first + _LEVELS_A_CAPTURE, top_code) + 1)
            found = stream.step_through(codes, program, pixels, dwell_s)
            levels = [words.bright_level for words in found]
            steps += [above - below + _UNEVEN for below, above in pairwise(levels)]
    return steps


def judge_plateau(check: Check, name: str, steps: Sequence[Reading], unit: str) -> None:
    """Row `name`: how far any of some codes that should all act alike is from the first."""
    levels = list(accumulate(map(float, steps)))
    # Neighbouring steps share a reading, so their errors do not add up.
    uncertainty = 2 * max(step.uncertainty for step in steps)
    furthest = math.nan if math.isnan(levels[-1]) else max(map(abs, levels))
    check(name, Reading(furthest, uncertainty), unit)


def judge_steps(
    check: Check, name: str, title: str, steps: Sequence[Reading], unit: str, first_code: int = 0
) -> None:
    """Row `name`, corners smallest and largest, and a plot of every step."""
    curve = {"Step": (range(first_code + 1, first_code + len(steps) + 1), steps)}
    check.plot(title, curve, x=("To code", ""), y=("Step", unit))
    # The extreme of many readings strays further than the two sigmas of a single one.
    widening = -NormalDist().inv_cdf(0.025 / len(steps)) / 2
    sound = not any(map(math.isnan, steps))
    for corner, step in (("smallest", min(steps)), ("largest", max(steps))):
        extreme = Reading(step if sound else math.nan, step.uncertainty * widening)
        check(name, extreme, unit, corner=corner)


@contextmanager
def _alternating(dut: Dut, video: float) -> Iterator[PixelStream]:
    """Every other pixel is black, so each step brings its own black level."""
    with dut.pixels(video, hz=_PIXEL_HZ, pattern="alternate") as stream:
        stream.widen_samples()
        yield stream


def _signal(words: Words) -> Reading:
    return Reading(math.nan) if words.clipped else words.swing


def _gain_step(above: Reading, below: Reading) -> Reading:
    return decibels((above + _UNEVEN) / below)


def _pixels_for(words: Words, resolve_db: float | None) -> int:
    """From the noise of a capture at the same gain. A step is the ratio of two differences."""
    if resolve_db is None or not (signal := _signal(words)) > 0:
        return _SCREEN_PIXELS
    spread = float(words.lit[words.lit > words.lit.mean()].std()) / float(signal)
    wanted = 2 * (4 * spread * 20 / math.log(10) / resolve_db) ** 2
    return min(max(round(wanted), _SCREEN_PIXELS), _MOST_PIXELS)
