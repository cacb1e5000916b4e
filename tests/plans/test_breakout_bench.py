"""The bench with no custom board, whose leads an operator moves."""

import math
from contextlib import contextmanager
from xml.etree import ElementTree

import breakout_guide
import pytest
from msgspec.structs import replace

from ccd_instruments import InstrumentError
from ccd_station import Bench, Dut
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import load_station_config
from ccd_station.engineering.schematic.drawing import Drawing
from ccd_station.errors import PlanError, RefusedError
from ccd_station.runner.in_process import run_unit
from ccd_station.site.site import Site
from support.stations import Served

FIXTURE = "testplans/tda9991hl/fixture.breakout.toml"


def config_of(station):
    return load_station_config(station.root / "station.breakout.toml")


def run(station, part, settings=None, faults=(), hands=None):
    """`hands` gives where the operator really puts things, for what is asked at each prompt."""
    file = station.root / "station.breakout.toml"
    with Served(station.folder, part, Chips(settings or {}, faults), config_of(station)) as served:
        bench = served.server.bench
        if hands:
            move = bench.op_hands
            bench.op_hands = lambda places: move(hands(places))
        setup = Setup.resolve(part, station=station.root, config=file, sim=True)
        record = run_unit(setup, served.config, "SN1")
        served.assert_unharmed_and_off()
    return record


@contextmanager
def opened(station, part):
    with Served(station.folder, part, config=config_of(station)) as served:
        site, asked = Site(served.config, *station.folder.load_part(part, served.config)), []
        site.use_operator(asked.append)
        site.open()
        site.clear_checks(site.part.protective_checks)
        try:
            yield site, served, asked
        finally:
            site.close()


def answers(record):
    return [event.message for event in record.events if event.kind == "answer"]


def start_converter(site):
    dut = Dut(site)
    dut.reset()
    dut.program(power_on=1, ns_code=31, sfd_code=0)
    dut.drive(PWD=False)
    site.wait(0.3)


@pytest.mark.parametrize(
    ("part", "prompts", "judged", "logged"),
    [
        ("tda9965", 2, {"reference"}, set()),
        ("tda8786a", 3, {"ofd_span", "reference", "output_leakage"}, set()),
        ("upd16520", 4, {"scope_level", "edge_transfer", "edge_read", "edge_shutter"}, set()),
        (
            "tda9991hl",
            5,
            {"regulator_error", "regulator_step", "scope_level", "output_leakage"},
            {"rise_time", "fall_time", "delay", "shutter_edge"},
        ),
    ],
)
def test_a_good_chip_passes_and_no_limit_rests_on_false_confidence(
    station, part, prompts, judged, logged
):
    record = run(station, part, {"output_leakage": 0.0} if "output_leakage" in judged else {})
    assert record.verdict == "PASS", record.reason
    assert len(answers(record)) == prompts
    assert judged <= {m.name for m in record.measurements if m.result == "PASS"}
    assert logged == {m.name for m in record.measurements if m.result == "LOG"}
    assert all("inductance" in row.note for row in record.untested if row.why == "log")
    for m in record.measurements:
        assert math.isfinite(m.value), m.label
        if m.result == "PASS" and (m.basis == "datasheet" or m.name == "scope_level"):
            assert m.guard >= m.uncertainty > 0, m.label


def test_each_leak_beyond_the_datasheet_fails_and_so_does_an_open_pin(station):
    microamps = {"D0": 0, "D1": 9, "D2": -9, "D4": 20.1, "D5": -20.1, "D8": 200, "D9": -200}
    settings = {f"output_leakage.D{n}": microamps.get(f"D{n}", 0) * 1e-6 for n in range(12)}
    record = run(station, "tda9962", settings, ("open:D7", "bit_stuck_low:1:3"))
    found = {m.pin: m for m in record.measurements if m.name == "output_leakage"}
    assert {pin for pin, m in found.items() if m.result == "FAIL"} == {"D4", "D5", "D7", "D8", "D9"}
    # D2 passes 9 µA with 2 V across it, which is 222 kΩ from VCCO in series with its 22 kΩ pull.
    for pin, flowing in {"D0": 0, "D1": 9, "D2": -2.5 / (0.222 + 0.022)}.items():
        assert found[pin].value == pytest.approx(flowing, abs=found[pin].uncertainty)
    assert any(m.name == "ofd_bit_weight" for m in record.failures)


@pytest.mark.parametrize(("mended", "verdict"), [(True, "PASS"), (False, "ERROR")])
def test_probes_that_were_left_where_the_last_unit_had_them_are_noticed(station, mended, verdict):
    prompts = []

    def careless(places):
        prompts.append(places)
        stale = [*places[:2], *(f"probe:D{n}" for n in range(8, 12))]
        return places if mended and len(prompts) > 1 else stale

    record = run(station, "tda9962", {"output_leakage": 0.0}, hands=careless)
    assert record.verdict == verdict, record.reason
    assert "Nothing answers on D0, D1, D2, D3." in answers(record)[1]
    assert mended or "is on another pin; put it on D" in record.reason


def test_no_hand_is_asked_for_until_the_capacitors_are_seen_to_be_empty(station):
    with opened(station, "tda9991hl") as (site, served, asked):
        bench = Bench(site)
        bench.hands.hook_up(1)
        start_converter(site)
        assert bench.measure_volts("NS", up_to=100) > 29
        bench.hands.hook_up(2)
        assert asked[1].startswith("The power is off. Put the DMM's HI lead on SFD, probe 1 on VA2")
        served.assert_unharmed_and_off()
        start_converter(site)
        served.control.call("pull_lead", terminal="scope.4")
        with pytest.raises(InstrumentError, match=r"put its 10:1 probe on charge\.monitor"):
            bench.hands.hook_up(3)
        assert (len(asked), site.state) == (2, "live")


def test_the_simulator_notices_a_hand_that_comes_too_soon(station):
    with opened(station, "tda9991hl") as (site, served, _):
        start_converter(site)
        served.control.call("hands", places=[])
        assert any("CAPH held" in each for each in served.control.call("state")["breaches"])


def test_a_bleeder_that_has_come_off_keeps_the_operator_away(station):
    part, fixture = station.folder.load_part("tda9991hl", config_of(station))
    station.replace(FIXTURE, '["CAPH", "GND"], value = 470,', '["CAPH", "GND"], value = 4000,')
    with Served(station.folder, "tda9991hl", config=config_of(station)) as served:
        hasty = replace(part, power=replace(part.power, discharge_timeout_s=2.0))
        site = Site(served.config, hasty, fixture)
        site.open()
        site.clear_checks(part.protective_checks)
        start_converter(site)
        assert "still charged; touch nothing" in str(site.make_safe()[0])
        assert site.state == "live"
        site.close()


@pytest.mark.parametrize("part", ["tda9991hl", "upd16520"])
def test_a_bench_left_live_is_made_safe_from_nothing(station, part):
    with opened(station, part) as (left, served, _):
        start_converter(left) if part == "tda9991hl" else Dut(left).reset()
        left.rack.close()
        fresh = Site(served.config, left.part, left.fixture)
        assert (fresh.make_safe(), fresh.state) == ([], "safe")
        fresh.close()
        served.control.call("hands", places=[])
        served.assert_unharmed_and_off()


def test_what_the_hookup_does_not_reach_is_refused(station):
    with opened(station, "upd16520") as (site, _, _):
        site.forgive_refusals()
        bench, dut = Bench(site), Dut(site)
        bench.hands.hook_up(1)
        dut.reset()
        for refused, message in (
            (lambda: bench.scope.capture({"TO4": (-7, 0)}, 1e-6), "No probe is on TO4 now"),
            (lambda: dut.drive(PG1=True, PG5=False), "PG1 shares its line"),
            (lambda: bench.hands.hook_up(5), "the fixture has 4"),
        ):
            with pytest.raises(PlanError, match=message):
                refused()
    with opened(station, "tda9965") as (site, _, _):
        Bench(site).hands.hook_up(1)
        with pytest.raises(PlanError, match="The DMM is not on VRT and GND now"):
            Bench(site).measure_volts("VRT")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["CAPH", "GND"], value = 470,', '["CAPH", "GND"], value = 47e3,', "CAPH needs a fixed"),
        ('["NS", "GND"], value = 15e3', '["OSC", "GND"], value = 15e3', "NS needs a fixed bleeder"),
        ('["CAPH", "charge.monitor"]', '["HDA", "charge.monitor"]', "it cannot see CAPH"),
        ('"charge.proof" = { line = 7 }', "", "to test its probe"),
        ('"SHO", "", "charge.monitor"', '"SHO"', "name a node that every hookup probes"),
        ('"pull.1" = { line = 6', '"pull.1" = { line = 5', "5 is used twice"),
        ('dmm = ["SFD"', 'dmm = ["SDF"', "hookup 2: there is no node SDF"),
    ],
)
def test_an_unsafe_fixture_is_refused(station, old, new, message):
    station.replace(FIXTURE, old, new)
    with pytest.raises(RefusedError, match=message):
        station.folder.load_part("tda9991hl", config_of(station))


def test_the_guide_follows_the_fixtures():
    stale = [p.name for p, text in breakout_guide.files() if p.read_text(encoding="utf-8") != text]
    assert not stale, "run python scripts/breakout_guide.py"


def test_a_drawing_has_each_pin_and_component_and_keeps_text_as_text(station):
    part, fixture = station.folder.load_part("upd16520", config_of(station))
    svg = ElementTree.fromstring(Drawing(part, replace(fixture, id="<b>&\0")).svg())
    texts = [each.text for each in svg.iter("{http://www.w3.org/2000/svg}text")]
    assert {*part.pins, "µPD16520 on fixture <b>&"} <= set(texts)
    capacitors = sum(fitted.kind == "capacitor" for fitted in fixture.components) + len(part.rails)
    assert sum(text.endswith("F") for text in texts) == capacitors
    with pytest.raises(RefusedError, match="only a hand-built one is drawn"):
        Drawing(*StationFolder.starter().load_part("upd16520"))
