"""Whole steps for a plan with an ADC. Each measures what the table says is due."""

import math
from collections.abc import Callable, Mapping

from ccd_instruments import Reading
from ccd_station.bench.dut import Dut
from ccd_station.bench.pixels import PixelStream
from ccd_station.config.timing import BLACK_PIXELS, LINE_PIXELS
from ccd_station.methods import converter
from ccd_station.methods.histogram import longest_true_gap
from ccd_station.methods.output_edges import Calibrations
from ccd_station.session.check import Check

# For `output_bits`. It crosses the whole range twice in half a line.
BRISK_RAMP_PIXELS = 433.7
# Slow enough for any delay to end within a period, and out of step with the scope's sampling.
_TIMING_HZ = 7.3e6
# Short, so that one capture at the scope's full rate sees every bit toggle many times.
_TIMING_RAMP_PIXELS = 61.8
# With this many hits, few codes but the narrow ones need a closer look.
_SCREEN_HITS = 12
# At both ends together, an output that is wrong once in 10,000 words is found 99 times in 100.
_OVERDRIVEN_PIXELS = 26_000


def output_bits(stream: PixelStream, check: Check) -> None:
    """Rows `bit_toggles` and `bit_independent`, on a ramp that passes both ends of the range."""
    words = stream.capture(max(round(stream.hz / stream.ramp_hz), LINE_PIXELS // 2) + BLACK_PIXELS)
    stuck, bridged = converter.stuck_pins(words), converter.bridged_pins(words)
    for pin in check.pins("bit_toggles"):
        check("bit_toggles", pin not in stuck, pin=pin)
    for pin in check.pins("bit_independent"):
        check("bit_independent", pin not in bridged, pin=pin)


def linearity(stream: PixelStream, check: Check, hits: float = 400) -> None:
    """Rows `dnl` (corners narrowest and widest), `inl` and `missing_codes`, and their plots."""
    found = converter.linearity(stream, hits)
    for title, errors in (("DNL", found.dnl), ("INL", found.inl)):
        heading = f"{title}, from {found.hits:.0f} hits a code"
        check.plot(heading, {title: (found.codes, errors)}, x=("Code", ""), y=(title, "LSB"))
    check("dnl", found.narrowest, "LSB", corner="narrowest")
    check("dnl", found.widest, "LSB", corner="widest")
    check("missing_codes", len(found.missing), "codes")
    check("inl", found.worst_inl, "LSB")


def code_screen(stream: PixelStream, check: Check) -> None:
    """Rows `code_gap`, `codes_unseen`, `code_jump`, `code_order` and `inl_screen`.

    A brief ramp may miss a narrow code by chance, so it then narrows around that code.
    """
    found = converter.linearity(stream, _SCREEN_HITS)
    check("code_gap", longest_true_gap(stream, found), "codes")
    check("codes_unseen", 100 * float((found.counts == 0).mean()), "%")
    check("code_jump", found.largest_jump, "codes")
    check("code_order", found.disorder, "codes")
    check("inl_screen", found.worst_inl, "LSB")


def wrong_words(stream: PixelStream, check: Check, beyond: tuple[float, float]) -> None:
    """Row `wrong_words`, corners low and high: those that differ from an end code.

    `beyond` are two levels of video past the ends of the range. No noise reaches the words there,
    so one wrong bit shows, however light it is.
    """
    for corner in check.corners("wrong_words"):
        stream.set_video(beyond[corner == "high"])
        words = stream.capture(_OVERDRIVEN_PIXELS)
        wrong = int((words.lit != words.top_code * (corner == "high")).sum())
        check("wrong_words", wrong, "pixels", corner=corner)


def gain(
    stream: PixelStream,
    check: Check,
    program: Callable[[int], object],
    top_code: int,
    most_video: float,
) -> converter.Gains:
    """Rows `gain_range` and `gain_bit_weight` (corners bit0, ...), and the gain curve.

    It measures either side of each bit's carry, where a binary-weighted stage has its odd steps.
    """
    weights = [2**bit for bit in range(top_code.bit_length())]
    codes = [*weights, *(weight - 1 for weight in weights), top_code]
    gains = converter.gains(stream, codes, program, most_video)
    judge_gains(check, gains)
    return gains


def judge_gains(check: Check, gains: converter.Gains) -> None:
    """Those rows and that curve, from gains that were measured at each bit's code."""
    top_code = gains.codes[-1]
    curve = (gains.codes, [gains.between(0, code) for code in gains.codes])
    check.plot("Gain", {"Gain": curve}, x=("Gain code", ""), y=("Gain above code 0", "dB"))
    check("gain_range", gains.between(0, top_code), "dB")
    for bit in range(top_code.bit_length()):
        check("gain_bit_weight", gains.between(0, 2**bit), "dB", corner=f"bit{bit}")


def gain_steps(check: Check, gains: converter.Gains) -> None:
    """Row `gain_step` (corners smallest and largest), over the neighbouring codes measured."""
    steps = [gains.between(code, code + 1) for code in gains.codes if code + 1 in gains.codes]
    if any(map(math.isnan, steps)):
        steps = [Reading(math.nan)]
    check("gain_step", min(steps), "dB", corner="smallest")
    check("gain_step", max(steps), "dB", corner="largest")


def noise(
    stream: PixelStream,
    check: Check,
    program: Callable[[int], object],
    codes: Mapping[str, int],
    lsb_per_volt: Callable[[int], Reading] | None = None,
) -> None:
    """Row `noise`, at the gain code of each corner. The input is quiet, and within the range.

    With the chain's sensitivity at each code, the chopper's own noise is taken off.
    """
    for corner, code in codes.items():
        if check.due("noise", corner):
            program(code)
            sensitivity = lsb_per_volt(code) if lsb_per_volt else Reading(0)
            check("noise", converter.own_noise(stream, sensitivity), "LSB", corner=corner)


def hold_word(dut: Dut, video: str | float) -> None:
    """Leave the data outputs standing at the word for some video, for a meter to read.

    Running outputs would not do: a clamp needs black pixels, and a meter averages them in.
    """
    with dut.pixels(video, pattern="meter") as stream:
        stream.stop()


def output_timing(
    dut: Dut, check: Check, ramp: tuple[float, float], *, direct: bool = False
) -> None:
    """Rows `output_hold` and `output_delay`, whose corners are those of part.toml.

    The ramp must cover most of the range at each corner, so that every bit toggles. Corners go in
    the order of the hold rows, so list them to spare the rails a journey.
    """
    known: Calibrations = {}
    for corner in dict.fromkeys(check.corners("output_hold") + check.corners("output_delay")):
        dut.set_rails(corner or None)
        with dut.pixels(
            ramp, hz=_TIMING_HZ, pattern="alternate", direct=direct, ramp_pixels=_TIMING_RAMP_PIXELS
        ) as stream:
            timing = converter.output_timing(stream, known=known)
        for pin in check.pins("output_delay", corner):
            check("output_delay", timing[pin].delay, "s", pin, corner)
        for pin in check.pins("output_hold", corner):
            check("output_hold", timing[pin].hold, "s", pin, corner)
