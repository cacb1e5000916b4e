"""Stages: their tables, their temperatures, and a row across them."""

import csv

import pytest
from msgspec.structs import replace
from pymeasure.instruments.temptronic import ATSBase

from ccd_station.config.stages import Stage
from ccd_station.config.station import InstrumentConfig, StationConfig, load_station_config
from ccd_station.errors import RefusedError
from ccd_station.limits.choice import choose_table
from ccd_station.simulation.serve import STANDARD_BENCH
from support.stations import powered

HOT = {"hot": Stage(temperature_c=70, soak_s=40, timeout_s=400)}


def bench_with(model):
    models = {**STANDARD_BENCH, "chamber": model}
    return StationConfig(
        instruments={name: InstrumentConfig(each, "") for name, each in models.items()}, stages=HOT
    )


def run_hot(station, serial="SN1"):
    return station.cli("run", "--part=tda9962", f"--serial={serial}", "--stage=hot")


def test_a_misspelt_or_hidden_stage_is_warned_of_or_refused(station):
    limits = station.folder.limits
    (limits / "tda9962.hot.csv").write_bytes((limits / "tda9962.csv").read_bytes())
    plain, small = StationConfig(), StationConfig(fixture="small")

    def warning(config, stage):
        return choose_table(limits, config, "tda9962", stage).warning

    assert [warning(plain, "hot"), warning(plain, "final"), warning(small, "final")] == [""] * 3
    assert "did you mean hot?" in warning(plain, "hto")
    assert "hides the table of stage hot" in warning(small, "hot")
    with pytest.raises(RefusedError, match="lists no stage hto"):
        warning(replace(plain, stages=HOT), "hto")
    with pytest.raises(RefusedError, match="hides the table"):
        warning(replace(small, stages=HOT), "hot")
    station.short_plan()
    run = station.run("--stage=hto")
    assert "did you mean hot?" in run.output
    assert any("did you mean hot?" in event.message for event in run.record.events)


@pytest.mark.parametrize("model", ["ThermoStream", "F4T"])
def test_a_unit_soaks_and_is_refused_if_the_chamber_does_not_get_there(station, model):
    station.short_plan()
    served = station.serve(config=bench_with(model))
    bench, run = served.server.bench, run_hot(station)
    assert run.record.verdict == "PASS", run.output
    assert "too hot to touch (70 °C)" in run.output
    logged = run.record.measurements[0]
    assert (logged.name, logged.value) == ("stage_temperature", pytest.approx(70, abs=2))
    assert next(step.bench_s for step in run.record.steps if step.name == "soak") > 40
    assert bench.board.chip.celsius > 65
    assert not bench.instruments["chamber"].settings.get("HEAD")

    bench.instruments["chamber"].behaves.add("stays_at_room")
    bench.instruments["chamber"].head_for(25)
    refused = run_hot(station, "SN2")
    assert (refused.status, refused.folders) == (2, [])
    assert "and not at 70 ± 2 °C" in refused.output
    served.assert_unharmed_and_off()


def test_a_chip_is_not_judged_at_a_temperature_that_was_lost(station):
    station.short_plan(
        """
        def test_it(dut, bench, check):
            bench._site.rack.devices["chamber"].send("SETP 25")
            bench.wait(5)
            check("ofd_full", 9.0, "V")
        """
    )
    record = station.run("--stage=hot", config=bench_with("ThermoStream")).record
    assert record.verdict == "ERROR"
    assert "outside 68 to 72 °C" in record.reason


def test_a_stage_beyond_the_chips_rating_is_refused(station):
    station.short_plan()
    run = station.run("--stage=hot", config=StationConfig(stages={"hot": Stage(temperature_c=74)}))
    assert (run.status, run.folders) == (2, [])
    assert "rating of -20 to 75 °C" in run.output


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_pymeasure_drives_the_air_stream_and_the_chip_follows():
    with powered("tda9962", config=bench_with("ThermoStream")) as (_, bench, served):
        cool = bench.measure_supply_amps("VCCA")
        address = served.config.instruments["chamber"].address
        stream = ATSBase(address, visa_library="@py", read_termination="\n", write_termination="\n")
        stream.set_point_number, stream.temperature_setpoint = 0, 70
        stream.head, stream.enable_air_flow = "down", True
        assert (stream.temperature_setpoint, stream.head) == (70, "down")
        bench.wait(60)
        assert stream.temperature == pytest.approx(70, abs=0.6)
        stream.adapter.close()
        # 45 K at 0.1 % each, and a little more from its own warmth.
        assert 1.04 < bench.measure_supply_amps("VCCA") / cool < 1.08


def test_the_chambers_table_is_the_usual_one_with_the_drift_on(station):
    def rows(name):
        with (station.folder.limits / name).open(encoding="utf-8-sig", newline="") as file:
            return {row["number"]: {**row, "revision": ""} for row in csv.DictReader(file)}

    usual, hot = rows("tda9991hl.csv"), rows("chamber/tda9991hl.hot.csv")
    assert usual.keys() == hot.keys()
    changed = [(row["name"], row["action"]) for n, row in hot.items() if row != usual[n]]
    assert changed == [("regulator_drift", "judge")]


def test_the_drift_is_judged_across_three_stages(station):
    def keep(row):
        needed = row["name"] in ("regulator_error", "regulator_drift")
        if not (needed and row["corner"] in ("", "highest")) and row["on_fail"] != "stop":
            row["action"] = "off"

    station.edit_limits(keep, "tda9991hl")
    station.edit_limits(keep, "chamber/tda9991hl.hot")
    config = load_station_config(station.root / "station.chamber.toml")

    def run(stage):
        settings = {"drift": 0.004, "drift.NS": -0.0056, "gain_error": 0}
        return station.run(f"--stage={stage}", part="tda9991hl", config=config, settings=settings)

    assert [run(stage).record.verdict for stage in ("room", "hot", "cold")] == [
        "PASS",
        "INCOMPLETE",
        "PASS",
    ]
    hot = run("hot")
    assert hot.failed == ["regulator_drift[NS]"]
    drifts = {m.pin: m.value for m in hot.record.measurements if m.name == "regulator_drift"}
    assert drifts == pytest.approx({"HFB": 0.4, "NS": 0.56, "SFD": 0.4, "SH": 0.4}, abs=0.02)
