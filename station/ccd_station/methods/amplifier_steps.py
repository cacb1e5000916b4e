"""Steps for a video amplifier with an output pin, whose mean over the lines the DMM reads.

A clamp cancels video that has no black pixels, so the lines keep theirs, and are allowed for.
"""

import math
from collections.abc import Callable
from functools import partial

from ccd_instruments import Reading
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.bench.pixels import PixelStream
from ccd_station.config.timing import BLACK_PIXELS
from ccd_station.methods import dc
from ccd_station.session.check import Check

# A fine reading lasts for a cycle of the mains.
_SHORTEST_READING_S = 1 / 60
# An amplifier holds its output through less than this, so a reading of it can be brief.
_DRIVEN_OHMS = 100.0


def black_volts(dut: Dut, bench: Bench, pin: str) -> Reading:
    """An output's level with the fixture's video level `black`."""
    with dut.pixels("black"):
        return bench.measure_volts(pin)


def lit_rise(
    stream: PixelStream, bench: Bench, pin: str, black: Reading, *, settle: bool = True
) -> Reading:
    """How far above `black` an output is in the lit pixels, once the clamps have settled.

    They need not `settle` again after a setting that leaves black as it was.
    """
    if settle:
        stream.settle()
    share = stream.lit_share
    # It ends part of the way through a line, and so may hold one more black stretch, or one less.
    uneven = BLACK_PIXELS / stream.hz / _SHORTEST_READING_S * (share < 1)
    return (bench.measure_volts(pin) - black) / (share * Reading(1, uneven))


def decibels(ratio: Reading) -> Reading:
    """Not a number, which fails, unless the ratio is positive and finite."""
    if not 0 < ratio < math.inf:
        return Reading(math.nan)
    return Reading(20 * math.log10(ratio), 20 / math.log(10) * ratio.uncertainty / ratio)


def gain_db(dut: Dut, bench: Bench, pin: str, video: float) -> Reading:
    black = black_volts(dut, bench, pin)
    with dut.pixels(video, pattern="meter") as stream:
        return decibels(lit_rise(stream, bench, pin, black) / stream.video)


def gain_ends(
    dut: Dut,
    bench: Bench,
    check: Check,
    pin: str,
    program: Callable[[int], object],
    top_code: int,
    videos: tuple[float, float],
) -> None:
    """Row `gain`, corners min and max. `videos` nearly fill the range at code 0 and at the top."""
    program(0)
    black = black_volts(dut, bench, pin)
    with dut.pixels(videos[0], pattern="meter") as stream:
        least = decibels(lit_rise(stream, bench, pin, black) / stream.video)
        check("gain", least, "dB", corner="min")
        if not check.due("gain", "max"):
            return
        # The generator is coarse at so small a level, so it is used only within a ratio.
        stream.set_video(videos[1])
        faint = lit_rise(stream, bench, pin, black)
    program(top_code)
    black = black_volts(dut, bench, pin)
    with dut.pixels(videos[1], pattern="meter") as stream:
        strong = lit_rise(stream, bench, pin, black)
    check("gain", least + decibels(strong / faint), "dB", corner="max")


def slow_tails(
    dut: Dut,
    bench: Bench,
    check: Check,
    video: float,
    program: Callable[[int], object],
    code: int,
    corner: str = "",
) -> None:
    """Row `slow_tail`: the share of a step in gain that an output makes only after some ms.

    `program` takes the gain from code 0 to `code`, with which `video` must stay within the range.
    """
    with dut.pixels(video, pattern="meter"):
        for pin in check.pins("slow_tail", corner):
            read = partial(bench.measure_volts, pin, resolve=2e-3, source_ohms=_DRIVEN_OHMS)
            program(0)
            before = read()
            program(code)
            check("slow_tail", 100 * dc.late_share(bench, read, before), "%", pin, corner)


def dynamic_range(dut: Dut, bench: Bench, check: Check, video: float) -> None:
    """Row `dynamic_range`: how far each output rises from black when `video` overdrives it."""
    with dut.pixels("black"):
        blacks = {pin: bench.measure_volts(pin) for pin in check.pins("dynamic_range")}
    with dut.pixels(video, pattern="meter") as stream:
        for pin, black in blacks.items():
            check("dynamic_range", lit_rise(stream, bench, pin, black), "V", pin)
