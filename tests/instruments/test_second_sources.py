"""Other instruments than the standard ones: our second sources, and a station's own drivers."""

import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.clock import WallClock
from ccd_instruments.drivers.dmm import Keysight34461A
from ccd_instruments.drivers.link import VisaLink
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig, StationConfig, load_station_config
from ccd_station.errors import OverloadError, PlanError, RefusedError
from ccd_station.rack.rack import Rack
from ccd_station.simulation.serve import STANDARD_BENCH
from ccd_station.site.site import Site
from support.stations import Served, powered
from support.tutorial import TUTORIAL

SECOND_SOURCES = StationConfig(
    instruments={
        **{name: InstrumentConfig(model, "") for name, model in STANDARD_BENCH.items()},
        "dmm": InstrumentConfig("DMM6500", ""),
        "scope": InstrumentConfig("MSO5000", ""),
        "supply_a": InstrumentConfig("DP832", "", outputs=(3, 1, 2)),
        "supply_b": InstrumentConfig("DP832", "", outputs=(3, 1, 2)),
    }
)
OWN_DRIVER = TUTORIAL["drivers/meter.py"].replace("SDM3055", "34461A")


def with_driver(station, reference, model="34461A"):
    station.replace(
        "station.toml", 'model = "34461A"', f'model = "{model}"\ndriver = "{reference}"'
    )
    return load_station_config(station.root / "station.toml")


def test_a_plan_runs_unchanged_on_second_sources(station):
    # The slowest row. The tests of its method run it on this scope.
    station.edit_limits(lambda row: row["name"] == "all_gain_steps" and row.update(action="off"))
    run = station.run(
        config=SECOND_SOURCES, settings={"ofd_span": 1.02, "output_leakage.D3": 30e-6}
    )
    values = {m.label: m.value for m in run.record.measurements}
    assert {"MODEL DMM6500", "DP832", "MSO5074"} <= {each.model for each in run.record.instruments}
    assert run.failed == ["output_leakage[D3]", "leakage_between[D3]"]
    assert values["ofd_span[OFDOUT]"] == pytest.approx(1.02, abs=2e-4)
    assert values["output_leakage[D3]"] == pytest.approx(30, abs=3)
    assert any(label.startswith("dnl") for label in values)


def test_the_dp832_gets_one_command_a_message_on_the_mapped_output():
    sent = []

    def trace(name, direction, text):
        sent.extend([text] * ((name, direction) == ("supply_a", ">")))

    with powered("tda9962", config=SECOND_SOURCES, trace=trace) as (_, bench, served):
        assert bench.measure_volts("VCCO") == pytest.approx(2.5, abs=0.02)
        assert served.server.bench.instruments["supply_a"].outputs[2].volts == 2.5
    assert not [text for text in sent if ";" in text]
    armed = sent.index(":CURR 0.100")
    assert sent[armed - 6] == ":INST:NSEL 3"
    assert sent[armed - 1 : armed + 3] == [
        ":VOLT 0",
        ":CURR 0.100",
        ":VOLT:PROT 4.500",
        ":VOLT:PROT:STAT ON",
    ]


def test_a_latch_up_is_the_chips_fault_on_a_dp832():
    with (
        pytest.raises(OverloadError),
        powered("tda9962", config=SECOND_SOURCES, faults=["latch_up"]),
    ):
        pass


def test_a_negative_rail_is_refused_on_outputs_that_share_their_minus(station):
    station.replace("testplans/tda9962/part.toml", "VCCA = { volts = 3.0", "VCCA = { volts = -3.0")
    site = Site(SECOND_SOURCES, *station.folder.load_part("tda9962", SECOND_SOURCES))
    with pytest.raises(PlanError, match="VCCA and VCCO share a minus terminal"):
        site.rails.require_in_range(site.part.nominal)


def test_a_driver_from_the_station_folder_takes_the_readings(station):
    station.short_plan()
    station.write("meter.py", OWN_DRIVER)
    run = station.run(config=with_driver(station, "meter.py:Meter"))
    assert run.record.verdict == "PASS"
    assert ":MEAS:VOLT:DC? 10.0" in (run.folders[0] / "trace.log").read_text(encoding="utf-8")


def test_a_driver_may_come_from_a_package(station, monkeypatch):
    station.write("acme_meters.py", OWN_DRIVER)
    monkeypatch.syspath_prepend(station.root)
    rack = Rack(with_driver(station, "acme_meters:Meter"), print)
    assert type(rack.instruments["dmm"]).__module__ == "acme_meters"


def test_the_standard_model_is_simulated_in_place_of_an_unknown_one(station):
    station.short_plan()
    station.write("meter.py", OWN_DRIVER)
    with_driver(station, "meter.py:Meter", model="HM8112")
    run = station.cli("run", "--sim", "--part", "tda9962", "--serial", "SN1")
    assert run.status == 0
    said = "A simulated 34461A took the place of dmm, so its driver meter.py:Meter was not tried."
    assert said in " ".join(run.output.split())
    assert said in [event.message for event in run.record.events]


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        (OWN_DRIVER, "absent.py:Meter", "cannot be loaded .FileNotFoundError"),
        (OWN_DRIVER, "meter.py:Metre", "no attribute 'Metre'"),
        (OWN_DRIVER, "meter.py", "driver names no class"),
        ("class Meter(", "meter.py:Meter", "SyntaxError"),
        ("class Meter: pass", "meter.py:Meter", "subclass of ccd_instruments.drivers.dmm.Dmm"),
        (OWN_DRIVER.replace("def reset", "def clear"), "meter.py:Meter", "give it reset"),
        (OWN_DRIVER.replace("accuracy", "spec"), "meter.py:Meter", "give it accuracy"),
    ],
    ids=["no file", "no such class", "no class", "syntax", "wrong base", "no method", "no table"],
)
def test_a_faulty_driver_is_refused_with_its_remedy(station, source, reference, message):
    station.write("meter.py", source)
    with pytest.raises(RefusedError, match=rf"\[instruments.dmm\].*{message}"):
        Rack(with_driver(station, reference), print)


def test_an_instrument_on_a_serial_port_answers():
    with Served(StationFolder.starter(), "tda9962") as served:
        address = f"ASRLsocket://127.0.0.1:{served.server.ports['dmm']}::INSTR"
        link = VisaLink("dmm", address, lambda *_: None, timeout_s=20, baud_rate=115200)
        meter = Keysight34461A(link, WallClock())
        assert meter.connect().model == "34461A"
        assert meter.measure_volts(1.0, 1e-4) == pytest.approx(0, abs=1e-3)
        link.close()


def test_a_missing_visa_backend_is_named():
    link = VisaLink("dmm", "TCPIP::127.0.0.1::1::SOCKET", lambda *_: None, backend="@absent")
    with pytest.raises(InstrumentError, match="backend '@absent' cannot be loaded"):
        link.open()


def test_the_mso5000_measures_edges_and_leakage_as_the_standard_scope_does(station):
    def measured(config):
        station.serve("tda9991hl", config=config)
        run = station.pytest("testplans/tda9991hl", "--serial=1", "-k", "test_edges or three_state")
        return {m.label: m for m in run.record.measurements}

    standard, second = measured(None), measured(SECOND_SOURCES)
    assert "rise_time[A1]" in second
    assert second.keys() == standard.keys()
    for label, m in second.items():
        assert abs(m.value - standard[label].value) <= m.uncertainty + standard[label].uncertainty
