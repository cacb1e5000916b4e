"""The rails are read beside a step's first reading, and again after the last step."""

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
    [(0, ["ERROR"]), (1, ["ERROR", "ERROR"]), (2, ["PASS", "ERROR"])],
    ids=["before a reading", "after the rails were read", "after the last reading"],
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


def test_a_rail_that_sags_only_for_a_moment_is_looked_at_again():
    with powered("tda9965") as (_, bench, _):
        site, supply = bench._site, bench._site.rack.supply("supply_a")
        supply.exchange("CURR 0.002,(@2)")
        bench.measure_volts("VRB")
        supply.exchange("CURR 0.04,(@2)")
        bench.wait(0.1)
        assert site.confirm_step()
        bench.measure_volts("VRB")
        assert not site.confirm_step()


def test_each_capture_has_the_rails_read_and_a_later_sound_look_hides_nothing():
    with powered("tda9965") as (dut, bench, _), dut.pixels("black") as stream:
        supply = bench._site.rack.supply("supply_a")
        for amps in (0.04, 0.002, 0.04):
            supply.exchange(f"CURR {amps},(@2)")
            bench.wait(0.1)
            stream.capture()
        assert not bench._site.rails.end_survey()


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
