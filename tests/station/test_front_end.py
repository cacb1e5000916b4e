"""What a front end's pins really get: clamps that take their time, and wiring that loads them."""

import math

import pytest

from ccd_station import Reading
from ccd_station.methods import converter, picture_steps
from support.stations import powered

PART = "tda9962"
FIXTURE = f"testplans/{PART}/fixture.toml"


def fit(station, pin, farads):
    capacitor = f'{{ kind = "capacitor", between = ["{pin}", "GND"], value = {farads} }},'
    station.replace(FIXTURE, "components = [", f"components = [{capacitor}")


def delays(folder=None):
    with powered(PART, folder=folder, settings={"output_delay": 12e-9}) as (dut, _, _):
        dut.program(gain_code=64)
        with dut.pixels((-0.02, 0.49), hz=7.3e6, pattern="alternate", ramp_pixels=61.8) as stream:
            return {pin: found.delay for pin, found in converter.output_timing(stream).items()}


def picture(folder=None):
    with powered(PART, folder=folder) as (dut, _, _):
        dut.program(clamp_code=64)
        return picture_steps.picture(dut, 0.4)


@pytest.mark.parametrize("part", ["tda9962", "tda9965", "tda8786"])
def test_a_running_clamp_cancels_video_that_has_no_black_pixels(part):
    with powered(part) as (dut, _, _):
        dut.program(clamp_code=100)
        with dut.pixels(0.1) as stream:
            lines = stream.capture()
        with dut.pixels(0.1, pattern="flat") as stream:
            flat = stream.capture()
    assert lines.signal > 50
    assert flat.level == pytest.approx(lines.black_level, abs=2)


def test_a_clamp_settles_with_its_capacitor_over_its_transconductance(station):
    station.replace(FIXTURE, "settle_s = 0.065", "settle_s = 0.0")
    with powered(PART, folder=station.folder, settings={"clamp_siemens": 15e-3}) as (dut, bench, s):
        clamp, world = s.server.bench.board.chip.input_clamp, s.server.bench.world

        def stored():
            bench.measure_volts("VCCA", resolve=1e-3)
            return clamp.volts, world.now

        with dut.pixels("black", black_offset=0.2):
            (first, began), (second, ended) = stored(), stored()
            bench.wait(0.1)
            final, _ = stored()
    assert final == pytest.approx(0.2, abs=1e-3)
    time_constant_s = (ended - began) / math.log((final - first) / (final - second))
    assert time_constant_s == pytest.approx(1e-6 / 15e-3 * 1024 / 15, rel=0.25)


def test_a_plan_that_does_not_wait_for_the_clamps_reads_the_wrong_black(station):
    def black_error():
        with powered(PART, folder=station.folder) as (dut, _, _):
            dut.program(clamp_code=64, gain_code=255)
            with dut.pixels("black", black_offset=0.2) as stream:
                return abs(stream.capture().level - 64)

    assert black_error() < 8
    station.replace(FIXTURE, "value = 1e-6", "value = 10e-6")
    assert black_error() > 50


def test_capacitance_slows_its_own_data_output_and_no_other(station):
    fit(station, "D3", 1e-9)
    fit(station, "D4", 30e-12)
    found = delays(station.folder)
    assert found.pop("D3") > 50e-9 and 13.5e-9 < found.pop("D4") < 40e-9
    assert all(abs(delay - 12e-9) < 1e-9 for delay in found.values())


def test_a_data_output_that_is_not_isolated_carries_its_column(station):
    station.replace(FIXTURE, '"CLK", "D0",\n', '"CLK",\n')
    assert delays(station.folder)["D0"] > 21e-9


@pytest.mark.parametrize("pin", ["SHD", "CLK", "IN"])
def test_a_nanofarad_on_a_fast_input_spoils_the_picture(station, pin):
    fit(station, pin, 1e-9)
    usual = picture()
    assert converter.same_picture(picture(), usual)
    assert not converter.same_picture(picture(station.folder), usual)


def test_the_choppers_noise_reaches_the_words_and_is_counted():
    quiet = {"adc_noise": 0, "input_noise": 60e-6, "full_scale": 0.8, "gain_step": 0.1}
    lsb_per_volt = Reading(4095 / 0.8 * 10 ** (25.5 / 20))
    with powered(PART, settings=quiet) as (dut, _, _):
        dut.program(clamp_code=127, gain_code=255)
        with dut.pixels("black") as stream:
            total = stream.capture(16384).noise / lsb_per_volt
            own = converter.own_noise(stream, lsb_per_volt) / lsb_per_volt
    assert total > 62e-6
    assert abs(own - 60e-6) <= own.uncertainty < 8e-6


def test_the_tda8786s_clock_would_pass_its_rating_without_the_fixtures_drop(station):
    station.replace("testplans/tda8786/fixture.toml", "logic_drop_volts = 0.1", "")
    with (
        pytest.raises(AssertionError, match="CLK"),
        powered("tda8786", folder=station.folder) as (dut, _, _),
        dut.pixels("black"),
    ):
        pass


def test_a_tda9962_whose_input_ends_before_its_range_has_no_missing_codes(station):
    on = ("contact", "shorts", "rail_shorts", "full_scale", "input_range", "bit_toggles")
    on += ("dnl", "missing_codes")
    station.edit_limits(lambda row: row["name"] in on or row.update(action="off"))
    record = station.run(settings={"input_limit": 0.81, "full_scale": 0.84}).record
    assert record.verdict == "PASS", record.reason
    assert [m.value for m in record.measurements if m.name == "missing_codes"] == [0]
