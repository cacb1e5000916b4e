import json
import shutil
from datetime import date, timedelta

import pytest

from ccd_reports.record import encode_record, read_record
from ccd_reports.store import Sealed, Store
from ccd_reports.verification import Verifier
from ccd_station.config.setup import Unit
from ccd_station.production.admission import Admitted
from ccd_station.production.unit_result import UnitResult
from support.records import seal_units

PART = ("--sim", "--part", "tda9962", "--json")


@pytest.mark.parametrize(
    ("days", "status", "warned"), [(31, 0, False), (0, 0, True), (-1, 2, True)]
)
def test_calibration_warns_ahead_and_refuses_when_overdue(quick, days, status, warned):
    due = date.today() + timedelta(days)
    quick.write("station.toml", f"[calibration.due]\nSIMULATED-DMM = {due}\n")
    done = quick.cli("run", *PART[:-1], "--serial", "A")
    assert (done.status, "calibration of dmm" in done.output) == (status, warned)
    dates = [i.calibration_due for r in done.records for i in r.instruments if i.name == "dmm"]
    assert dates == [str(due)] * (status == 0)


def test_production_waits_for_a_golden_chip_that_has_not_drifted(station):
    station.short_plan()
    station.write("station.toml", "[golden.tda9962]\nserial = 'GOLD'\n")

    def scan(lot, *serials, drift=()):
        done = station.cli("run", *PART, "--lot", lot, *drift, stdin="\n".join(serials))
        return [line["verdict"] for line in done.lines], done.stderr

    assert (
        station.cli("golden", *PART, "--learn", "--lot", "L0", "--sim-set", "ofd_span=1").status
        == 0
    )
    verdicts, said = scan("L1", "A", "GOLD", "A", drift=("--sim-set", "ofd_span=1.01"))
    assert verdicts == ["REFUSED", "PASS", "PASS"] and "Test golden chip GOLD first" in said
    verdicts, said = scan("L1", "GOLD", "B", drift=("--sim-set", "ofd_span=1.03"))
    assert verdicts == ["ERROR", "REFUSED"] and "has drifted" in said
    assert (
        json.loads(station.cli("yield", "results", "--json").stdout)["parts"]["tda9962"]["units"]
        == 1
    )


def test_a_golden_chip_that_fails_tells_the_operator_that_production_has_stopped(quick):
    quick.write("station.toml", "[golden.tda9962]\nserial = 'BAD-GOLD'\n")
    done = quick.cli("golden", *PART, "--learn")
    advice = UnitResult.of(
        Sealed(done.record, done.folders[0]), Admitted(Unit("GOLD", golden="check"))
    ).advice
    assert advice.startswith("Production has stopped.")
    assert quick.cli("run", *PART, "--serial", "A").stderr.startswith("Test golden chip BAD-GOLD")


def test_a_misspelt_allowance_is_refused_instead_of_ignored(quick):
    quick.write("station.toml", "[golden.tda9962]\nserial = 'GOLD'\nallowed = { ofd_ful = 0 }\n")
    quick.cli("golden", *PART, "--learn")
    done = quick.cli("golden", *PART)
    assert done.status == 2 and "did you mean ofd_full?" in done.stderr


def test_a_golden_check_runs_out(quick):
    quick.write("station.toml", "[golden.tda9962]\nserial = 'GOLD'\nevery_hours = 1e-9\n")
    quick.cli("golden", *PART, "--learn")
    assert "golden chip GOLD first" in quick.cli("run", *PART, "--serial", "A").stderr


def test_verify_finds_each_kind_of_damage_and_rebuilds_the_reports(quick):
    quick.write("station.toml", "keep_passing_traces = false\n")
    done = quick.cli("run", *PART, stdin="A\nB\nBAD\nC\nD\n")
    assert [(f / "trace.log").exists() for f in done.folders] == [
        "FAIL" in f.name for f in done.folders
    ]
    assert quick.cli("verify").status == 0
    folders = {read_record(folder).serial: folder for folder in done.folders}
    table, csv = next(quick.results.glob("_tables/*.csv")), (folders["B"] / "B.csv").read_bytes()
    for file in (folders["A"] / "record.json", folders["B"] / "B.csv", table):
        file.write_bytes(file.read_bytes().replace(b"1.1", b"1.2"))
    disguised = folders["BAD"].rename(str(folders["BAD"]).replace("FAIL", "PASS"))
    (folders["C"] / "C.html").unlink()
    shutil.rmtree(folders["D"])
    done = quick.cli("verify", "--json", "--rebuild", "again")
    assert done.status == 1
    assert {problem["file"] for problem in done.lines[0]["problems"]} == set(
        map(str, [folders["A"] / "record.json", folders["B"] / "B.csv", table, disguised,
                  folders["BAD"], folders["C"] / "C.html", folders["D"]])
    )  # fmt: skip
    assert next(quick.root.glob("again/*/*/*/B.csv")).read_bytes() == csv
    assert sorted(file.name for file in quick.root.glob("again/*/*/*/*.html")) == [
        "B.html",
        "BAD.html",
        "C.html",
    ]


def test_the_database_exposes_a_record_that_was_forged_with_a_fresh_digest(station, url):
    (sealed,) = seal_units(station.results, {"A": {"a": 0.5}})
    station.cli("sync", url)
    forged = read_record(sealed.json)
    forged.tags["grade"] = "best"
    sealed.json.write_bytes(encode_record(forged))
    verifier = Verifier(Store(station.results))
    assert list(verifier.sound_records()) and sealed.json not in verifier.problems
    assert "differs from the database's copy" in station.cli("verify", "--database", url).stdout
