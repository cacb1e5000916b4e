"""The TDA9962's signal chain: pixels go in at IN, and the scope reads the words that come out."""

import math

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import converter, converter_steps, every_code, picture_steps

pytestmark = pytest.mark.needs("scope", "generator")

# About half of the range at the least gain.
HALF_SCALE = 0.4
# The input is only sure to take 800 mV, and the range may be wider than that at the least gain. So
# a ramp gets a gain code with which it passes both ends of the range within those 800 mV.
RAMP, RAMP_GAIN = (-0.04, 0.79), 16
# At 2.7 V the input takes less still.
SMALL_RAMP, SMALL_RAMP_GAIN = (-0.02, 0.49), 64
# Black sits this many codes up, where its noise is clear of code 0; at the greatest gain, higher.
BLACK, HIGH_BLACK = 64, 127
# Each polarity bit, its default, and the inputs that it is for.
POLARITIES = {
    "clpdm_high": (1, ("CLPDM",)),
    "clpob_high": (1, ("CLPOB",)),
    "blk_high": (1, ("BLK",)),
    "sample_high": (1, ("SHP", "SHD")),
    "clk_rising": (1, ("CLK",)),
    "oe_low": (1, ("OE",)),
    "standby_high": (1, ("STDBY",)),
}


@pytest.mark.needs("dmm", "switch")
def test_vsync_polarity(dut: Dut, bench: Bench, check: Check) -> None:
    """VSYNC loads a word on the chosen edge."""
    for corner, falling in (("rising", 0), ("falling", 1)):
        dut.program(vsync_falling=falling, ofd_code=0)
        # The strobe is a whole pulse, which has both edges.
        with dut.strobe_withheld():
            dut.program(ofd_code=255)
        loaded = []
        for high in (False, True, False):
            dut.drive(VSYNC=high)
            loaded.append(bench.measure_volts("OFDOUT", up_to=1.0, resolve=1e-3) > 0.5)
        check("vsync_edge", loaded == [False, not falling, True], corner=corner)


def test_words_wait(dut: Dut, check: Check) -> None:
    """Each register waits for VSYNC."""
    dut.program(clamp_code=BLACK)
    with dut.pixels(HALF_SCALE, pattern="alternate") as stream:
        usual = stream.capture()
        with dut.strobe_withheld():
            dut.program(gain_code=32, clamp_code=HIGH_BLACK, blk_high=0)
        check("words_wait", converter.same_picture(stream.capture(), usual))


def test_output_bits(dut: Dut, check: Check) -> None:
    """Each data bit toggles by itself."""
    dut.program(gain_code=RAMP_GAIN)
    with dut.pixels(RAMP, ramp_pixels=converter_steps.BRISK_RAMP_PIXELS) as stream:
        converter_steps.output_bits(stream, check)


def test_pixel_rates_and_black_offset(dut: Dut, check: Check) -> None:
    """Pixel rates and black offset."""
    dut.program(clamp_code=BLACK)
    easy = picture_steps.picture(dut, HALF_SCALE, 10e6)
    picture_steps.stray_pixels(check, easy)
    for corner, hz, volts in (("100mV", 1e6, 0.1), ("200mV", 2e6, 0.2)):
        if check.due("pixel_rate_min", corner):
            pictures = (picture_steps.picture(dut, HALF_SCALE, hz, v) for v in (-volts, volts))
            right = all(converter.same_picture(picture, easy) for picture in pictures)
            check("pixel_rate_min", hz if right else math.inf, "Hz", corner=corner)
    picture_steps.fastest_rate(dut, check, HALF_SCALE, easy, 30e6)
    picture_steps.black_offsets(dut, check, HALF_SCALE, easy, 0.2)


def test_polarities(dut: Dut, check: Check) -> None:
    """Pulse polarities."""
    dut.program(clamp_code=BLACK)
    picture_steps.polarities(dut, check, HALF_SCALE, POLARITIES, black_offset=0.1)


def test_input_levels(dut: Dut, check: Check) -> None:
    """Every logic input works at VIL and at VIH."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=HIGH_BLACK if code else 0)

    picture_steps.input_levels(dut, check, HALF_SCALE, program, ("BLK", "OE", "STDBY"), 0.1)


def test_gain_and_noise(dut: Dut, check: Check) -> None:
    def program(code: int) -> None:
        dut.program(gain_code=code)

    dut.program(clamp_code=HIGH_BLACK)
    with dut.pixels(0.04) as stream:
        gains = converter_steps.gain(stream, check, program, 255, most_video=0.65)
        full_scale = converter.full_scale_volts(stream)
    converter_steps.gain_steps(check, gains)
    check("full_scale", full_scale, "V", corner="code0")
    check("full_scale", full_scale / gains.ratio(0, 255), "V", corner="code255")

    def lsb_per_volt(code: int) -> Reading:
        # Code 96 was not measured, but each of its two bits was.
        ratios = [gains.ratio(0, part) for part in ((64, 32) if code == 96 else (code,))]
        return math.prod(ratios, start=4095 / full_scale)

    with dut.pixels("black") as stream:
        converter_steps.noise(stream, check, program, {"code0": 0, "code96": 96}, lsb_per_volt)
        program(255)
        at_input = converter.own_noise(stream, lsb_per_volt(255)) / lsb_per_volt(255)
        check("input_noise", at_input, "V")


@pytest.mark.needs("dmm", "switch")
def test_input_range(dut: Dut, bench: Bench, check: Check) -> None:
    """Largest video input."""
    dut.program(clamp_code=16)
    for corner, rail, overdrive in (("nominal", 3.0, 0.88), ("2.85V", 2.85, 0.72)):
        if check.due("input_range", corner):
            dut.set_rails(VCCA=rail, VCCD=rail)
            # The range falls with the supply, so make up for the drop across its shunt.
            dut.set_rails(VCCA=2 * rail - float(bench.measure_volts("VCCA")), VCCD=rail)
            with dut.pixels(0.6) as stream:
                video = bench.measure_volts("generator.video", up_to=1.0)
                largest = converter.largest_video(stream, overdrive, video)
            check("input_range", largest, "V", corner=corner)


def test_sampling_speed(dut: Dut, check: Check) -> None:
    """Black to white in one pixel."""
    dut.program(clamp_code=BLACK)
    check("cds_recovery", 100 * picture_steps.recovery(dut, 0.7), "%")


def test_black_clamp(dut: Dut, check: Check) -> None:
    """Black level against the clamp code."""
    levels = {}
    with dut.pixels("black") as stream:
        # Down from the top, since near code 0 the end of the range would bend each mean.
        for code in (127, *(127 - 2**bit for bit in range(7))):
            dut.program(clamp_code=code)
            levels[code] = stream.capture().level
        dut.program(clamp_code=BLACK, gain_code=255)
        check("clamp_settling", stream.capture(4096).level - BLACK, "LSB")
    check("clamp_level", levels[127], "LSB")
    errors = [levels[127] - levels[127 - 2**bit] - 2**bit for bit in range(7)]
    check("clamp_bit_error", max(errors, key=abs), "LSB")
    check.plot(
        "Black level",
        {"Black": (levels, levels.values())},
        x=("Clamp code", ""),
        y=("Output", "LSB"),
    )


def test_blanking(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    for corner in check.corners("blanking"):
        code, video = (255, 0.04) if corner == "most_gain" else (0, HALF_SCALE)
        dut.program(gain_code=code)
        picture_steps.blanking(dut, check, video, corner)


def test_output_timing(dut: Dut, check: Check) -> None:
    """Output delay and hold time."""
    dut.program(gain_code=SMALL_RAMP_GAIN)
    converter_steps.output_timing(dut, check, SMALL_RAMP)


@pytest.mark.needs("dmm", "switch", "smu")
def test_supply_ends(dut: Dut, bench: Bench, check: Check) -> None:
    """Ends of the supply range."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=HIGH_BLACK if code else 0, ofd_code=255 * (code > 0))
        dut.program(clpob_high=int(code > 0))

    def clamp_follows(corner: str) -> None:
        """A clamp that has stopped holds its last level, so each corner asks for a new one."""
        dut.program(clamp_code=BLACK if corner == "low" else 96)
        with dut.pixels("black") as stream:
            check("supply_end_black", stream.capture(512).level, "LSB", corner=corner)

    stoppers, own_rows = ("OE", "STDBY", "BLK", "CLPDM"), {"supply_end_black": clamp_follows}
    picture_steps.supply_ends(dut, bench, check, 0.3, program, stoppers, 0.1, ["DCLPC"], own_rows)


def test_code_screen(dut: Dut, check: Check) -> None:
    """Screen for missing codes."""
    dut.program(gain_code=RAMP_GAIN)
    with dut.pixels(RAMP) as stream:
        converter_steps.code_screen(stream, check)
        converter_steps.wrong_words(stream, check, RAMP)


def test_every_clamp_code(dut: Dut, check: Check) -> None:
    def program(code: int) -> None:
        dut.program(clamp_code=code)

    # The loop takes about as long to follow as each code is given.
    every_code.black_level(dut, check, program, 127, 0.1, dwell_s=4e-3, pixels=48)


def gain_steps(dut: Dut, codes_a_capture: int, resolve_db: float | None = None) -> list[Reading]:
    dut.program(clamp_code=HIGH_BLACK)
    return every_code.gain_steps(
        dut,
        lambda code: dut.program(gain_code=code),
        255,
        (0.04, 0.65),
        codes_a_capture,
        resolve_db,
    )


def test_every_gain_code(dut: Dut, check: Check) -> None:
    steps = gain_steps(dut, 128)
    every_code.judge_steps(check, "gain_screen", "Gain steps, screened", steps, "dB")
    every_code.judge_pattern(check, "gain_pattern", steps)


def test_every_gain_step(dut: Dut, check: Check) -> None:
    """Every gain step, in full."""
    every_code.judge_steps(check, "all_gain_steps", "Gain steps", gain_steps(dut, 32, 0.002), "dB")


def test_linearity(dut: Dut, check: Check) -> None:
    dut.program(gain_code=RAMP_GAIN)
    with dut.pixels(RAMP) as stream:
        converter_steps.linearity(stream, check)
