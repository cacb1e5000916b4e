"""Steps that compare pictures: black and `video` pixels by turns, through the whole chain.

Black must sit clear of code 0, and `video` should reach about half of the range.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Literal

import numpy as np

from ccd_instruments import Reading
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.bench.words import Words
from ccd_station.methods import converter, dc, steps
from ccd_station.session.check import Check

_PICTURE_GAIN_CODE = 32
# At a margin the pulses' edges move, which a chip that samples slowly shows a little of.
_MARGIN_TOLERANCE = 0.01
# No datasheet limits how the gain follows the supply. This allows it about 4 %.
_SUPPLY_TOLERANCE = 0.02
# A ramp to so many times the video passes the middle of the range, and so moves the top bit.
_PAST_HALF = 1.3


def picture(dut: Dut, video: float, hz: float | None = None, black_offset: float = 0.0) -> Words:
    with dut.pixels(video, hz=hz, black_offset=black_offset, pattern="alternate") as stream:
        return stream.capture()


def _wide_picture(dut: Dut, video: float, black_offset: float) -> Words:
    """A wide sample pulse begins on the other level, so a chip that takes the wrong edge shows."""
    with dut.pixels(video, black_offset=black_offset, pattern="alternate") as stream:
        stream.widen_samples()
        return stream.capture()


def fastest_rate(dut: Dut, check: Check, video: float, easy: Words, hz: float) -> None:
    """Row `pixel_rate_max`: `hz` if the picture is the `easy` one of a lower rate, else 0."""
    if check.due("pixel_rate_max"):
        right = converter.same_picture(picture(dut, video, hz), easy)
        check("pixel_rate_max", hz if right else 0.0, "Hz")


def stray_pixels(check: Check, words: Words) -> None:
    """Row `stray_pixels`: those of a picture that are like the one before.

    A clock or a sample pulse that is missed now and then gives them, and hardly moves a mean.
    """
    gaps, bright = np.diff(words.seconds), words.lit > words.lit.mean()
    adjacent = gaps < 1.5 * np.median(gaps)
    check("stray_pixels", int((adjacent & (bright[1:] == bright[:-1])).sum()), "pixels")


def black_shift(dut: Dut, check: Check) -> None:
    """Row `black_shift`: how far white lines move black, as a clamp that outlasts its pulse does.

    Give the chip so much gain that no later clamp could make up for an earlier one.
    """
    levels = []
    for video in ("black", "white"):
        with dut.pixels(video, pattern="lines") as stream:
            levels.append(stream.capture().black_level)
    check("black_shift", levels[1] - levels[0], "LSB")


def black_offsets(dut: Dut, check: Check, video: float, easy: Words, volts: float) -> None:
    """Row `black_offset_range` (corners negative and positive): the offset, or 0 if it shows."""
    for corner, offset in (("negative", -volts), ("positive", volts)):
        if check.due("black_offset_range", corner):
            right = converter.same_picture(picture(dut, video, black_offset=offset), easy)
            check("black_offset_range", offset if right else 0.0, "V", corner=corner)


def polarities(
    dut: Dut,
    check: Check,
    video: float,
    fields: Mapping[str, tuple[int, Collection[str]]],
    black_offset: float,
) -> None:
    """Row `polarity`, a corner for each field: the picture survives inverting it and its pulses.

    `fields` gives each one's default, and its inputs. An offset puts the black clamp to work too.
    """
    usual = _wide_picture(dut, video, black_offset)
    for field, (default, pins) in fields.items():
        if check.due("polarity", field):
            dut.program(**{field: 1 - default})
            dut.drive(**{pin: not dut.idle_levels[pin] for pin in pins})
            inverted = _wide_picture(dut, video, black_offset)
            check("polarity", converter.same_picture(inverted, usual), corner=field)
            dut.program(**{field: default})
            dut.drive(**{pin: dut.idle_levels[pin] for pin in pins})


def input_levels(
    dut: Dut,
    check: Check,
    video: float,
    program: Callable[[int], object],
    stoppers: Collection[str],
    black_offset: float = 0.0,
) -> None:
    """Rows `input_low` and `input_high`: the fixture's margin if every input worked at it.

    A row's corner is empty, or names a pin with margins of its own. The picture needs each pulse,
    and the bus, since `program` writes its gain code at the margin. It should move the black level
    too, or a clamp that has gone deaf would hold the right one. Each of the `stoppers`, the other
    inputs, must spoil the picture when it leaves its idle level.
    """
    program(_PICTURE_GAIN_CODE)
    with dut.pixels(video, black_offset=black_offset, pattern="alternate") as stream:
        stream.widen_samples()
        usual = stream.capture()

        def is_usual() -> bool:
            return converter.same_picture(stream.capture(), usual, _MARGIN_TOLERANCE)

        def stops(pin: str) -> bool:
            dut.drive(**{pin: not dut.idle_levels[pin]})
            spoilt = not is_usual()
            dut.drive(**{pin: dut.idle_levels[pin]})
            return spoilt

        def working_volts(level: Literal["low", "high"], own: str, failed: float) -> float:
            program(0)
            stream.settle()
            with dut.margin(level, own) as volts:
                program(_PICTURE_GAIN_CODE)
                stopped = all(stops(pin) for pin in stoppers if own in ("", pin))
                right = stopped and is_usual()
            return volts if right else failed

        for corner in check.corners("input_low"):
            check("input_low", working_volts("low", corner, 0.0), "V", corner=corner)
        for corner in check.corners("input_high"):
            check("input_high", working_volts("high", corner, math.inf), "V", corner=corner)


def supply_ends(
    dut: Dut,
    bench: Bench,
    check: Check,
    video: float,
    program: Callable[[int], object],
    stoppers: Collection[str] = (),
    black_offset: float = 0.0,
    filtered: Collection[str] = (),
    own_rows: Mapping[str, Callable[[str], object]] | None = None,
) -> None:
    """Rows `supply_end` and `supply_end_level`, whose corners are those of part.toml.

    At each, the picture must be the nominal one, and every data bit must toggle. The rails move
    with the picture spoilt: by `program` with code 0, and by each of the `stoppers` away from its
    idle level. So a register or an input that is deaf at a corner leaves it spoilt. The black
    offset changes its sign from one corner to the next, which puts the clamps to work.

    The second row reads DC outputs; what `program` sets of them is read at the picture's code.
    The SMU first drains those that are `filtered`, whose capacitors would hide a dead pin.
    Each of the plan's `own_rows` has a function, which is called last at each of its corners.
    """
    program(_PICTURE_GAIN_CODE)
    usual = picture(dut, video)
    own_rows = own_rows or {}
    rows = ("supply_end", "supply_end_level", *own_rows)
    for corner in dict.fromkeys(corner for row in rows for corner in check.corners(row)):
        program(0)
        dut.drive(**{pin: not dut.idle_levels[pin] for pin in stoppers})
        dut.set_rails(corner)
        for pin in (pin for pin in check.pins("supply_end_level", corner) if pin in filtered):
            dc.drain(bench, pin)
        dut.drive(**{pin: dut.idle_levels[pin] for pin in stoppers})
        program(_PICTURE_GAIN_CODE)
        if check.due("supply_end", corner):
            black_offset = -black_offset
            with dut.pixels(video, black_offset=black_offset, pattern="alternate") as stream:
                right = converter.same_picture(stream.capture(), usual, _SUPPLY_TOLERANCE)
                stream.set_video((0.0, _PAST_HALF * video))
                stuck = converter.stuck_pins(stream.capture(round(stream.hz / stream.ramp_hz)))
            check("supply_end", right and not stuck, corner=corner)
        steps.pin_levels(bench, check, "supply_end_level", corner)
        for row, measure in own_rows.items():
            if check.due(row, corner):
                measure(corner)


def blanking(dut: Dut, check: Check, video: float, corner: str = "") -> None:
    """Row `blanking`: how much of the video passes while the blanking input is pulsed."""
    with dut.pixels(0.0, blank=True) as stream:
        dark = stream.capture().level
        stream.set_video(video)
        check("blanking", stream.capture().level - dark, "LSB", corner=corner)


def recovery(dut: Dut, video: float) -> Reading:
    """The share of a step from black to `video` that the chip makes in one pixel."""
    with dut.pixels(video) as stream:
        steady, width = stream.capture(), stream.sample_width
    return converter.recovery(picture(dut, video), steady, width)
