import math
import re

import pytest

from ccd_instruments import InstrumentError
from ccd_station.errors import PlanError
from ccd_station.methods import dc, edges, steadiness
from support.stations import powered

PART = "tda9991hl"
STORES = ("CAPNS", "CAPH", "NS", "SFD", "HFB", "SH", "VL")


def start(dut, bench, **fields):
    dut.program(power_on=1, **fields)
    dut.drive(PWD=False)
    bench.wait(0.08)


def recorder(instrument):
    sent = []
    return sent, lambda name, way, text: name == instrument and way == ">" and sent.append(text)


def test_a_good_chip_passes_with_only_rows_that_need_other_equipment_left_out(station):
    record = station.run(part=PART).record
    assert record.verdict == "PASS"
    untested = {row.name for row in record.untested if row.why != "no row"}
    assert untested == {"coil_peak_error", "regulator_drift", "ripple_rejection"}
    assert sum(m.name == "on_resistance" for m in record.measurements) == 16


def test_each_near_miss_fails_its_own_row_and_no_other(station):
    settings = {
        "rise_time.A2": 15e-9,
        "high_ohms": 0.705,
        "high_ohms.B1": 0.73,
        "low_ohms.B4": 0.59,
        "output_leakage.A4": 1.05e-6,
        "output_leakage.B2": -1.05e-6,
        "mains_hz": 60,
    }
    rows = ("on_resistance", "rise_time", "fall_time", "output_leakage")
    protective = ("contact", "shorts", "rail_shorts")
    station.edit_limits(
        lambda row: row["name"] in rows + protective or row.update(action="off"), PART
    )
    run = station.run(part=PART, faults=["stall:B3"], settings=settings)
    assert set(run.failed) == {
        *("on_resistance[B1, high]", "on_resistance[B4, low]"),
        *("rise_time[A2]", "rise_time[B3]", "fall_time[B3]"),
        *("output_leakage[A4]", "output_leakage[B2]"),
    }


def test_faults_that_a_meter_at_one_point_would_miss_fail_their_own_rows(station):
    rows = ("code_", "oscillation", "start_up_output", "start_returns", "leakage_between", "range_")
    rows += ("contact", "shorts", "rail_shorts")
    station.edit_limits(lambda row: row["name"].startswith(rows) or row.update(action="off"), PART)
    faults = ["drives_early:B3", "skips_code:NS:20", "oscillates_loaded:SFD", "start_ignores:HFB"]
    settings = {"midway_leakage.A2": 8e-6, "ripple.SH": 0.2, "gain_error": 0}
    # The worst leakage that is allowed must not pass for a driver that is on.
    settings |= {"output_leakage": -0.97e-6, "charge_amps": 0.13}
    run = station.run(part=PART, faults=[*faults, "needs_less:VDDA1"], settings=settings)
    assert "range_start[high]" in run.failed
    assert {(f.name, f.pin, f.corner) for f in run.record.failures if f.corner != "high"} == {
        *(("start_up_output", "B3", ""), ("start_returns", "", ""), ("code_step", "NS", "")),
        *(("oscillation", "SH", "unloaded"), ("oscillation", "SH", "loaded")),
        *(("oscillation", "SFD", "loaded"), ("leakage_between", "A2", "")),
    }


def test_a_watch_that_begins_after_its_release_gives_no_number():
    with powered(PART) as (dut, bench, _):
        start(dut, bench)
        moves = steadiness.excursions(
            bench,
            lambda: dut.drive(SHIN=True),
            cause=("SHIN", 0.0, 3.3),
            outputs={"A1": (0.0, 12.2)},
            seconds=1e-6,
            until=("START", 3.3, 0.0),
        )
    assert math.isnan(moves["A1"])


@pytest.mark.parametrize("diode_volts", [0.45, 0.8])
def test_an_open_supply_pin_is_told_from_any_good_diode(diode_volts):
    settings = {"diode_volts": diode_volts}
    with powered(PART, faults=["open:VDDA2"], settings=settings) as (_, bench, _):
        good, missing = (-dc.diode_volts(bench, rail) for rail in ("VDDA1", "VDDA2"))
    assert 0.4 < good < 0.85 and missing > 1.0


def test_a_fixture_with_a_relay_in_the_load_is_blamed_and_not_the_chip(station):
    old = "value = 6.8e-9, tolerance = 0.01, henries = 0.25e-9,"
    station.replace(f"testplans/{PART}/fixture.toml", old, f'{old} relay = "converter",')
    with powered(PART, folder=station.folder) as (dut, bench, _):
        start(dut, bench)
        shot = edges.capture(
            bench,
            lambda: dut.drive(VA1=False),
            cause=("VA1", 3.3, 0.0),
            outputs={"A1": (0.0, 12.2)},
            seconds=180e-9,
        )
        with pytest.raises(InstrumentError, match=r"10\.\d nH of it beyond the probe"):
            shot.edge_time("A1")


def test_the_converter_starts_only_when_both_the_latch_and_pwd_allow_it():
    with powered(PART) as (dut, bench, _):
        dut.program(power_on=1)
        bench.wait(0.08)
        assert bench.measure_volts("HFB") == pytest.approx(0, abs=0.01)
        assert bench.measure_volts("START") == pytest.approx(3.3, abs=0.05)
        start(dut, bench)
        found = [bench.measure_volts(pin, up_to=100) for pin in ("HFB", "NS", "SFD", "SH")]
        assert found == pytest.approx([12.2, 24.23, 20.0, 8.13], rel=0.05)
        assert bench.measure_volts("START") == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("sfd_code", "lowest_ns_code"), [(0, 7), (5, 12), (15, 22)])
def test_ns_may_not_come_within_ten_per_cent_of_sfd(sfd_code, lowest_ns_code):
    with powered(PART) as (dut, _, _):
        dut.program(sfd_code=sfd_code, ns_code=lowest_ns_code)
        with pytest.raises(PlanError, match="NS must stay above SFD"):
            dut.program(ns_code=lowest_ns_code - 1)


def test_ns_stays_above_sfd_between_two_writes_in_either_direction():
    with powered(PART) as (dut, bench, served):
        start(dut, bench, ns_code=7, sfd_code=0)
        dut.program(ns_code=22, sfd_code=15)
        dut.program(ns_code=7, sfd_code=0)
        assert served.control.call("state")["breaches"] == []


def test_vd2x_is_refused_where_it_would_take_caph_beyond_20_volts():
    with powered(PART) as (dut, bench, _):
        start(dut, bench, vd2x=1, hfb_code=12)
        assert 17.5 < bench.measure_volts("CAPH", up_to=100) < 20
        with pytest.raises(PlanError, match="CAPH beyond its 20 V"):
            dut.program(hfb_code=13)


def test_power_off_leaves_every_capacitor_discharged():
    with powered(PART) as (dut, bench, served):
        start(dut, bench, ns_code=31, hfb_code=15)
        assert bench.measure_volts("CAPNS", up_to=100) > 34.5
        bench.power_off()
        nodes = served.server.bench.world.circuit.nodes
        charged = {n for n in nodes if abs(served.server.bench.world.solved(n)) > 0.5}
        # START has no capacitor, and only its diode to VDDD takes the charge off its wiring.
        assert charged <= {"START"} and served.server.bench.world.solved("START") < 0.8


def test_opening_the_lid_discharges_the_capacitors_with_no_help_from_software():
    with powered(PART) as (dut, bench, served):
        start(dut, bench)
        served.control.call("lid", closed=False)
        served.control.call("sleep", seconds=0.5)
        served.control.call("state")
        assert max(abs(served.server.bench.world.solved(pin)) for pin in STORES) < 0.5
        served.control.call("lid", closed=True)


def test_the_large_shunt_resolves_what_its_bypass_cannot():
    with powered(PART, settings={"quiescent.VDDA2": 3e-6}) as (_, bench, _):
        assert bench.measure_supply_amps("VDDA2").uncertainty > 4e-6
        with bench.relays(bypass=False):
            amps = bench.measure_supply_amps("VDDA2")
        assert amps == pytest.approx(3e-6, abs=amps.uncertainty)
        assert amps.uncertainty < 20e-9


def test_a_pulse_is_loaded_whole_before_the_smu_is_told_to_run_it():
    sent, trace = recorder("smu")
    with powered(PART, settings={"low_ohms.A1": 0.7}, trace=trace) as (dut, bench, _):
        start(dut, bench)
        sent.clear()
        ohms = bench.pulse_ohms("A1", 0.2)
        assert ohms == pytest.approx(0.7, abs=ohms.uncertainty)
        assert ohms.uncertainty < 0.007
        assert not any(re.search(r"OUTP (ON|1)", message) for message in sent)
        assert re.search(r'TRIG:LOAD "Empty";.*,ON;.*BLOC:MEAS .*SOUR:STAT \d,OFF;', sent[-2])
        assert sent[-1].startswith(":INIT;*WAI;:FETC?;:OUTP?;")


def test_a_link_lost_during_a_pulse_does_not_leave_the_current_flowing():
    with powered(PART) as (dut, bench, served):
        start(dut, bench)
        served.control.call("inject", instrument="smu", kind="drop", command="INIT")
        with pytest.raises(InstrumentError, match="smu"):
            bench.pulse_ohms("A1", 0.2)
        served.control.call("sleep", seconds=1.0)
        state = served.control.call("state")
        assert (state["breaches"], "smu" in state["live"]) == ([], False)


def test_a_driver_at_the_wrong_level_gets_no_pulse():
    sent, trace = recorder("smu")
    with powered(PART, faults=["stuck_high:A1"], trace=trace) as (dut, bench, _):
        start(dut, bench)
        assert bench.pulse_ohms("A1", 0.2) == math.inf
        assert not any("INIT" in message for message in sent)


def test_a_resistance_that_holds_the_pulse_at_its_voltage_limit_is_infinite():
    with powered(PART, settings={"low_ohms.A1": 3.0}) as (dut, bench, _):
        start(dut, bench)
        assert bench.pulse_ohms("A1", 0.2) == math.inf


def test_a_pulse_into_a_large_capacitor_is_refused(station):
    fixture = "testplans/tda9991hl/fixture.toml"
    station.replace(fixture, '["CAP12", "GND"], value = 100e-9', '["A1", "GND"], value = 100e-9')
    with (
        powered(PART, folder=station.folder) as (_, bench, _),
        pytest.raises(PlanError, match="would ring"),
    ):
        bench.pulse_ohms("A1", 0.2)


@pytest.mark.parametrize(
    ("ask", "refusal"),
    [
        (lambda bench: bench.pulse_ohms("A1", 0.21), "may be pulsed with 0.2 A"),
        (lambda bench: bench.pulse_ohms("A1", math.nan), "may be pulsed with 0.2 A"),
        (lambda bench: bench.pulse_ohms("SHO", 0.2), "allows no pulse from SHO"),
        (lambda bench: bench.pulse_ohms("A1", 0.2, reference="NS"), "allows no pulse from A1"),
        (lambda bench: bench.force_amps("A1", 0.2, limit_volts=0.2), "above its rating of 0.1 A"),
    ],
)
def test_the_pulse_is_the_only_way_past_the_static_rating(ask, refusal):
    with powered(PART) as (_, bench, _), pytest.raises(PlanError, match=refusal):
        ask(bench)


def test_the_witness_sees_200_ma_that_flows_for_longer_than_a_pulse():
    with powered(PART) as (dut, bench, served):
        start(dut, bench)
        bench._site.router.connect(smu=("A1", ["GND"]))
        smu = bench._site.rack.instruments["smu"]
        smu.configure("CURR", 0.2, 1.0, load_farads=0.0)
        smu.start()
        bench.wait(0.01)
        smu.switch_off()
        breaches = served.server.bench.breaches
        assert [breach.split()[:2] for breach in breaches] == [["A1", "carried"]]
        breaches.clear()


def test_faults_that_are_rare_late_or_at_a_corner_fail_their_own_rows(station):
    station.edit_limits(
        lambda row: (
            row.update(pins="A2 B2")
            if row["name"] in ("burst_error", "late_glitch")
            else row["name"].startswith(("range_", "second_", "contact", "shorts", "rail_"))
            or row.update(action="off")
        ),
        PART,
    )
    faults = [
        *("element_open:diode:B4:HDB", "output_glitch:B2:VB2:6:3e-7:6e-8"),
        *("output_oscillates:A2:GND:1.2:1.3e5", "corner_dead:CAP12:VDDA1:above:5.9"),
        *("corner_register:1:VDDD:below:2.96", "corner_open:START:GND:VDDD:above:3.45"),
    ]
    # So brief a look at the slow oscillation may or may not show it.
    assert set(station.run(part=PART, faults=faults).failed) - {"late_glitch[A2, falling]"} == {
        *("second_diode[B4]", "late_glitch[B2, rising]", "late_glitch[B2, falling]"),
        *("burst_error[A2]", "range_headroom[low]", "range_level[CAP12, high]"),
        "range_start_low[START, high]",
    }


def test_leaks_between_floating_drivers_and_slow_regulators_fail_their_own_rows(station):
    rows = ("contact", "shorts", "rail_shorts", "second_diode", "pin_leak", "slow_tail")
    station.edit_limits(lambda row: row["name"] in rows or row.update(action="off"), PART)
    tails = [f"output_tail:{pin}:0.3:0.01" for pin in ("VBE", "SFD", "CAPNS")]
    run = station.run(part=PART, faults=["pins_leak:B3:B4:1e6", *tails])
    assert run.failed == ["pin_leak[B3]", "slow_tail[HFB]", "slow_tail[SFD]", "slow_tail[CAPNS]"]
