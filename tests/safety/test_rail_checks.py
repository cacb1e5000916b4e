"""A test's readings stand on the check of the bench that ends that test."""

import pytest

from ccd_instruments import InstrumentError
from ccd_station.site.power import ramp
from support.stations import powered

PLAN = """
def drop_a_rail(bench):
    bench._site.rack.supply("supply_a").exchange("OUTP 0,(@3)")

def test_first(dut, bench, check):
    {}
    check("first", bench.measure_volts("VCCA"), "V")
    {}

def test_second(dut, bench, check):
    check("second", bench.measure_volts("VCCA"), "V")
    {}
"""


@pytest.mark.parametrize(
    ("moment", "results"),
    [(0, ["ERROR"]), (1, ["ERROR"]), (2, ["PASS", "ERROR"])],
    ids=["before a reading", "after it", "after the last reading"],
)
def test_no_reading_stands_that_a_lost_rail_may_have_touched(station, moment, results):
    home = station.root / "testplans" / "tda9962"
    for file in home.glob("test_*.py"):
        file.unlink()
    plan = PLAN.format(*("drop_a_rail(bench)" * (n == moment) for n in range(3)))
    (home / "test_rails.py").write_text(plan, encoding="utf-8")
    table = "name,low,high,unit\nfirst,2.9,3.1,V\nsecond,2.9,3.1,V\n"
    (station.root / "limits" / "tda9962.csv").write_text(table, encoding="utf-8")
    waivers = "".join(f'{name} = "short"\n' for name in ("contact", "shorts", "rail_shorts"))
    (station.root / "station.toml").write_text(f"[waivers]\n{waivers}", encoding="utf-8")
    record = station.cli("run", "--sim", "--part", "tda9962", "--serial", "SN1").record
    assert (record.verdict, record.bench_state) == ("ERROR", "safe")
    assert "VCCO has gone off" in record.reason
    assert [m.result for m in record.measurements] == results


@pytest.mark.parametrize(
    ("part", "instrument", "query"),
    [("tda9962", "supply_a", "MEAS:VOLT?"), ("tda9991hl", "dmm", "READ?")],
)
def test_a_computer_that_stalls_times_out_no_wait_for_a_rail(part, instrument, query):
    stalling, asked = [], []

    def stall_after_each_reply(name, direction, text):
        if name == instrument and direction == ">":
            asked[:] = [text]
        elif stalling and name == instrument and query in asked[0]:
            stalling[0].control.call("sleep", seconds=60)

    with powered(part, trace=stall_after_each_reply) as (dut, bench, served):
        if part == "tda9991hl":
            dut.program(power_on=1)
            dut.drive(PWD=False)
            bench.wait(0.1)
            assert bench.measure_volts("CAPNS", up_to=100) > 20
        stalling.append(served)
        assert bench._site.make_safe() == []


def test_a_level_changed_at_the_front_panel_is_the_stations_fault():
    with powered("tda9965") as (_, bench, _):
        bench._site.rack.supply("supply_a").exchange("VOLT 4.7,(@2)")
        with pytest.raises(InstrumentError, match="VCCD reads"):
            bench._site.confirm_sound()


def test_rails_share_a_level_on_the_way_from_and_to_zero():
    zero, nominal = {"A": 0.0, "B": 0.0}, {"A": 3.0, "B": -1.5}
    up = [{"A": 1.0, "B": -1.0}, {"A": 2.0, "B": -1.5}, {"A": 3.0}]
    down = [{"A": 2.0}, {"A": 1.0, "B": -1.0}, zero]
    assert list(ramp(zero, nominal, 1.0)) == [pytest.approx(step) for step in up]
    assert list(ramp(nominal, zero, 1.0)) == [pytest.approx(step) for step in down]
