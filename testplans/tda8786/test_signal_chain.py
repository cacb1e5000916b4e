"""The TDA8786's signal chain: its analog stages on the DMM, and its words on the scope."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import pytest

from ccd_station import Bench, Check, Dut, PixelStream, Reading
from ccd_station.methods import amplifier_steps, converter_steps, every_code, picture_steps

pytestmark = pytest.mark.needs("generator")
dmm, scope = pytest.mark.needs("dmm", "switch"), pytest.mark.needs("scope")

# Video at the least gain: about half of the range, and most of it.
HALF_SCALE, BRIGHT = 0.6, 0.85
# The most that the datasheet lets the input have, and a level that the generator keeps within it.
LARGEST_VIDEO, NEARLY_LARGEST = 1.2, 1.18
# At ADCIN, from the fixture's 1.2 V: beyond both references.
RAMP = (0.0, 2.25)
# This clamp code puts black near code 96, where it is clear of code 0.
BLACK = 192


@dmm
def test_amplifier_gains(dut: Dut, bench: Bench, check: Check) -> None:
    if check.due("amplifier_gain"):
        check("amplifier_gain", amplifier_steps.gain_db(dut, bench, "AMPOUT", BRIGHT), "dB")
    amplifier_steps.gain_ends(
        dut, bench, check, "AGCOUT", lambda code: dut.program(gain_code=code), 511, (BRIGHT, 0.025)
    )


@dmm
def test_slow_tails(dut: Dut, bench: Bench, check: Check) -> None:
    """Analog outputs settle at once."""
    amplifier_steps.slow_tails(dut, bench, check, 0.3, lambda code: dut.program(gain_code=code), 64)
    # No gain code moves AMPOUT.
    amplifier_steps.slow_tails(
        dut, bench, check, 0.3, lambda awake: dut.program(standby_video=1 - awake), 1, "wake"
    )


@dmm
def test_blanking_block(dut: Dut, bench: Bench, check: Check) -> None:
    """The blanking block, over hundreds of lines."""
    black = amplifier_steps.black_volts(dut, bench, "PBOUT")
    with dut.pixels(BRIGHT, pattern="meter") as stream:
        gain = amplifier_steps.lit_rise(stream, bench, "PBOUT", black) / stream.video
    check("blanking_gain", amplifier_steps.decibels(gain), "dB")
    with dut.pixels(BRIGHT, pattern="meter", blank=True):
        check("blanked_mean", bench.measure_volts("PBOUT") - black, "V")


@dmm
def test_dynamic_ranges(dut: Dut, bench: Bench, check: Check) -> None:
    dut.program(gain_code=48)
    amplifier_steps.dynamic_range(dut, bench, check, NEARLY_LARGEST)


@contextmanager
def clipper(dut: Dut, bench: Bench) -> Iterator[tuple[PixelStream, Callable[[int], Reading]]]:
    """A stream of 0.7 V, and a function that reads AGCOUT above black at a clipper code."""
    black = amplifier_steps.black_volts(dut, bench, "AGCOUT")

    def signal(code: int) -> Reading:
        dut.program(clipper_code=code)
        # Black lies below every knee, so the clamps have nothing to follow.
        return amplifier_steps.lit_rise(stream, bench, "AGCOUT", black, settle=False)

    with dut.pixels(0.7, pattern="meter") as stream:
        yield stream, signal


@dmm
def test_soft_clipper(dut: Dut, bench: Bench, check: Check) -> None:
    # Code 15 leaves these levels alone, so it shows what goes into the clipper.
    with clipper(dut, bench) as (stream, signal):
        low_in, low_out = signal(15), signal(0)
        # Whatever the chip's gain: above the knee of code 8, and below that of code 15.
        stream.set_video(min(0.7 * 1.52 / max(float(low_in), 0.5), NEARLY_LARGEST))
        high_in, high_out = signal(15), signal(0)
        raised = [signal(2**bit) - high_out for bit in range(4)]
    slope = (high_out - low_out) / (high_in - low_in)
    check("clipper_slope", slope, "")
    knee = high_in - (high_in - high_out) / (1 - slope)
    check("clipper_knee", knee, "V")
    for bit, rise in enumerate(raised):
        check("clipper_bit_weight", rise / (1 - slope), "V", corner=f"bit{bit}")
    curve = ((0.0, knee, low_in, high_in), (0.0, knee, low_out, high_out))
    check.plot("Soft clipper", {"Code 0": curve}, x=("Input", "V"), y=("AGCOUT above black", "V"))


@dmm
def test_every_clipper_code(dut: Dut, bench: Bench, check: Check) -> None:
    with clipper(dut, bench) as (stream, signal):
        # Above nearly every knee, yet no higher than AGCOUT can swing.
        stream.set_video(min(0.7 * 1.74 / max(float(signal(15)), 0.5), NEARLY_LARGEST))
        rises = [above - below for below, above in pairwise(map(signal, range(16)))]
    every_code.judge_steps(check, "clipper_step", "Soft clipper steps", rises, "V")


@dmm
def test_input_range(dut: Dut, bench: Bench, check: Check) -> None:
    """Largest video input."""
    # Above its knee the clipper is straight, and keeps AGCOUT within its range.
    dut.program(clipper_code=0)
    videos: list[Reading] = []
    outputs: list[Reading] = []
    with dut.pixels(0.7, pattern="meter") as stream:

        def read() -> None:
            videos.append(bench.measure_volts("generator.video", up_to=1.0))
            outputs.append(bench.measure_volts("AGCOUT"))

        read()
        stream.set_video(1.0)
        read()
        # The generator may be out by 14 mV, so the DMM's two readings steer it to just within.
        per_volt = float(videos[1] - videos[0]) / 0.3
        stream.set_video(1.0 + (LARGEST_VIDEO - 1e-3 - float(videos[1])) / per_volt)
        read()
    beyond = (outputs[2] - outputs[1]) / (outputs[1] - outputs[0])
    through = videos[1] * (1 + beyond) - videos[0] * beyond
    check("input_range", LARGEST_VIDEO if through > 0.9985 * videos[2] else through, "V")


@scope
def test_output_bits(dut: Dut, bench: Bench, check: Check) -> None:
    """Each data bit toggles by itself."""
    brisk = converter_steps.BRISK_RAMP_PIXELS
    with bench.relays(links=False), dut.pixels(RAMP, direct=True, ramp_pixels=brisk) as stream:
        converter_steps.output_bits(stream, check)


@scope
def test_pixel_rate(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    easy = picture_steps.picture(dut, HALF_SCALE, 9e6)
    picture_steps.stray_pixels(check, easy)
    picture_steps.fastest_rate(dut, check, HALF_SCALE, easy, 18e6)


@scope
def test_black_shift(dut: Dut, check: Check) -> None:
    """Black holds behind white lines."""
    dut.program(clamp_code=BLACK)
    picture_steps.black_shift(dut, check)


@scope
def test_sampling_speed(dut: Dut, check: Check) -> None:
    """Black to white in one pixel."""
    dut.program(clamp_code=BLACK)
    check("cds_recovery", 100 * picture_steps.recovery(dut, BRIGHT), "%")


@scope
def test_input_levels(dut: Dut, check: Check) -> None:
    """Every logic input works at VIL and at VIH."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=BLACK if code else 0)

    picture_steps.input_levels(dut, check, HALF_SCALE, program, ("PBK", "OE", "STDBY"))


@scope
def test_every_gain_code(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    every_code.gain(
        dut, check, lambda code: dut.program(gain_code=code), (319, 511), (0.024, BRIGHT), 128
    )


@dmm
@scope
def test_black_clamp(dut: Dut, bench: Bench, check: Check) -> None:
    """Black level against the clamp DAC."""
    lsb = bench.measure_volts("VRT", "VRB") / 1023
    with dut.pixels("black") as stream:
        for corner, code in (("code128", 128), ("code1023", 1023)):
            if check.due("clamp_offset", corner):
                dut.program(clamp_code=code)
                wanted = bench.measure_volts("DACOUT", "VRB", up_to=1.0) / lsb
                check("clamp_offset", stream.capture().level - wanted, "LSB", corner=corner)


@scope
def test_blanking(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    for corner in check.corners("blanking"):
        code, video = (319, 0.024) if corner == "most_gain" else (0, BRIGHT)
        dut.program(gain_code=code)
        picture_steps.blanking(dut, check, video, corner)


@scope
def test_noise(dut: Dut, check: Check) -> None:
    dut.program(clamp_code=BLACK)
    lsb_per_volt = 1023 / 1.8 * 1.5 * Reading(1, 0.25)
    with dut.pixels("black") as stream:
        converter_steps.noise(
            stream,
            check,
            lambda code: dut.program(gain_code=code),
            {"code0": 0},
            lambda _: lsb_per_volt,
        )


@scope
def test_output_timing(dut: Dut, bench: Bench, check: Check) -> None:
    """Output delay and hold time."""
    with bench.relays(links=False):
        converter_steps.output_timing(dut, check, RAMP, direct=True)


@pytest.mark.needs("dmm", "switch", "smu")
@scope
def test_supply_ends(dut: Dut, bench: Bench, check: Check) -> None:
    """Ends of the supply range."""

    def program(code: int) -> None:
        dut.program(gain_code=code, clamp_code=BLACK if code else 0, ofd_code=255 * (code > 0))
        dut.program(standby_video=int(not code), clipper_code=15 * (code > 0))

    def clamps_obey(corner: str) -> None:
        """The picture is right without these two, since the ADC's clamp makes up for them."""
        for pin in check.pins("supply_end_clamp", corner):
            control, levels = {"STGE": "CLPCDS", "PBIN": "CLPOPB"}[pin], []
            with bench.load(pin, 100e-6, toward_volts=0.0):
                for active in (True, False):
                    dut.drive(**{control: dut.idle_levels[control] != active})
                    bench.wait(0.01)
                    levels.append(bench.measure_volts(pin, resolve=0.02))
            check("supply_end_clamp", levels[0] - levels[1], "V", pin, corner)

    stoppers = ("OE", "STDBY", "PBK", "CLPCDS", "CLPOPB", "CLPADC")
    own_rows = {"supply_end_clamp": clamps_obey}
    picture_steps.supply_ends(
        dut, bench, check, HALF_SCALE, program, stoppers, filtered=["DEC1"], own_rows=own_rows
    )


@scope
def test_code_screen(dut: Dut, bench: Bench, check: Check) -> None:
    """Screen for missing codes."""
    with bench.relays(links=False), dut.pixels(RAMP, direct=True) as stream:
        converter_steps.code_screen(stream, check)
        converter_steps.wrong_words(stream, check, RAMP)


@scope
def test_every_clamp_code(dut: Dut, check: Check) -> None:
    every_code.black_level(dut, check, lambda code: dut.program(clamp_code=code), 1023, 0.25)


@scope
def test_linearity(dut: Dut, bench: Bench, check: Check) -> None:
    with bench.relays(links=False), dut.pixels(RAMP, direct=True) as stream:
        converter_steps.linearity(stream, check)
