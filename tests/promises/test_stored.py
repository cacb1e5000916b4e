"""What users stored with a release opens, whole, in every later one."""

import json
import shutil
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pandas as pd
import psycopg
import pytest

import ccd_reports
from ccd_reports.store import Store
from ccd_reports.traffic import read_recording
from ccd_station.config.calibration import calibration_path, read_calibration
from ccd_station.config.folder import StationFolder
from ccd_station.config.sites import load_bench
from ccd_station.config.station import StationConfig
from ccd_station.config.toml_file import read_toml
from ccd_station.engineering.upgrade.shipped import read_stamp
from ccd_station.production.lot_summary import saved_summaries
from ccd_station.production.sent_bins import sorting_of
from ccd_station.production.tally import Lot, Tally
from ccd_station.rack.relay_life import RelayBank, RelayCounts

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())
in_version_1, in_version_2 = (
    pytest.mark.parametrize("stored", [folder], indirect=True, ids=[folder.name])
    for folder in VERSIONS[:2]
)
in_each_version = pytest.mark.parametrize(
    "stored", VERSIONS, indirect=True, ids=lambda folder: folder.name
)
COMPARED = ["serial", "lot", "verdict", "bin", "number", "name", "pin", "corner", "result"]


@pytest.fixture
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def holds(whole, part):
    """Whether every key and value of `part` is in `whole`."""
    if isinstance(whole, msgspec.Struct):
        whole = msgspec.structs.asdict(whole)
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part or str(whole) == str(part)


def assert_both_units(rows):
    units = rows.groupby("serial", observed=True)
    assert units["verdict"].first().to_dict() == {"007": "PASS", "7": "FAIL"}
    assert units.size().to_dict() == {"007": 6, "7": 6}
    failed = rows[rows["result"] == "FAIL"].iloc[0]
    assert (failed["name"], failed["pin"], failed["unit"]) == ("out_full", "OUT", "V")
    assert failed[["value", "low", "high"]].tolist() == pytest.approx([2.504, 1.9, 2.1], abs=1e-3)


@in_each_version
def test_records(stored):
    files = list(stored.glob("results/*/*/*/record.json"))
    assert len(files) == len(list(stored.glob("results/*/*/*/*.csv"))) >= 2
    for file in files:
        written = json.loads(file.read_bytes())
        del written["sha256"]
        assert holds(msgspec.to_builtins(ccd_reports.read_record(file)), written)


@pytest.mark.parametrize("source", ["results", "lot.stdf", "lot.parquet"])
@in_version_1
def test_results_and_exports(stored, source):
    assert_both_units(ccd_reports.load(stored / source))


@in_version_1
def test_database(stored, url, station):
    with psycopg.connect(url) as connection:
        connection.execute((stored / "database.sql").read_text(encoding="utf-8"))
    assert station.cli("sync", url, "--results", stored / "results").status == 0
    served, filed = (ccd_reports.load(source) for source in (url, stored / "results"))
    assert_both_units(served)
    pd.testing.assert_frame_equal(served[COMPARED].astype(str), filed[COMPARED].astype(str))


@in_each_version
def test_station_toml(stored):
    for file in {stored / "station.toml", *stored.glob("station.*.toml")}:
        assert holds(load_bench(file), read_toml(file))


@in_version_1
def test_part_fixture_and_calibration(stored):
    _, fixture = StationFolder(stored).load_part("tda9962", StationConfig())
    calibration = read_calibration(calibration_path(stored, fixture, simulated=True), fixture)
    assert calibration.pins["D0"].farads == pytest.approx(17e-12, rel=0.05)


@in_version_1
def test_a_stored_plan_table_and_model_retest_a_stored_unit(stored, station):
    (stored / "station.toml").unlink()  # Its addresses are not ours to call.
    unit = ("--part", "sample", "--serial", "7", "--lot", "L1")
    (line,) = station.cli("run", "--sim", "--json", "--station", stored, *unit).lines
    record = ccd_reports.read_record(line["record"])
    assert (record.verdict, record.attempt, len(record.measurements)) == ("PASS", 2, 6)


def assert_sites_texts_sweeps_and_grades(rows):
    units = rows.drop_duplicates("serial").set_index("serial").loc[["A", "B"]]
    assert units[["site", "verdict", "bin", "hard_bin"]].to_numpy().tolist() == [
        [1, "PASS", 20, 4],
        [2, "PASS", 20, 4],
    ]
    chip_id, current, *points = rows[rows["serial"] == "B"].itertuples()
    assert (chip_id.text, current.result) == ("0090", "FAIL")
    assert [float(point.at_code) for point in points] == [0, 255]
    assert [point.value for point in points] == pytest.approx([0, 2], abs=0.05)


@in_version_2
@pytest.mark.parametrize("source", ["results", "lot.stdf", "lot.parquet"])
def test_sites_texts_sweeps_and_grades(stored, source):
    assert_sites_texts_sweeps_and_grades(ccd_reports.load(stored / source, lot="L1"))


@in_version_2
def test_a_database_with_texts_and_sweeps(stored, url):
    with psycopg.connect(url) as connection:
        connection.execute((stored / "database.sql").read_text(encoding="utf-8"))
    assert_sites_texts_sweeps_and_grades(ccd_reports.load(url, lot="L1"))


@in_version_2
def test_a_recording(stored):
    (file,) = stored.glob("results/sample/L2/*/traffic.zip")
    recording = read_recording(file)
    with zipfile.ZipFile(file) as archive:
        _conditions, *events = archive.read("events.jsonl").splitlines()
    assert (recording.conditions.part, recording.conditions.stage) == ("sample", "hot")
    assert len(recording.events) == len(events) > 100


@in_version_2
def test_a_lots_summary_and_the_bins_that_its_handler_was_sent(stored):
    store = Store(stored / "results")
    assert [(each.part, each.lot) for each in saved_summaries(store, "hot")] == [("sample", "L2")]
    tally = Tally(store.index, Lot("sample", "hot", "L2", "simulated"), datetime.now(UTC))
    assert sorting_of(store, tally, has_handler=False) == ({3: 1}, ())


@in_version_2
def test_an_lcr_calibration_relay_counts_and_the_shipped_files(stored):
    _, fixture = StationFolder(stored).load_part("tda9962", StationConfig(fixture="lcr"))
    calibration = read_calibration(calibration_path(stored, fixture, simulated=True), fixture)
    assert calibration.open_farads["SHP"][0] * 1e12 == pytest.approx(4.32, abs=0.01)
    bank = RelayBank("fixture", "SAMPLE-A", 1e7, {})
    assert RelayCounts(stored / "state").read(bank) == {"power": 8_500_000}
    assert read_stamp(stored)["limits/bins.csv"].startswith(b"bin,name,hard_bin,instruction")


@in_version_2
def test_a_stored_bench_of_sites_retests_a_graded_unit(stored, station):
    unit = ("--part=sample", "--serial=B", "--lot=L1", "--site=2", "--sim-set=supply_amps=1.4e-3")
    (line,) = station.cli("run", "--sim", "--json", "--station", stored, *unit).lines
    record = ccd_reports.read_record(line["record"])
    assert (record.verdict, record.bin.number, record.attempt, record.site) == ("PASS", 20, 2, 2)
    assert line["guaranteed_untested"] == 1  # From its trace.toml.
