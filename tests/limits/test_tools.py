import json

import pandas as pd
import pytest

from ccd_reports import load
from ccd_station.errors import RefusedError
from ccd_station.limits.compare import compare
from ccd_station.limits.propose import propose
from ccd_station.limits.reader import read_table
from ccd_station.limits.rejudge import rejudge, yields
from ccd_station.limits.revisions import admit_revision
from support.attempts import attempt, concatenate, reading
from support.records import seal_units
from support.stations import Station

HEADER = "name,pins,low,high,unit,action,guard,every,revision\n"
BEFORE = HEADER + "leak,D0 D1,-1,1,mA,,,,A\nlevel,,1,2,V,,0.1,,\n"


@pytest.fixture
def table(tmp_path):
    def make(text):
        (tmp_path / "part.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "part.csv")

    return make


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("-1,1,mA", "-1000,1000,µA", []),
        ("1,2,V,,0.1", "1100,1900,mV,,", []),
        ("-1,1,mA", "-0.5,1.001,mA", [("loosened", "leak", ("D0", "D1"))]),
        ("-1,1,mA", ",1,mA", [("loosened", "leak", ("D0", "D1"))]),
        ("-1,1,mA", "-1,900,µA", [("tightened", "leak", ("D0", "D1"))]),
        ("V,,0.1", "V,,0.05", [("loosened", "level", ())]),
        ("V,,0.1,", "V,,0.1,5", [("loosened", "level", ())]),
        ("V,,", "V,log,", [("turned off", "level", ())]),
        ("D0 D1", "D0", [("removed", "leak", ("D1",))]),
    ],
)
def test_tables_are_compared_by_meaning(table, old, new, changes):
    before, after = table(BEFORE), table(BEFORE.replace(old, new))
    assert [(c.kind, c.name, c.pins) for c in compare(before, after)] == changes
    assert (before.meaning == after.meaning) == (not changes)


def test_production_refuses_a_new_meaning_under_an_old_revision(table, tmp_path):
    changed = BEFORE.replace("1,2,V", "1,3,V")
    assert admit_revision(table(changed), tmp_path, production=False) is None
    assert admit_revision(table(BEFORE), tmp_path, production=True) is None
    assert "revision is still A" in admit_revision(table(changed), tmp_path, production=False)
    with pytest.raises(RefusedError, match="revision is still A"):
        admit_revision(table(changed), tmp_path, production=True)
    assert admit_revision(table(changed.replace(",A", ",B")), tmp_path, production=True) is None


def test_check_reports_table_and_plan_problems_together(station):
    station.short_plan(table="name,pins,low,high,unit\nofd_fill,OFDOUTT,2,1,V\n")
    done = station.cli("limits", "check", "limits/tda9962.csv")
    assert done.status == 2
    assert all(p in done.stderr for p in ("swap them", "mean OFDOUT?", "mean ofd_full?"))


def test_check_warns_of_a_table_that_production_would_refuse(station):
    file, command = "limits/tda9962.csv", ("limits", "check", "limits/tda9962.csv")
    admit_revision(read_table(station.root / file), station.results, production=True)
    assert "would refuse" not in station.cli(*command).stdout
    station.replace(file, ",,10,13,ns", ",,10,12,ns")
    assert "revision is still B" in station.cli(*command).stdout


def test_check_warns_of_a_window_that_is_narrow_for_the_meter(station):
    station.short_plan(table="name,low,high,unit\nofd_full,1.0000,1.0005,V\n")
    done = station.cli("limits", "check", "limits/tda9962.csv", "--uncertainty")
    assert done.status == 0 and "is below 4 to 1" in done.stdout


def test_check_takes_the_configuration_that_a_smaller_benchs_table_is_for(station):
    table = ("limits/minimal/tda9962.csv", "--config", "station.minimal.toml")
    done = station.cli("limits", "check", *table, "--uncertainty")
    assert done.status == 0 and "to 1  ofd_span" in done.stdout


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    """41 units whose span runs evenly from 0.98 to 1.02 V; the table in force stops at 1.015 V."""
    with Station(tmp_path_factory.mktemp("lot") / "station") as station:
        spans = {
            f"U{n:02}": {"ofd_span": round(0.98 + n / 1000, 3), "vol": n / 100} for n in range(41)
        }
        seal_units(station.results, spans, limits={"ofd_span": (0.9, 1.015), "vol": (0, 0.5)})
        yield station


def test_rejudge_shows_the_flips_and_changes_no_record(lot):
    stored = {file: file.read_bytes() for file in lot.results.glob("tda9962/*/*/*")}
    lot.write("new.csv", "name,low,high,unit\nofd_span,982,1019,mV\n")
    result = json.loads(lot.cli("limits", "rejudge", "new.csv", "results", "--json").stdout)
    assert {flip["serial"]: flip["after"] for flip in result["flips"]} == {
        **dict.fromkeys(("U00", "U01"), "FAIL"),
        **dict.fromkeys(("U36", "U37", "U38", "U39"), "PASS"),
    }
    assert (result["before"]["final_yield"], result["after"]["final_yield"]) == (36 / 41, 38 / 41)
    assert stored == {file: file.read_bytes() for file in stored}


def test_rejudge_passes_no_unit_on_a_value_that_was_never_measured(lot):
    lot.write("more.csv", "name,low,high,unit\nofd_span,0,2,V\nnovel,0,1,V\n")
    done = lot.cli("limits", "rejudge", "more.csv", "results")
    assert "0 would flip" in done.stdout and "41 lack a value" in done.stdout
    assert "novel was not measured (41)" in done.stdout


def test_rejudge_narrows_an_automatic_guard_by_each_readings_own_uncertainty(table, tmp_path):
    stored = {"sure": (1.09, 0.02), "unsure": (1.09, 0.03), "inside": (1.06, 0.03)}
    stored["unstated"] = (1.09, None)
    units = [
        attempt(serial, reading("level", value=value, uncertainty=uncertainty), hours=n)
        for n, (serial, (value, uncertainty)) in enumerate(stored.items())
    ]
    rows = load(concatenate(tmp_path / "lot.csv", *units))
    judged = rejudge(table("name,low,high,unit,guard\nlevel,900,1100,mV,auto\n"), rows)
    assert judged["after"].tolist() == ["PASS", "FAIL", "PASS", "PASS"]


def test_rejudge_does_not_take_a_retest_for_a_first_attempt():
    attempts = pd.DataFrame({"chip": ["A", "B", "B"], "attempt": [2, 1, 2]})
    verdicts = pd.Series(["PASS", "FAIL", "PASS"])
    assert yields(attempts, verdicts) == {"first_pass_yield": 0.0, "final_yield": 1.0}
    assert yields(attempts[:1], verdicts[:1]) == {"first_pass_yield": None, "final_yield": None}


def test_a_stage_that_the_results_lack_is_answered_with_those_they_have(lot):
    done = lot.cli("limits", "propose", "results", "--stage", "hot")
    assert (done.status, done.stderr) == (2, "The stage is final, not hot; give --stage.\n")


def test_propose_gives_a_readable_table_within_the_datasheet(lot):
    lot.write(
        "base.csv", "name,low,high,unit,basis\nofd_span,500,1500,mV,house\nvol,0,0.5,V,datasheet\n"
    )
    lot.cli("limits", "propose", "results", "--limits", "base.csv", "--out", "proposed.csv")
    span, vol = read_table(lot.root / "proposed.csv").rows
    # The quartiles are 20 mV apart, so six robust sigmas are 88.9 mV.
    assert (span.low, span.high) == (911, 1089)
    assert (vol.low, vol.high, vol.basis) == (0, 0.5, "datasheet")


def proposal_for(row, tmp_path, **more):
    """From 21 units that run evenly from 0.99 to 1.01 V, so six robust sigmas are 44.4 mV."""
    units = [attempt(f"S{n}", reading(value=0.99 + n / 1000, **more), hours=n) for n in range(21)]
    (proposal,) = propose([row], load(concatenate(tmp_path / "lot.csv", *units)), sigmas=6)
    return proposal


@pytest.mark.parametrize(("unit", "window"), [("V", (0.92, 1.08)), ("mV", (920, 1080))])
def test_a_proposal_leaves_room_for_the_meter_in_any_unit(table, tmp_path, unit, window):
    (row,) = table(f"name,low,high,unit\ngain,0,2000,{unit}").rows
    proposed = proposal_for(row, tmp_path, uncertainty=0.0199).row
    assert (proposed.low, proposed.high) == window


def test_a_proposal_that_gives_up_a_guard_band_is_called_wider(table, tmp_path):
    (row,) = table("name,low,high,unit,guard\ngain,0.9,1.1,V,0.08").rows
    assert proposal_for(row, tmp_path).review == "WIDER than before"
