"""The benches without a matrix or an SMU, as `init` ships them."""

import pytest
from small_tables import KEPT, tables

from ccd_station import Dut
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig, load_station_config
from ccd_station.errors import PlanError, RefusedError
from ccd_station.runner.runner import Runner
from ccd_station.site.site import Site
from support.stations import powered


def config_of(station, bench):
    return load_station_config(station.root / f"station.{bench}.toml")


def test_their_tables_follow_the_full_ones():
    stale = [path.name for path, text in tables() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run python scripts/small_tables.py"


def test_each_part_with_such_a_fixture_has_a_table(station):
    for bench, parts in KEPT.items():
        if bench != "chamber":  # It has the usual fixture.
            assert station.folder.parts_for(StationConfig(fixture=bench)) == sorted(parts)


def test_fixtures_with_different_chains_have_different_straps(station):
    folder, small, chains = StationFolder.starter(), config_of(station, "small"), {}
    for config in (None, small):
        for part in folder.parts_for(config) if config else folder.parts:
            fixture = folder.load_part(part, config)[1]
            assert chains.setdefault(fixture.straps, fixture.chain) == fixture.chain


@pytest.mark.parametrize(
    ("part", "rows"),
    [
        ("tda9962", {"ofd_span", "output_leakage"}),
        ("tda9965", {"reference"}),
        ("tda8786a", {"ofd_span", "output_leakage"}),
        ("upd16520", {"function", "edge_transfer"}),
        ("tda9991hl", {"regulator_error", "rise_time", "fall_time", "output_leakage"}),
    ],
)
def test_the_small_bench_passes_a_good_chip(station, part, rows):
    record = station.run(part=part, config=config_of(station, "small")).record
    assert record.verdict == "PASS", record.reason
    assert {each.name for each in record.instruments}.isdisjoint({"smu", "switch", "generator"})
    assert rows <= {measurement.name for measurement in record.measurements}
    assert record.guaranteed_untested > 0
    assert record.limits_revision.endswith("-small")


def test_the_small_bench_fails_a_leaky_output_and_a_bad_dac(station):
    settings = {"output_leakage.D3": 30e-6, "ofd_span": 1.2}
    run = station.run(config=config_of(station, "small"), settings=settings)
    assert run.failed == ["ofd_full[OFDOUT]", "ofd_span[OFDOUT]", "output_leakage[D3]"]


@pytest.mark.parametrize(("faults", "verdict"), [((), "PASS"), (["bit_stuck_low:1:3"], "FAIL")])
def test_an_ft232h_a_supply_and_a_dmm_test_ofdout(station, faults, verdict):
    run = station.run(config=config_of(station, "minimal"), faults=faults)
    assert run.record.verdict == verdict, run.output
    assert {measurement.pin for measurement in run.record.measurements} == {"OFDOUT"}
    assert "adapter.B" not in (run.folders[0] / "trace.log").read_text(encoding="utf-8")


def test_wired_leads_read_nothing_else(station):
    with (
        powered("tda9962", config=config_of(station, "minimal")) as (_, bench, _),
        pytest.raises(PlanError, match="wired from OFDOUT to GND"),
    ):
        bench.measure_volts("GND", "OFDOUT")


def test_fixture_relays_break_before_they_make(station):
    with powered("tda9962", config=config_of(station, "small")) as (_, bench, served):
        board, seen = served.server.bench.board, []
        switch = board._switch
        board._switch = lambda contacts: (seen.append(contacts), switch(contacts))
        volts = [bench.measure_volts(rail) for rail in ("VCCA", "VCCO")]
        chain = station.folder.load_part("tda9962", served.config)[1].chain
        highs = [[o for n, o in enumerate(chain) if c >> n & 1 and "dmm_hi" in o] for c in seen]
    assert volts == pytest.approx([3.0, 2.5], abs=0.02)
    assert highs[:4] == [[], ["dmm_hi:VCCA"], [], ["dmm_hi:GND"]]
    assert max(map(len, highs)) == 1 and not any(highs[::2])


@pytest.mark.parametrize(("answers", "verdict"), [("y\ny\n", "PASS"), ("y\nn\n", "ABORTED")])
def test_the_operator_is_asked_to_move_the_leads_once_for_each_place(station, answers, verdict):
    (station.root / "station.minimal.toml").replace(station.root / "station.toml")
    station.cli("new-part", "x")
    run = station.cli("run", "--sim", "--part=x", "--serial=1", stdin=answers)
    assert run.record.verdict == verdict, run.output
    assert [e.message[:55] for e in run.record.events if e.kind == "answer"] == [
        "Put the DMM's HI lead on VDD.feed and its LO lead on VD",
        "Put the DMM's HI lead on OUT and its LO lead on GND. Do",
    ]


def test_an_edited_table_takes_effect_between_units(station):
    config = station.root / "station.minimal.toml"
    with Runner(Setup.resolve("tda9962", station=station.root, config=config, sim=True)) as runner:
        runner.warm_up()
        station.replace("limits/minimal/tda9962.csv", ",0.9,1.0,1.1,V", ",0.1,0.2,0.3,V")
        assert runner.test(Unit("SN1"), more=False).record.verdict == "FAIL"


def test_leads_moved_by_hand_may_not_share_a_pin_with_the_scope(station):
    station.replace("testplans/tda9962/fixture.toml", "straps = 33", 'straps = 33\nrouter = "hand"')
    with pytest.raises(RefusedError, match="a lead left on D0 would load the scope"):
        station.folder.load_part("tda9962")


@pytest.mark.parametrize(("bench", "part"), [("minimal", "tda9962"), ("small", "tda9991hl")])
def test_a_bench_left_live_is_made_safe_from_nothing(station, bench, part):
    served = station.serve(part, config=config_of(station, bench))
    left, fresh = (
        Site(served.config, *station.folder.load_part(part, served.config)) for _ in "ab"
    )
    left.open()
    left.clear_checks(left.part.protective_checks)
    Dut(left).reset()
    left.rack.close()
    assert served.control.call("state")["live"]
    assert (fresh.make_safe(), fresh.state) == ([], "safe")
    fresh.close()
    left.close()
    served.assert_unharmed_and_off()
