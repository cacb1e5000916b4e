"""The converter methods, against simulated converters whose errors are known by construction."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

from ccd_instruments import Reading
from ccd_station.bench.words import Words
from ccd_station.methods import converter, every_code
from ccd_station.methods.histogram import Linearity
from support.stations import powered

RAMP = (-0.04, 0.9)


@contextmanager
def streaming(video, *, faults=(), settings=None, **options):
    with powered("tda9962", faults=faults, settings=settings) as (dut, _, served):
        dut.program(clamp_code=64)
        with dut.pixels(video, **options) as stream:
            yield dut, stream, served.server.bench.board.chip


@pytest.mark.parametrize("noise", [0.0, 1.4])
def test_the_histogram_finds_each_codes_dnl_and_inl_within_its_stated_uncertainty(noise):
    known = {"dnl_wide": 0.7, "dnl_narrow": -0.6, "inl": -3, "adc_noise": noise, "input_noise": 0}
    with streaming(RAMP, settings=known) as (_, stream, chip):
        found = converter.linearity(stream)
    assert RAMP[0] < stream.ramp[0] < stream.ramp[1] < RAMP[1]
    assert 400 <= found.hits < 500
    assert (chip.transfer.dnl.max(), chip.transfer.dnl.min()) == pytest.approx((0.7, -0.6))
    assert np.mean(np.abs(found.dnl - chip.transfer.dnl) < 2 / math.sqrt(found.hits)) > 0.94
    assert np.abs(found.inl - chip.transfer.inl).max() < found.worst_inl.uncertainty / 2
    for reading, true in ((found.widest, 0.7), (found.narrowest, -0.6), (found.worst_inl, -3)):
        assert abs(reading - true) < 1.5 * reading.uncertainty
    assert found.widest.uncertainty < 0.14
    assert found.missing == []


def test_the_histogram_names_missing_codes_even_next_to_an_end():
    faults = ["missing_code:1", "missing_code:2048", "missing_code:4094", "wide_code:77"]
    with streaming(RAMP, faults=faults) as (_, stream, _):
        found = converter.linearity(stream, hits=100)
    assert found.missing == [1, 2048, 4094]
    assert found.codes[found.dnl.argmax()] == 77


def test_a_converter_that_hardly_leaves_its_ends_has_no_linearity_to_pass():
    with streaming(RAMP) as (dut, stream, _):
        dut.program(gain_code=255)
        found = converter.linearity(stream)
    assert math.isnan(found.narrowest) and math.isnan(found.widest)
    assert len(found.missing) == 4094


@pytest.mark.parametrize("rms", [0.8, 2.5, 9.0])
def test_noise_is_the_converters_own_and_its_rounding(rms):
    with streaming("black", settings={"adc_noise": rms, "input_noise": 0}) as (_, stream, _):
        noise = stream.capture(16384).noise
    assert abs(noise - math.sqrt(rms**2 + 1 / 12)) < 1.5 * noise.uncertainty < 0.05 * rms


def test_noise_that_an_end_of_the_range_hides_is_infinite():
    with streaming("below_black", pattern="lines") as (_, stream, _):
        assert stream.capture().noise == math.inf


def test_gain_ratios_are_free_of_the_generators_error_and_of_black():
    known = {"gain_step": 0.1, "gain_bit_error": 0, "gain_bit_error.4": 0.015, "clamp_offset": 9}
    with streaming(0.03, settings=known, black_offset=0.1) as (dut, stream, _):
        gains = converter.gains(
            stream, [255, 0, 15, 16], lambda code: dut.program(gain_code=code), most_video=0.6
        )
    for low, high, true in ((15, 16, 0.115), (0, 15, 1.5), (0, 255, 25.515)):
        assert abs(gains.between(low, high) - true) < 1.5 * gains.between(low, high).uncertainty
    assert gains.between(15, 16).uncertainty < 0.002
    assert gains.ratio(0, 15) == pytest.approx(10 ** (1.5 / 20), rel=1e-3)


def test_a_gain_that_clips_is_not_a_number():
    with streaming(0.4) as (dut, stream, _):
        gains = converter.gains(stream, [0, 255], lambda code: dut.program(gain_code=code), 0.6)
    assert math.isnan(gains.between(0, 255))


def test_stuck_and_bridged_bits_are_named():
    faults = ["stuck_high:D0", "open:D7", "dead:D9", "bridge:D2:D10"]
    with streaming(RAMP, faults=faults) as (_, stream, _):
        words = stream.capture(8192)
    assert converter.stuck_pins(words) == ["D0", "D7", "D9"]
    assert converter.bridged_pins(words) == ["D2", "D10"]


def test_each_outputs_delay_and_hold_are_its_own():
    known = {"output_hold": 6e-9, "output_delay": 11e-9}
    known |= {"output_hold.D3": 3e-9, "output_delay.D11": 35e-9}
    options = {"hz": 7.3e6, "pattern": "alternate", "ramp_pixels": 61.8}
    with streaming(RAMP, faults=["stuck_low:D5"], settings=known, **options) as (_, stream, _):
        timing = converter.output_timing(stream)
    hold, delay = timing.pop("D5")
    assert math.isnan(hold) and delay == math.inf
    for pin, (hold, delay) in timing.items():
        assert abs(hold - known.get(f"output_hold.{pin}", 6e-9)) < hold.uncertainty
        assert abs(delay - known.get(f"output_delay.{pin}", 11e-9)) < delay.uncertainty
    assert timing["D0"].delay.uncertainty < 1e-9


def test_words_read_while_an_output_is_still_moving_are_wrong():
    pictures = []
    for delay in (12e-9, 24e-9, 75e-9):
        known = {"output_delay": 12e-9, "output_delay.D11": delay}
        with streaming(0.5, settings=known, pattern="alternate") as (_, stream, _):
            pictures.append(stream.capture())
    assert [converter.same_picture(words, pictures[0]) for words in pictures] == [True, True, False]


def test_a_dead_chip_does_not_agree_with_itself():
    with streaming(0.4, faults=["dead:SHD"], pattern="alternate") as (_, stream, _):
        words = stream.capture()
    assert not converter.same_picture(words, words)


def test_recovery_follows_the_time_constant():
    with powered("tda9962", settings={"sampling_lag": 4e-9}) as (dut, _, _):
        dut.program(clamp_code=64)
        with dut.pixels(0.6) as stream:
            steady = stream.capture()
        with dut.pixels(0.6, pattern="alternate") as stream:
            found = converter.recovery(stream.capture(), steady)
    assert found == pytest.approx(1 - math.exp(-11 / 4), abs=1e-3)


@pytest.mark.parametrize("hz", [2e6, 10e6, 20e6, 24e6, 30e6])
def test_a_word_that_comes_late_in_its_period_is_read_whole_at_any_rate(station, hz):
    station.replace("testplans/tda9962/fixture.toml", "noise_volts = 30e-6", "hold_s = 10e-9")
    slow = {"output_hold": 10.5e-9, "output_delay": 31e-9, "adc_noise": 0, "input_noise": 0}
    with powered("tda9962", folder=station.folder, settings=slow) as (dut, _, _):
        dut.program(clamp_code=64)
        with dut.pixels(0.5, hz=hz, pattern="alternate") as stream:
            assert len(set(stream.capture().lit)) == 2


@pytest.mark.parametrize(("black", "bright"), [(140, 1005), (140, 500), (30, 500)])
def test_a_gain_sweep_leaves_room_for_noise_above_any_black_level(black, bright):
    lit = np.array([black, bright] * 50, np.uint16)
    words = Words(tuple(f"D{bit}" for bit in range(10)), lit, lit[:0], np.arange(100.0))
    video = every_code._filling(Reading(0.1), words)
    assert 0.85 < (black + (bright - black) * video / 0.1) / 1023 < 0.941


def test_a_code_that_may_be_a_tenth_of_an_lsb_wide_is_not_called_missing():
    assert Linearity(np.array([400.0] * 500 + [38.0, 20.0, 0.0])).missing == [502, 503]
