"""The results folder under damage: whatever is derived is checked, and rebuilt from the records."""

import errno
import os
import shutil
import stat
from contextlib import ExitStack
from pathlib import Path

import pytest

from ccd_reports import ReportError, load, read_record
from ccd_reports.sources.report_files import report_files
from ccd_reports.store import Store
from ccd_reports.verification import Verifier
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import read_table
from ccd_station.limits.revisions import admit_revision
from support.records import make_record, seal

LOT = ("tda9962", "final", "L1", "production")
DAMAGE = {
    "zero-filled": lambda file, data: file.write_bytes(bytes(len(data))),
    "emptied": lambda file, data: file.write_bytes(b""),
    "last line lost": lambda file, data: file.write_bytes(data.rpartition(b"\n")[0]),
    "changed": lambda file, data: file.write_bytes(data.replace(b"FAIL", b"PASS")[:-1] + b"?"),
    "deleted": lambda file, data: file.unlink(),
}


def seal_at(results, position, serial, value=0.5):
    values = {} if value is None else {"a": value}
    return seal(results, make_record(serial, values, lot="L1", lot_position=position))


def next_position(results):
    with Store(results).index.reserved_position(*LOT) as position:
        return position


def answers(results):
    index = Store(results).index
    return index.attempts("A"), list(index.latest_in_lot(*LOT)), next_position(results)


@pytest.mark.parametrize("damage", DAMAGE)
def test_the_index_answers_the_same_whichever_of_its_files_are_damaged(tmp_path, damage):
    for position, serial in ((1, "A"), (2, "B"), (1, "A")):
        seal_at(tmp_path, position, serial, 2.0)
    expected = answers(tmp_path)
    assert (len(expected[0]), len(expected[1]), expected[2]) == (2, 3, 3)
    files = [file for file in (tmp_path / ".index").iterdir() if file.stat().st_size]
    for chosen in (*([file] for file in files), files):
        for file in filter(Path.exists, chosen):
            DAMAGE[damage](file, file.read_bytes())
        assert answers(tmp_path) == expected


def test_a_seal_mends_the_index_that_it_adds_to(tmp_path):
    seal_at(tmp_path, 1, "A")
    next(tmp_path.glob(".index/serials-*")).unlink()
    seal_at(tmp_path, 1, "A")
    assert len(Store(tmp_path).index.attempts("A")) == 2


def test_a_station_that_starts_takes_in_attempts_that_its_index_never_saw(tmp_path):
    results = tmp_path / "results"
    seal_at(results, 1, "A")
    shutil.copytree(results / ".index", tmp_path / "backup")
    seal_at(results, 2, "B")
    shutil.copytree(tmp_path / "backup", results / ".index", dirs_exist_ok=True)
    seal_at(tmp_path / "other", 1, "a")
    shutil.copytree(tmp_path / "other/tda9962", results / "tda9962", dirs_exist_ok=True)
    Store(results).open_for_testing()
    assert (Store(results).index.spellings("a"), next_position(results)) == (["A", "a"], 3)


def test_stations_that_share_a_folder_skip_no_position(tmp_path):
    def reserve(held):
        return held.enter_context(Store(tmp_path).index.reserved_position(*LOT))

    with ExitStack() as one, ExitStack() as other:
        assert (reserve(one), reserve(other)) == (1, 2)
        seal_at(tmp_path, 2, "B")
        other.close()
        assert reserve(other) == 3
        seal_at(tmp_path, 1, "A", value=None)  # It has no verdict, so its position is free again.
        one.close()
        assert reserve(one) == 1
        seal_at(tmp_path, 1, "C")
        one.close()
        assert reserve(one) == 4
    assert not list(tmp_path.glob(".index/position*"))


def test_a_revision_keeps_its_meaning_though_the_note_of_it_is_damaged(tmp_path):
    def table(high):
        (tmp_path / "tda9962.csv").write_text(f"name,low,high,unit\na,0,{high},V", encoding="utf-8")
        return read_table(tmp_path / "tda9962.csv")

    results, first = tmp_path / "results", table(1)
    admit_revision(first, results, production=True)
    Store(results).keep_table(first.source, ".csv")
    seal(results, make_record("A", {"a": 0.5}, limits_sha256=first.sha256))
    (note,) = results.glob("_tables/revisions/*")
    note.write_bytes(bytes(64))
    with pytest.raises(RefusedError, match="its limits changed"):
        admit_revision(table(2), results, production=True)
    assert admit_revision(first, results, production=True) is None


@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP])
def test_a_share_that_cannot_sync_a_folder_takes_records(tmp_path, monkeypatch, code):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    assert read_record(seal_at(tmp_path / "share", 1, "A").folder).verdict == "PASS"


@pytest.mark.parametrize("root_length", [0, 130])
def test_the_longest_names_make_paths_that_windows_opens(tmp_path, root_length):
    results = Path(f"{tmp_path}/r".ljust(root_length, "r"))
    serials = ["S" * 63 + last for last in "12"] + ["é" * 64]
    sealed = [seal(results, make_record(serial, {}, lot="L" * 64)) for serial in serials]
    assert max(len(str(file)) for file in results.rglob("*")) <= 259
    assert all(each.html.is_file() and each.csv.is_file() for each in sealed)
    moved = results.rename(tmp_path / "m")
    assert load(moved).serial.tolist() == serials
    assert len(report_files(moved)) == 3 and len(Store(moved).history(serials[0])) == 1
    verifier = Verifier(Store(moved))
    assert len(list(verifier.sound_records())) == 3
    assert [file.parent.name for file in verifier.problems] == ["_tables"]


def test_a_deeply_nested_record_is_called_damaged(tmp_path):
    good, bad = seal_at(tmp_path, 1, "A"), seal_at(tmp_path, 2, "B")
    bad.json.write_bytes(b'{"x":' + b"[" * 200_000)
    bad.csv.unlink()
    with pytest.raises(ReportError, match="nested too deeply"):
        read_record(bad.folder)
    with pytest.warns(UserWarning, match="nested too deeply"):
        assert load(tmp_path).serial.tolist() == ["A"]
    assert [each.folder for each in Verifier(Store(tmp_path)).sound_records()] == [good.folder]
