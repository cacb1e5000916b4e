"""Steps that visit every code of a gain stage or a black level, many codes to a capture."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from statistics import NormalDist, fmean

from ccd_instruments import Reading
from ccd_station.bench.dut import Dut
from ccd_station.bench.words import Words
from ccd_station.methods import converter
from ccd_station.methods.amplifier_steps import decibels
from ccd_station.methods.converter_steps import judge_gains
from ccd_station.session.check import Check

Program = Callable[[int], object]

# Slow enough for any output to settle in half a pixel, and out of step with a scope's sampling.
_PIXEL_HZ = 2.3618e6
_SCREEN_PIXELS, _WEIGHING_PIXELS, _MOST_PIXELS = 88, 128, 16_000
_LEVEL_DWELL_S, _LEVEL_PIXELS, _LEVELS_A_CAPTURE = 0.8e-3, 24, 1024
# A slow clamp falls behind a gain that moves any faster, and black may then reach code 0.
_GAIN_DWELL_S = 0.5e-3
# With no screen due, the gain still moves in small steps, so that the clamps can follow it.
_STRIDE = 16
# The share of the range that the signal is brought to, at the top of each capture's codes.
_FILL, _MOST_HALVINGS = 0.85, 3
# With black under it, the signal may reach this share, which leaves room for its noise.
_BRIGHTEST = 0.94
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
    tops = range(top_code, 0, -codes_a_capture)
    runs = [range(top, max(top - codes_a_capture, 0) - 1, -1) for top in tops]
    return _steps_of(_sweep_gain(dut, program, runs, videos, resolve_db, _GAIN_DWELL_S))


def gain(
    dut: Dut,
    check: Check,
    program: Program,
    top_codes: tuple[int, int],
    videos: tuple[float, float],
    codes_a_capture: int,
) -> None:
    """Rows `gain_range`, `_bit_weight`, `_screen`, `_pattern` and `_plateau`, from one pass.

    `top_codes` are the last code that raises the gain, and the last that the field can hold. The
    lowest codes, where the light bits are weighed, get a capture in which they fill the range.
    Codes come as fast as USB allows, so the clamps' time constant should be under a millisecond.
    """
    rising, last = top_codes
    tops = {*range(last, 0, -codes_a_capture), min(max(codes_a_capture // 6, 1), last)}
    weights = (2**bit for bit in range(rising.bit_length()))
    codes = sorted({0, *weights, *(top for top in tops if top < rising), rising})
    screens = ["gain_screen", "gain_pattern", *["gain_plateau"] * (rising < last)]
    is_screened = any(map(check.due, screens))
    visited = {*range(0, last, 1 if is_screened else _STRIDE), *codes, *tops}
    runs = [
        sorted((code for code in visited if low <= code <= high), reverse=True)
        for high, low in pairwise(sorted({0, *tops}, reverse=True))
    ]
    sweep = _sweep_gain(dut, program, runs, videos, last_pixels=_WEIGHING_PIXELS)
    pairs = [
        next((_signal(each[low]), _signal(each[high])) for each in sweep if {low, high} <= {*each})
        for low, high in pairwise(codes)
    ]
    judge_gains(check, converter.gains_between(codes, pairs, sweep[0][last].top_code))
    if is_screened:
        steps = _steps_of(sweep)
        judge_steps(check, "gain_screen", "Gain steps", steps[:rising], "dB")
        judge_pattern(check, "gain_pattern", steps[:rising])
        if rising < last:
            judge_plateau(check, "gain_plateau", steps[rising:], "dB")


def level_steps(
    dut: Dut,
    program: Program,
    top_code: int,
    video: float,
    dwell_s: float = _LEVEL_DWELL_S,
    pixels: int = _LEVEL_PIXELS,
) -> list[Reading]:
    """How many LSB the picture rises from each code of a black level to the next, from code 0.

    `video` lifts the pixels that are read clear of code 0. A clamp loop that is slower than
    `dwell_s` spreads an odd step over the next few, and so shows only a part of it.
    """
    steps: list[Reading] = []
    program(0)
    with dut.pixels(video, hz=_PIXEL_HZ) as stream:
        stream.widen_samples()
        for first in range(0, top_code, _LEVELS_A_CAPTURE):
            codes = range(first, min(first + _LEVELS_A_CAPTURE, top_code) + 1)
            levels = [words.level for words in stream.step_through(codes, program, pixels, dwell_s)]
            # Outputs that stand still show no picture.
            uneven = _UNEVEN if min(levels) < max(levels) else Reading(math.nan)
            steps += [above - below + uneven for below, above in pairwise(levels)]
    return steps


def black_level(
    dut: Dut,
    check: Check,
    program: Program,
    top_code: int,
    video: float,
    dwell_s: float = _LEVEL_DWELL_S,
    pixels: int = _LEVEL_PIXELS,
) -> None:
    """Rows `clamp_step` and `clamp_pattern`, from `level_steps`."""
    steps = level_steps(dut, program, top_code, video, dwell_s, pixels)
    judge_steps(check, "clamp_step", "Black level steps", steps, "LSB")
    judge_pattern(check, "clamp_pattern", steps)


def recoveries(dut: Dut, program: Program, codes: Sequence[int], video: float) -> list[Reading]:
    """At each code, the share of a step from black to `video` that one sample pulse makes."""
    with dut.pixels(video, hz=_PIXEL_HZ) as stream:
        steady = stream.capture()
    with dut.pixels(video, hz=_PIXEL_HZ, pattern="alternate") as stream:
        found = stream.step_through(codes, program, _SCREEN_PIXELS)
    return [converter.recovery(words, steady) for words in found]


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


def judge_pattern(check: Check, name: str, steps: Sequence[Reading]) -> None:
    """Row `name`: how far, in steps, those into codes with the same lower bits are from the rest.

    A decoder's faulty line spoils all of them alike, so their mean shows what noise hides in one.
    """
    columns = 1 << (len(steps).bit_length() + 1) // 2
    usual = fmean(steps)
    worst = max(abs(fmean(steps[first::columns]) - usual) for first in range(columns))
    check(name, worst / usual if usual > 0 else math.nan, "")


def _sweep_gain(
    dut: Dut,
    program: Program,
    runs: Sequence[Sequence[int]],
    videos: tuple[float, float],
    resolve_db: float | None = None,
    dwell_s: float = 0.0,
    last_pixels: int = 0,
) -> list[dict[int, Words]]:
    """The words at each code, from a capture for each run. A run begins where the last ended."""
    sweep = []
    program(runs[0][0])
    # Every other pixel is black, so each step brings its own black level.
    with dut.pixels(videos[0], hz=_PIXEL_HZ, pattern="alternate") as stream:
        stream.widen_samples()
        top = stream.capture()
        for _ in range(_MOST_HALVINGS):
            if top.clipped:
                stream.set_video(float(stream.video) / 2)
                top = stream.capture()
        for codes in runs:
            if _signal(top) > 0:
                stream.set_video(min(_filling(stream.video, top), videos[1]))
            pixels = max(_pixels_for(top, resolve_db), 0 if codes[-1] else last_pixels)
            found = stream.step_through(codes, program, pixels, dwell_s)
            sweep.append(dict(zip(codes, found, strict=True)))
            top = sweep[-1][codes[-1]]
    return sweep


def _filling(video: Reading, seen: Words) -> float:
    """The video with which these words would nearly fill the range, and stay clear of its end."""
    share, bright = float(seen.swing) / seen.top_code, float(seen.bright_level) / seen.top_code
    factor = min(_FILL, _BRIGHTEST - (bright - share)) / share
    # The generator's offset may be a good part of a small level, so take its worst.
    volts, offset = float(video), video.uncertainty
    if factor >= 1:
        return (volts - offset) * factor + offset
    return volts if bright <= _BRIGHTEST else volts * factor


def _steps_of(sweep: list[dict[int, Words]]) -> list[Reading]:
    pairs = (pair for each in sweep for pair in pairwise(map(_signal, each.values())))
    return [decibels((above + _UNEVEN) / below) for above, below in pairs][::-1]


def _signal(words: Words) -> Reading:
    return Reading(math.nan) if words.clipped else words.swing


def _pixels_for(words: Words, resolve_db: float | None) -> int:
    """From the noise of a capture at the same gain. A step is the ratio of two differences."""
    if resolve_db is None or not (signal := _signal(words)) > 0:
        return _SCREEN_PIXELS
    spread = float(words.lit[words.lit > words.lit.mean()].std()) / float(signal)
    wanted = 2 * (4 * spread * 20 / math.log(10) / resolve_db) ** 2
    return min(max(round(wanted), _SCREEN_PIXELS), _MOST_PIXELS)
