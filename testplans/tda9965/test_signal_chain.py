"""The TDA9965's signal chain: PGAOUT on the DMM, and its words on the scope."""

import math
from itertools import pairwise

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import (
    amplifier_steps,
    converter,
    converter_steps,
    every_code,
    picture_steps,
)

pytestmark = pytest.mark.needs("generator")
dmm, scope = pytest.mark.needs("dmm", "switch"), pytest.mark.needs("scope")

# Video at the least gain: half of the range, and most of it.
HALF_SCALE, BRIGHT = 1.0, 1.6
# If CLPOB is stuck active on this picture, the ADC's clamp cannot hide that.
UNCLAMPABLE = 1.35
# At this gain, 18 dB, the ADC's clamp cannot make up for an error of the first one.
BEYOND_ADC_CLAMP = 384
# At ADCIN, from the fixture's 1.3 V: beyond both ends of the range.
RAMP = (-0.05, 2.65)
# Black sits this many codes up, where its noise is clear of code 0 at any gain.
BLACK = 256
# Each polarity bit, its default, and the inputs that it is for.
POLARITIES = {
    "sample_low": (0, ("SHP", "SHD")),
    "clamps_high": (1, ("CLPOB", "CLPADC")),
    "clk_rising": (1, ("CLKADC",)),
}


@dmm
def test_gain_ends(dut: Dut, bench: Bench, check: Check) -> None:
    amplifier_steps.gain_ends(
        dut, bench, check, "PGAOUT", lambda code: dut.program(gain_code=code), 1023, (BRIGHT, 0.02)
    )


@dmm
def test_slow_tails(dut: Dut, bench: Bench, check: Check) -> None:
    """Analog outputs settle at once."""
    amplifier_steps.slow_tails(
        dut, bench, check, 0.4, lambda code: dut.program(gain_code=code), 128
    )


@dmm
def test_dynamic_range(dut: Dut, bench: Bench, check: Check) -> None:
    dut.program(gain_code=128)
    amplifier_steps.dynamic_range(dut, bench, check, BRIGHT)


@scope
def test_output_bits(dut: Dut, bench: Bench, check: Check) -> None:
    """Each data bit toggles by itself."""
    brisk = converter_steps.BRISK_RAMP_PIXELS
    with bench.relays(link=False), dut.pixels(RAMP, direct=True, ramp_pixels=brisk) as stream:
        converter_steps.output_bits(stream, check)


@scope
def test_pixel_rate_and_black_offset(dut: Dut, check: Check) -> None:
    """Pixel rate and black offset."""
    dut.program(clamp_code=BLACK)
    easy = picture_steps.picture(dut, HALF_SCALE, 15e6)
    picture_steps.stray_pixels(check, easy)
    picture_steps.fastest_rate(dut, check, HALF_SCALE, easy, 30e6)
    picture_steps.black_offsets(dut, check, HALF_SCALE, easy, 0.2)


@scope
def test_black_shift(dut: Dut, check: Check) -> None:
    """Black holds behind white lines."""
    dut.program(clamp_code=BLACK, gain_code=BEYOND_ADC_CLAMP)
    picture_steps.black_shift(dut, check)


@scope
def test_polarities(dut: Dut, check: Check) -> None:
    """Pulse polarities."""
    dut.program(clamp_code=BLACK)
    picture_steps.polarities(dut, check, HALF_SCALE, POLARITIES, black_offset=0.2)


def settling_seconds(recovery: Reading, sample_s: Reading) -> Reading:
    """The sample width in which a single pole that makes this share of a step would make 99 %."""
    if not 0 < recovery < 1:
        return Reading(math.nan)
    time_constants = -math.log(1 - recovery)
    uncertainty = recovery.uncertainty / (1 - float(recovery))
    return sample_s * math.log(100) / Reading(time_constants, uncertainty)


@scope
def test_cutoff(dut: Dut, check: Check) -> None:
    """Track-and-hold speed against the cut-off code."""
    dut.program(clamp_code=BLACK)
    with dut.pixels(HALF_SCALE) as stream:
        steady = stream.capture()
    with dut.pixels(HALF_SCALE, pattern="alternate") as stream:
        width = stream.sample_width
        check("cds_recovery", 100 * converter.recovery(stream.capture(), steady, width), "%")
    due = [code for code in range(1, 16) if check.due("cutoff_settling", f"code{code}")]
    if not (codes := list(range(1, 16)) if check.due("cutoff_step") else due):
        return
    shares = every_code.recoveries(dut, lambda n: dut.program(cutoff_code=n), codes, HALF_SCALE)
    for code in due:
        settling = settling_seconds(shares[codes.index(code)], width)
        check("cutoff_settling", settling, "s", corner=f"code{code}")
    if check.due("cutoff_step"):
        # The pulses' width is the same at each code, so its error is none in a step.
        widths = [settling_seconds(each, Reading(width)) for each in shares]
        steps = [wider - narrower for narrower, wider in pairwise(widths)]
        every_code.judge_steps(check, "cutoff_step", "Cut-off steps", steps, "s", first_code=1)


@scope
def test_input_levels(dut: Dut, check: Check) -> None:
    """Every logic input works at VIL and at VIH."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=BLACK if code else 0)

    picture_steps.input_levels(dut, check, HALF_SCALE, program, ("REGEN", "STDBY"))


@scope
def test_every_gain_code(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    every_code.gain(
        dut, check, lambda code: dut.program(gain_code=code), (767, 1023), (0.02, BRIGHT), 256
    )


@scope
def test_full_scale(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    with dut.pixels(HALF_SCALE) as stream:
        check("full_scale", converter.full_scale_volts(stream), "V")


@scope
def test_black_clamp(dut: Dut, check: Check) -> None:
    """Black level against the clamp code."""
    with dut.pixels("black") as stream:

        def black_at(code: int) -> Reading:
            dut.program(clamp_code=code)
            # The heavier a bit, the wider its window, and the fewer pixels it needs.
            return stream.capture(1200 if code > 1023 - 64 else 512).level

        # Down from the top, since near code 0 the end of the range would bend each mean.
        top = black_at(1023)
        check("clamp_level", top, "LSB")
        for bit in range(10):
            if check.due("clamp_bit_weight", corner := f"bit{bit}"):
                check("clamp_bit_weight", top - black_at(1023 - 2**bit), "LSB", corner=corner)


@scope
def test_noise(dut: Dut, check: Check) -> None:
    def lsb_per_volt(code: int) -> Reading:
        return 4095 / 2.0 * math.pow(10, 36 * code / 767 / 20) * Reading(1, 0.25)

    dut.program(clamp_code=BLACK)
    codes = {"code0": 0, "code639": 639}
    with dut.pixels("black") as stream:
        converter_steps.noise(
            stream, check, lambda code: dut.program(gain_code=code), codes, lsb_per_volt
        )


@scope
def test_output_timing(dut: Dut, bench: Bench, check: Check) -> None:
    """Output delay and hold time."""
    with bench.relays(link=False):
        converter_steps.output_timing(dut, check, RAMP, direct=True)


@pytest.mark.needs("dmm", "switch", "smu")
@scope
def test_supply_ends(dut: Dut, bench: Bench, check: Check) -> None:
    """Ends of the supply range."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=BLACK if code else 0)
        dut.program(cutoff_code=0 if code else 15, clamps_high=int(code > 0))

    def clamps_follow(corner: str) -> None:
        """A clamp that has stopped holds the right level, until both are asked for another."""
        dut.program(clamp_code=2 * BLACK, gain_code=BEYOND_ADC_CLAMP)
        with dut.pixels("black", black_offset=0.2 if corner == "least" else -0.2) as stream:
            check("supply_end_black", stream.capture(512).level, "LSB", corner=corner)

    stoppers = ("STDBY", "REGEN", "CLPOB", "CLPADC")
    own_rows = {"supply_end_black": clamps_follow}
    picture_steps.supply_ends(
        dut, bench, check, UNCLAMPABLE, program, stoppers, 0.2, ("DEC", "REF32"), own_rows
    )


@scope
def test_code_screen(dut: Dut, bench: Bench, check: Check) -> None:
    """Screen for missing codes."""
    with bench.relays(link=False), dut.pixels(RAMP, direct=True) as stream:
        converter_steps.code_screen(stream, check)
        converter_steps.wrong_words(stream, check, RAMP)


@scope
def test_every_clamp_code(dut: Dut, check: Check) -> None:
    every_code.black_level(dut, check, lambda code: dut.program(clamp_code=code), 1023, 0.25)


@scope
def test_linearity(dut: Dut, bench: Bench, check: Check) -> None:
    with bench.relays(link=False), dut.pixels(RAMP, direct=True) as stream:
        converter_steps.linearity(stream, check)
