"""A plan runs unchanged on other models, or is refused before power with the missing ability."""

import pytest
from msgspec.structs import replace

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.smu import Keithley2450
from ccd_station.config.setup import Setup
from ccd_station.config.station import InstrumentConfig
from ccd_station.engineering.wiring import sections
from ccd_station.errors import PlanError, RefusedError
from ccd_station.runner.in_process import load_plan
from support.instruments import alone, bench_of
from support.stations import powered

OLDER_LAB = bench_of(dmm="34401A", smu="2400", supply_a="HMP4040", supply_b="")


def test_the_tda9962_s_dc_plan_runs_on_a_34401a_a_2400_and_an_hmp4040(station):
    station.serve(config=OLDER_LAB)
    options = ("--serial=1", "--sim-set=input_leakage.SHP=4e-6", "--sim-set=ofd_span=1.02")
    record = station.pytest("testplans/tda9962/test_dc.py", *options).record
    values = {m.label: m.value for m in record.measurements}
    assert [m.label for m in record.failures] == ["input_leakage[SHP]"]
    assert values["input_leakage[SHP]"] == pytest.approx(4, abs=0.05)
    assert values["ofd_span[OFDOUT]"] == pytest.approx(1.02, abs=2e-4)
    assert {"34401A", "MODEL 2400", "HMP4040"} <= {each.model for each in record.instruments}


@pytest.mark.parametrize(
    ("part", "models", "message"),
    [
        (
            "tda9991hl",
            {"smu": "2400"},
            r"smu \(2400\) cannot time a pulse of 5 ms, which test_on_r",
        ),
        ("tda9965", {"smu": "2400"}, r"smu \(2400\) is not stable into the 0.1 µF on "),
        ("tda9962", {"scope": "DHO900"}, r"scope \(DHO900\) has no digital channels, which test_"),
        ("tda9962", {"switch": "NUMATO64"}, r"switch \(NUMATO64\) has no rows for an SMU"),
    ],
)
def test_a_missing_ability_is_named_before_anything_is_connected(part, models, message):
    plan = load_plan(Setup.resolve(part, sim=True))
    plan.require_fit(bench_of())
    with pytest.raises(RefusedError, match=message):
        plan.require_fit(bench_of(**models))


def test_the_gate_holds_a_plan_to_what_the_smu_states():
    refused = pytest.raises(PlanError, match="smu may ring in the 1e-07 F on VRT")
    with powered("tda9965", config=OLDER_LAB) as (_, bench, _served), refused:
        bench.force_volts("VRT", 2.0, limit_amps=1e-4)


def test_another_maker_s_smu_inherits_no_pulse():
    class Other(Keithley2450):
        models = ("B2901A",)

    assert (Keithley2450.longest_pulse_s, Other.longest_pulse_s) == (4.5e-3, float("inf"))


def with_relay_board(station, part="tda9962"):
    station.replace(f"testplans/{part}/fixture.small.toml", '"relays"', '"matrix"')
    return replace(bench_of(switch="NUMATO32", smu="", generator=""), fixture="small")


def test_a_relay_board_routes_the_dmm_and_its_restart_is_noticed(station):
    config = with_relay_board(station)
    fixture = station.folder.load_part("tda9962", config)
    (meters,) = (s for s in sections(*fixture, has_relay_board=True) if s.title == "Meters")
    assert meters.rows[-1] == (14, 15, "OFDOUT")
    with powered("tda9962", folder=station.folder, config=config) as (dut, bench, served):
        dut.program(ofd_code=255)
        assert bench.measure_volts("OFDOUT") == pytest.approx(1.0, abs=0.1)
        assert bench.measure_volts("VCCO") == pytest.approx(2.5, abs=0.02)
        served.control.call("inject", instrument="switch", kind="quiet_restart")
        with pytest.raises(InstrumentError, match="relays moved by themselves"):
            bench._site.confirm_sound()


@pytest.mark.parametrize("kind", ["greeting", "padded", "doubled"])
def test_a_relay_board_s_replies_may_have_extras(kind):
    with alone("switch", "NUMATO32") as (board, served):
        served.control.call("inject", instrument="switch", kind=kind, command="RELAY")
        assert board.connect().serial == "SIMULATED"
        board.open_all()
        assert served.control.call("mend") == 1


def test_a_relay_board_is_refused_for_more_volts_than_its_contacts_take(station):
    config = with_relay_board(station, "tda9991hl")
    config.instruments["switch"] = InstrumentConfig("NUMATO64")
    refused = pytest.raises(RefusedError, match=r"is rated for 30 V, and \w+ may reach")
    with refused, powered("tda9991hl", folder=station.folder, config=config):
        pass


def test_a_fixture_says_which_meter_reaches_which_node(station):
    station.replace("testplans/tda9962/fixture.toml", '"OFDOUT",\n', '"",\n')
    with (station.root / "testplans/tda9962/fixture.toml").open("a", encoding="utf-8") as file:
        file.write('\n[meters]\ndmm_b = ["GND", "OFDOUT"]\n')
    spoken = []
    config, trace = bench_of(dmm_b="34401A"), lambda name, *_: spoken.append(name)
    with powered("tda9962", folder=station.folder, config=config, trace=trace) as (dut, bench, _):
        dut.program(ofd_code=255)
        spoken.clear()
        assert bench.measure_volts("OFDOUT") == pytest.approx(1.0, abs=0.1)
        assert set(spoken) == {"dmm_b"}
        assert bench.measure_volts("VCCO") == pytest.approx(2.5, abs=0.02)
    refused = pytest.raises(RefusedError, match="a meter named dmm_b, but")
    with refused, powered("tda9962", folder=station.folder):
        pass


def test_input_capacitance_is_judged_on_a_bench_with_an_lcr_meter(station):
    config = replace(bench_of(lcr="E4980A"), fixture="lcr")
    served = station.serve(config=config)
    test = ("testplans/tda9962/test_capacitance.py", "--serial=1")
    assert "run `ccd-station calibrate`" in station.pytest(*test).output
    served.control.call("insert", serial="none", faults=["empty_socket"])
    assert station.cli("calibrate", "--part", "tda9962").status == 0
    planted = {"SHP": 2.2, "SHD": 1.8, "CLK": 1.0}
    options = [f"--sim-set=input_farads.{pin}={pf}e-12" for pin, pf in planted.items()]
    record = station.pytest(*test, *options).record
    assert [m.label for m in record.failures] == ["input_capacitance[SHP]"]
    for m in (m for m in record.measurements if m.name == "input_capacitance"):
        assert abs(m.value - planted[m.pin]) < m.uncertainty < 0.2
    served.assert_unharmed_and_off()


def test_an_lcr_reading_with_a_bad_status_is_not_believed():
    with alone("lcr", "E4980A", (), "loses_level") as (meter, served):
        with pytest.raises(InstrumentError, match="cannot hold its level"):
            meter.measure_farads(100e3, 0.05)
        served.assert_unharmed_and_off()
