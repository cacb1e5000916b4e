"""The µPD16520's plan, its power order, and a fixture that keeps that order by itself."""

import csv
import itertools
import re
from contextlib import suppress

import pytest

from ccd_instruments import InstrumentError
from ccd_station.config.folder import StationFolder
from ccd_station.errors import OverloadError, PlanError, Stopped
from ccd_station.methods import bursts
from support.stations import powered

PART = "upd16520"
# The Electrical Specifications: least, most, unit, and the number of checks that each row makes.
PRINTED = {
    "VH": ("-0.1", "0", "V", 6),
    "VMa": ("-0.1", "0", "V", 6),
    "VMb": ("0", "0.1", "V", 4),
    "VL": ("0", "0.1", "V", 10),
    "VsubH": ("-0.1", "0", "V", 1),
    "VsubL": ("0", "0.1", "V", 1),
    "RL": ("", "30", "Ω", 10),
    "RM": ("", "45", "Ω", 20),
    "RH": ("", "40", "Ω", 6),
    "Rsub": ("", "40", "Ω", 2),
    "TD1": ("", "200", "ns", 20),
    "TD2": ("", "200", "ns", 12),
    "TD3": ("", "200", "ns", 2),
    "TP1": ("", "500", "ns", 20),
    "TP2": ("", "500", "ns", 12),
    "TP3": ("", "200", "ns", 2),
}


def test_a_good_chip_passes_every_printed_row_on_every_channel(station):
    with (station.root / "limits" / f"{PART}.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["basis"] == "datasheet"]
    assert {(r["symbol"], r["low"], r["high"], r["unit"]) for r in rows} == {
        (symbol, *printed[:3]) for symbol, printed in PRINTED.items()
    }
    record = station.run(part=PART).record
    assert record.verdict == "PASS"
    for symbol, (*_, count) in PRINTED.items():
        names = {row["name"] for row in rows if row["symbol"] == symbol}
        assert sum(m.name in names for m in record.measurements) == count, symbol
    assert [list(plot.levels) for plot in record.plots] == [["10 %", "50 %", "90 %"]] * 6


def test_each_defect_fails_its_own_rows_and_no_other_channel(station):
    run = station.run(
        part=PART,
        faults=["dead:SUBO", "follows:PG4:BI1", "glitch:TO6"],
        settings={"high_ohms.TO3": 41.0, "high_offset": 0, "delay.BO3": 220e-9},
    )
    assert run.record.verdict == "FAIL"
    failed = {}
    for failure in run.record.failures:
        failed.setdefault(failure.pin, set()).add(failure.name)
    assert failed.pop("SUBO") >= {"function", "level_sub_high", "delay_shutter", "edge_shutter"}
    assert "delay_transfer" in failed.pop("TO6")
    assert failed == {
        "TO3": {"on_resistance_high", "edge_read"},
        "BO3": {"delay_transfer"},
        "TO4": {"isolation", "crosstalk"},
    }


def test_faults_between_and_beyond_the_usual_conditions_fail_their_own_rows(station):
    rows = ("input_leakage", "read_glitch", "range_function", "range_current", "supply_current")
    rows += ("contact", "rail_contact", "shorts", "rail_shorts")
    station.edit_limits(lambda row: row["name"].startswith(rows) or row.update(action="off"), PART)
    faults = ["read_glitch:TO2", "needs_more:VDD1", "breaks_down:Vsb"]
    run = station.run(part=PART, faults=faults, settings={"midway_leakage.BI2": 8e-6})
    outputs = [*(f"TO{n}" for n in range(1, 7)), *(f"BO{n}" for n in range(1, 5)), "SUBO"]
    assert set(run.failed) == {
        *("input_leakage[BI2, middle]", "read_glitch[TO2, fall]", "read_glitch[TO2, rise]"),
        *(f"range_function[{pin}, low]" for pin in outputs),
        "range_current[Vsb]",
    }


def test_the_rails_go_up_and_down_in_the_order_of_section_3_1():
    rails = {"supply_a": ("VCC", "VDD1", "Vsb"), "supply_b": ("VDD2b", "VSS")}
    moves = []

    def trace(name, direction, text):
        if direction == ">" and name in rails:
            for volts, outputs in re.findall(r":VOLT ([\d.]+),\(@([\d,]+)\)", text):
                moves.extend((rails[name][int(n) - 1], float(volts)) for n in outputs.split(","))

    with powered(PART, trace=trace) as (_, bench, _served):
        assert bench.measure_volts("VSS") == pytest.approx(-7.0, abs=0.02)
        up = [rail for rail, volts in moves if volts]
        moves.clear()
    down = list(dict.fromkeys(rail for rail, volts in moves if not volts))
    assert (up[0], set(up[1:-1]), up[-1]) == ("VCC", {"VDD1", "Vsb", "VSS"}, "VDD2b")
    assert (down[0], down[-1]) == ("VDD2b", "VCC")


@pytest.mark.parametrize(
    ("volts", "cause"),
    [
        ({"VCC": 1.5}, "while Vsb is above 2 V"),
        ({"VDD1": 0.5}, "VDD2b would be"),
        ({"VSS": -10.5}, "at least -10 V"),
        ({"VSS": 7.0}, "cannot put"),
        ({"Vsb": 24.5, "VSS": -9.0}, "at most 33 V"),
    ],
)
def test_the_gate_refuses_rails_that_would_harm_it(volts, cause):
    with powered(PART) as (dut, _, _served), pytest.raises(PlanError, match=cause):
        dut.set_rails(**volts)


@pytest.mark.parametrize(
    ("instrument", "kind", "corners"),
    [
        *((supply, "restart", ()) for supply in ("supply_a", "supply_b")),
        *(("dmm", "lid", ()), ("adapter", "unplug", ()), ("dmm", "lid", ("high",))),
        *(("supply_a", "restart", corners) for corners in (("high",), ("untripped", "low"))),
    ],
)
def test_the_order_holds_when_the_bench_fails_with_the_shutter_high(instrument, kind, corners):
    # Leaving `powered` asserts that the witness saw nothing.
    with powered(PART) as (dut, bench, served):
        for corner in corners:
            dut.set_rails(corner)
        dut.drive(SUBI=False)
        served.control.call("inject", instrument=instrument, kind=kind)
        with suppress(InstrumentError, Stopped):
            bench.measure_volts("SUBO")
            bench.power_off()
        served.control.call("sleep", seconds=1.0)


def test_the_witness_sees_a_lost_supply_on_a_fixture_with_no_trips(station):
    fixture = station.root / "testplans" / PART / "fixture.toml"
    text = re.sub(r"\[\[trips\]\]\n.*\n.*\n", "", fixture.read_text(encoding="utf-8"))
    fixture.write_text(text, encoding="utf-8")
    breach = pytest.raises(AssertionError, match="above 2 V without VCC")
    with breach, powered(PART, folder=StationFolder(station.root)) as (_, _bench, served):
        served.server.bench.instruments["supply_a"].restart()
        served.control.call("sleep", seconds=1.0)


def test_a_rail_that_charges_slowly_is_no_overload_but_a_held_one_is():
    with (
        pytest.raises(OverloadError, match="Vsb"),
        powered(PART, settings={"supply_amps.Vsb": 0.03}),
    ):
        pass


SWINGS = {"BO1": (-7.0, 1.0), "BO2": (-7.0, 1.0)}


def test_a_burst_shows_only_the_output_that_misses_an_edge_now_and_then():
    with powered(PART, faults=["edges_missed:BI2:0.02"]) as (dut, bench, _):
        errors = bursts.worst_levels(dut, bench, ["BI1", "BI2"], 2.5, SWINGS)
    assert errors["BO1"] < 0.04 and errors["BO2"] == pytest.approx(1, abs=0.05)


def test_a_burst_that_outlasts_its_record_is_taken_again_and_blames_no_chip(monkeypatch):
    monkeypatch.setattr(bursts, "_EDGES", 40)
    with powered(PART) as (dut, bench, served):
        drive, calls = dut.drive, itertools.count()

        def stall_once(**levels):
            if next(calls) == 20:
                served.control.call("sleep", seconds=0.1)
            drive(**levels)

        dut.drive = stall_once
        assert max(bursts.worst_levels(dut, bench, ["BI1", "BI2"], 2.5, SWINGS).values()) < 0.04
        assert next(calls) > 2 * 40
