"""`dut.pixels`: what it refuses, what it blames on the station, and what the probes see."""

import math

import numpy as np
import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.sim.instruments import pods
from ccd_station.errors import PlanError, RefusedError
from support.stations import powered

FIXTURE = "testplans/tda9962/fixture.toml"


@pytest.mark.parametrize(
    ("video", "options", "message"),
    [
        (1.5, {}, "the fixture takes -0.1 to 1 V"),
        (math.nan, {}, "the fixture takes"),
        ((0.5, 0.1), {}, "a ramp rises"),
        ("whit", {}, "did you mean white"),
        (0.4, {"hz": 1.0}, "Pixels run at"),
        (0.4, {"pattern": "line"}, "did you mean lines"),
        (0.4, {"black_offset": 0.15}, "no black offset of 0.15 V"),
        (0.4, {"direct": True}, 'need an output "timing:direct"'),
        ((0.0, 0.5), {"ramp_pixels": 5}, "gives a triangle wave at up to"),
    ],
)
def test_a_bad_stream_is_refused_before_any_output_goes_on(video, options, message):
    sent = []
    with powered("tda9962", trace=lambda *line: sent.append(line[2])) as (dut, _, _):
        with pytest.raises(PlanError, match=message), dut.pixels(video, **options):
            pass
        assert not any(":OUTP1 1" in text or ":OUTP2 1" in text for text in sent)


def test_video_that_could_breach_a_rating_is_refused(station):
    station.replace(FIXTURE, "video_range = [-0.1, 1.0]", "video_range = [-0.1, 1.7]")
    with powered("tda9962", folder=station.folder) as (dut, _, _):
        with dut.pixels(0.1):
            pass
        with pytest.raises(PlanError, match=r"IN would be -0\.4 V"):
            dut.pixels(0.1, black_offset=0.2).__enter__()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda dut, _: dut.pixels("white").__enter__(), "two streams"),
        (lambda dut, _: dut.set_rails("low"), "rails cannot move"),
        (lambda dut, _: dut.reset(), "pixels are running"),
        (lambda _, bench: bench.force_volts("IN", 1, limit_amps=1e-6), "fed with video"),
    ],
)
def test_what_would_disturb_a_stream_is_refused_and_the_shutdown_stops_the_generator(
    action, message
):
    with powered("tda9962") as (dut, bench, served):
        with pytest.raises(PlanError, match=message), dut.pixels(0.4, hz=5e6):
            action(dut, bench)
        assert {"generator.1", "generator.2"} <= set(served.control.call("state")["live"])


def test_a_stream_that_has_ended_captures_nothing():
    with powered("tda9962") as (dut, _, _):
        with dut.pixels(0.4) as stream:
            pass
        with pytest.raises(PlanError, match="inside the"):
            stream.capture()


@pytest.mark.parametrize(
    ("channel", "message"), [(1, "its output 1"), (2, "no steady pixel clock")]
)
def test_a_lost_generator_cable_is_the_stations_fault(channel, message):
    with powered("tda9962") as (dut, _, served):
        board = served.server.bench.board
        take_wave = board.take_wave
        board.take_wave = lambda n, wave: take_wave(n, None if n == channel else wave)
        with pytest.raises(InstrumentError, match=message), dut.pixels(0.4, hz=5e6) as stream:
            stream.capture()


@pytest.mark.parametrize("late_pixels", [500, 1000])
def test_a_scope_that_does_not_wait_for_the_gate_still_gives_the_lit_pixels(
    monkeypatch, late_pixels
):
    to_gate = pods.seconds_to_gate
    monkeypatch.setattr(
        pods,
        "seconds_to_gate",
        lambda board, *edge: to_gate(board, *edge) + late_pixels / board.pixels.hz,
    )
    ramp = {"hz": 7.3e6, "pattern": "alternate", "ramp_pixels": 61.8}
    with powered("tda9962") as (dut, _, _), dut.pixels((0.0, 1.0), **ramp) as stream:
        samples = stream.sample(88 / stream.hz, 1e-9, lit=True)
    assert np.count_nonzero(samples.lines[samples.edges] >> 14 & 1) >= 87


def test_a_capture_waits_for_the_clamps_while_the_scope_arms_and_not_after():
    with powered("tda9962", settings={"clamp_siemens": 11e-3}) as (dut, _, served):
        world = served.server.bench.world
        with dut.pixels(0.4) as stream:
            stream.capture()
            dut.program(clamp_code=127)
            began = world.now
            at_once = stream.capture().black_level
            seconds = world.now - began
            later = stream.capture().black_level
    assert stream.timing.settle_s < seconds < stream.timing.settle_s + 0.025
    assert at_once == pytest.approx(later, abs=1) and later == pytest.approx(127, abs=5)


def test_a_scope_that_was_armed_early_and_then_stopped_gives_no_words():
    with powered("tda9962") as (dut, _, served), dut.pixels(0.4) as stream:
        served.server.bench.instruments["scope"]._stop(None)
        with pytest.raises(InstrumentError, match="scope: does not arm"):
            stream.capture()


def test_direct_drive_needs_its_link_open(station):
    link = '{ kind = "resistor", between = ["IN", "DCLPC"], value = 0.1, relay = "link" },'
    station.replace(FIXTURE, "components = [", f"components = [{link}")
    station.replace(FIXTURE, '"timing:run",', '"timing:run", "timing:direct", "relay:link",')
    station.replace(FIXTURE, "[timing]", '[timing]\ndirect_pin = "IN"\ndirect_black_volts = 1.3')
    with powered("tda9962", folder=station.folder) as (dut, bench, _):
        with dut.pixels(0.5, direct=True, pattern="flat"):
            assert bench.measure_volts("IN") == pytest.approx(1.8, abs=0.01)
        with (
            pytest.raises(PlanError, match="would fight DCLPC; open relay link"),
            dut.pixels(0.5, direct=True),
        ):
            bench.relays(link=True).__enter__()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('data_rail = "VCCO"', "", "timing.data_rail: name the rail"),
        ('CLK = "clock"', 'CLK = "clk"', "clk"),
        ('"timing:pods",', "", 'add an output "timing:pods"'),
        ('video_pins = ["IN"]', 'video_pins = ["CLK"]', "CLK has a source already"),
        ("video_range = [-0.1, 1.0]", "video_range = [0.2, 1.0]", "video_range"),
    ],
)
def test_a_contradictory_timing_table_is_refused(station, old, new, message):
    station.replace(FIXTURE, old, new)
    with pytest.raises(RefusedError, match=message):
        station.folder.load_part("tda9962")


def test_the_probes_see_the_chopped_video_its_pulses_and_the_data(station):
    station.replace(FIXTURE, 'channels = [\n    ["', 'channels = [\n    ["IN", "SHD", "')
    with powered("tda9962", folder=station.folder) as (dut, bench, _):
        with dut.pixels(0.6, hz=10e6, pattern="flat"):
            video = bench.scope.capture({"IN": (0, 2)}, 0.9e-6)["IN"].volts
            dut.drive(SHD=True)
            pulses = bench.scope.capture({"SHD": (0, 3)}, 0.9e-6)["SHD"].volts
            dut.drive(SHD=False)
        with dut.pixels(0.6, hz=10e6, pattern="alternate"):
            data = bench.scope.capture({"D11": (0, 2.5)}, 20e-6)["D11"].volts
    assert np.percentile(video, (25, 75)) == pytest.approx((0.9, 1.5), abs=0.08)
    assert np.mean(pulses < 1.5) == pytest.approx(0.11, abs=0.01)
    assert np.percentile(data, (10, 90)) == pytest.approx((0, 2.5), abs=0.12)
