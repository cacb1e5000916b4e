import csv
import io
import math
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccd_reports import ReportError, load
from ccd_reports.csv_report import REQUIRED_COLUMNS, render_csv
from ccd_reports.sources import plain_csv
from support.attempts import attempt, concatenate, reading, save

AWKWARD = attempt(
    "007",
    reading("leak", -1.25e-3, None, 3.0, "µA", pin="D0"),
    reading("load", 1234.5, 1000.0, 2600.0, "Ω", 200),
    reading("edge", -math.inf, -0.5, None, "ns", 300),
    reading("edge", math.nan, -0.5, None, "ns", 300, repeat=2),
    lot="=1+1",
    operator="NA",
    tags={"Oven": "a, b"},
)


def attempts(rows):
    heads = rows.drop_duplicates("attempt_id")
    return list(zip(heads.serial, heads.attempt.fillna(0), strict=True))


def test_columns_are_typed_and_text_stays_text(tmp_path):
    save(tmp_path, AWKWARD, attempt("1E5", verdict="ERROR", hours=1, lot=""))
    rows = load(tmp_path)
    assert tuple(rows.columns[:23]) == REQUIRED_COLUMNS
    assert rows.serial.tolist() == ["007"] * 4 + ["1E5"]
    assert rows.iloc[0][["lot", "operator", "tag_Oven"]].tolist() == ["=1+1", "NA", "a, b"]
    assert rows.iloc[4][["lot", "name", "tag_Oven"]].tolist() == ["", "", ""]
    assert rows.value[:3].tolist() == [-1.25e-3, 1234.5, -math.inf]
    assert rows.started[0] == AWKWARD.started
    assert attempts(rows) == [("007", 1), ("1E5", 0)]


def test_no_attempts_give_the_same_columns(tmp_path):
    nothing = load(tmp_path)
    save(tmp_path, attempt("A", 1.0))
    for rows in (nothing, load(tmp_path, lot="other"), load(tmp_path, part="other")):
        assert rows.empty
        assert rows.dtypes.astype(str).equals(load(tmp_path).dtypes.astype(str))


def test_attempts_are_numbered_over_the_whole_history_before_filters(tmp_path):
    save(tmp_path / "one", attempt("A", 2.0), attempt("A", verdict="ABORTED", hours=1))
    save(
        tmp_path / "two",
        attempt("A", 1.0, hours=24, lot="L2"),
        attempt("A", 1.0, hours=48, stage="hot"),
        attempt("A", 1.0, hours=49, run_type="golden"),
    )
    both = [tmp_path / "two", tmp_path / "one"]
    assert [n for _, n in attempts(load(both))] == [1, 0, 2, 1, 1]
    assert attempts(load(both, lot="L2")) == [("A", 2)]
    assert attempts(load(tmp_path, since="2025-03-02", until=date(2025, 3, 2))) == [("A", 2)]
    assert attempts(load(both, part="AMP", until="2025-03-01T09:00+01:00")) == [("A", 1)]
    assert attempts(load(both, lot="L2", serials_per_lot=True)) == [("A", 1)]


@pytest.mark.parametrize("since", ["01/02/2025", "yesterday", "2026-01-01"])
def test_a_bad_date_is_refused(tmp_path, since):
    with pytest.raises(ReportError, match="since"):
        load(tmp_path, since=since, until="2025-06-01")


def test_a_copied_attempt_counts_once(tmp_path):
    other = attempt("B", 1.0, hours=1)
    save(tmp_path / "station", AWKWARD, other)
    expected = load(tmp_path)
    shutil.copytree(tmp_path / "station", tmp_path / "backup")
    joined = concatenate(tmp_path / "all.csv", other, other, AWKWARD, other)
    pd.testing.assert_frame_equal(load(tmp_path), expected)
    pd.testing.assert_frame_equal(load(joined), expected)


def test_a_loose_extract_does_not_displace_the_report(tmp_path):
    (report,) = save(tmp_path / "results", AWKWARD)
    header, first, *_ = report.read_bytes().splitlines(keepends=True)
    (tmp_path / "extract.csv").write_bytes(header.replace(b"tag_Oven", b"remark") + first)
    assert len(load(tmp_path)) == 4


@pytest.mark.parametrize(("last_line", "rows"), [(b"checked by QA", 5), (b"007,am", 1)])
def test_a_stray_line_costs_only_the_attempt_that_it_may_belong_to(tmp_path, last_line, rows):
    path = concatenate(tmp_path / "all.csv", attempt("A", 1.0), AWKWARD)
    path.write_bytes(path.read_bytes() + last_line)
    with pytest.warns(UserWarning, match="line 8"):
        assert len(load(path)) == rows


def test_staged_attempts_and_stored_tables_are_not_results(tmp_path):
    save(tmp_path / ".staging", attempt("A", 1.0))
    save(tmp_path / "_tables", attempt("B", 1.0))
    assert load(tmp_path).empty


def test_a_check_comes_out_in_its_latest_unit(tmp_path):
    save(
        tmp_path,
        attempt("A", reading("leak", 0.0033, None, 0.0033, "mA")),
        attempt("B", reading("leak", 1.0, None, 3.3, "µA"), hours=1),
        attempt("C", reading("leak", 1.0, None, 3.3, "mA"), hours=2, part="other"),
        attempt("D", reading("leak", 1.0, None, 3.3, "V"), hours=3),
    )
    rows = load(tmp_path)
    assert rows.unit.tolist() == ["µA", "µA", "mA", "V"]
    assert rows.value.tolist() == [3.3, 1.0, 1.0, 1.0]
    assert set(rows.high) == {3.3}


def resaved(delimiter=",", encoding="utf-8", edit=lambda name, cell: cell, before=""):
    header, *rows = csv.reader(io.StringIO(render_csv(AWKWARD).decode("utf-8-sig")))
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [header, *(map(edit, header, row) for row in rows)]
    )
    return (before + text.getvalue()).encode(encoding, errors="replace")


def german(name, cell):
    numeric = name in ("value", "low", "high", "duration_s")
    return cell.replace(".", ",").replace("2600,0", "2.600") if numeric else cell


def three_decimals(name, cell):
    return f"{int(cell):,.3f}" if name in ("bin", "number", "site", "repeat") else cell


RESAVED = {
    "German Excel": resaved(";", "cp1252", german),
    "Unicode text": resaved("\t", "utf-16"),
    "UTF-16 without a mark": resaved(encoding="utf-16-be"),
    "title": resaved(before="Lot report\r\n\r\n"),
    "serial as a number": resaved(edit=lambda name, cell: "7" if name == "serial" else cell),
    "time without a zone": resaved(
        edit=lambda _, cell: cell.replace("T08:00:00.000000Z", " 08:00")
    ),
    "whole numbers with decimals": resaved(edit=three_decimals),
    "padding": resaved(edit=lambda _, cell: f" {cell} "),
    "no last newline": resaved().rstrip(),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_report_loads_the_same(tmp_path, form):
    (tmp_path / "saved.csv").write_bytes(RESAVED[form])
    original = load(concatenate(tmp_path / "original.csv", AWKWARD))
    pd.testing.assert_frame_equal(load(tmp_path / "saved.csv"), original)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("serial", "1.23E+11", "line 2: serial .* spreadsheet"),
        ("started", "01/03/2025 08:00", "line 2: started .* spreadsheet"),
        ("value", "#NAME?", "line 2: value '#NAME.' is not a number"),
        ("verdict", "OK", "line 2: verdict is 'OK'"),
        ("unit", "\ufffdA", "line 2: unit .* not text"),
        ("unit", "¦ÌA", "line 2: unit .* garbled: .* upgrade --encoding"),
        ("site", "99999", "line 2: site"),
    ],
)
def test_what_a_spreadsheet_destroyed_is_named(tmp_path, column, cell, cause):
    path = tmp_path / "saved.csv"
    path.write_bytes(resaved(edit=lambda name, old: cell if name == column else old))
    with pytest.raises(ReportError, match=f"saved.csv: {cause}"):
        load(path)


def test_a_number_that_its_own_result_contradicts_is_not_taken_for_thousands(tmp_path):
    path = concatenate(tmp_path / "saved.csv", attempt("A", 1.475))
    path.write_bytes(path.read_bytes().replace(b",1.475,", b',"1,475",'))
    with pytest.raises(ReportError, match="line 2: value '1,475' could mean 1475 or 1"):
        load(path)


def test_damaged_files_are_named_and_counted_and_the_rest_load(tmp_path):
    save(tmp_path, *(attempt(f"S{n}", 1.0, hours=n) for n in range(3)))
    (tmp_path / "empty.csv").touch()
    (tmp_path / "noise.csv").write_bytes(bytes(range(256)) * 9)
    cut = concatenate(tmp_path / "cut.csv", attempt("T", 1.0, hours=9), AWKWARD)
    cut.write_bytes(cut.read_bytes()[:-150])
    with pytest.warns(UserWarning, match="3 files"):
        rows = load(tmp_path)
    assert rows.serial.tolist() == ["S0", "S1", "S2", "T"]
    named = sorted(Path(problem.split(": ")[0]).name for problem in rows.attrs["problems"])
    assert named == ["cut.csv", "empty.csv", "noise.csv"]


def test_a_record_stands_in_for_its_damaged_report_and_the_reverse(tmp_path):
    cut, gone, fine = save(tmp_path, AWKWARD, attempt("B", 1.0, hours=1), attempt("C", 1.0))
    expected = load(tmp_path)
    cut.write_bytes(b"".join(cut.read_bytes().splitlines(keepends=True)[:2]))
    gone.unlink()
    fine.with_name("record.json").write_bytes(b"{")
    with pytest.warns(UserWarning, match=r"(?s)2 files.*007.csv: was changed"):
        pd.testing.assert_frame_equal(load(tmp_path), expected)


@settings(max_examples=60)
@given(st.data())
def test_any_damage_gives_rows_or_a_message(tmp_path_factory, data):
    whole = render_csv(AWKWARD)
    start = data.draw(st.integers(0, len(whole)))
    end = data.draw(st.integers(start, len(whole)))
    path = tmp_path_factory.mktemp("damage") / "report.csv"
    path.write_bytes(whole[:start] + data.draw(st.binary(max_size=4)) + whole[end:])
    good = concatenate(path.with_name("good.csv"), attempt("GOOD", 1.0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        rows = load([path, good])
    assert "GOOD" in set(rows.serial)
    assert len(rows) > 1 or rows.attrs["problems"]


@pytest.fixture
def many(tmp_path):
    return save(tmp_path, *(attempt(f"S{n}", 1.0, hours=n) for n in range(120)))


def test_a_later_load_parses_only_new_files(tmp_path, many, monkeypatch):
    first, parsed, parse = load(tmp_path), [], plain_csv.parse
    monkeypatch.setattr(plain_csv, "parse", lambda h, b: parsed.append(len(b)) or parse(h, b))
    pd.testing.assert_frame_equal(load(tmp_path), first)
    save(tmp_path, attempt("S0", 1.0, hours=500))
    assert attempts(load(tmp_path))[-1] == ("S0", 2)
    assert parsed == [1]


def test_the_cache_hides_no_change_and_may_be_damaged(tmp_path, many):
    load(tmp_path)
    shutil.rmtree(many[0].parent)
    expected = load(tmp_path)
    assert len(expected) == 119
    (segment,) = tmp_path.glob(".cache/*/*.zip")
    data = bytearray(segment.read_bytes())
    data[len(data) * 3 // 4] ^= 1
    segment.write_bytes(data)
    pd.testing.assert_frame_equal(load(tmp_path), expected)
    many[1].write_bytes(b"spoilt")
    with pytest.warns(UserWarning, match="S1.csv"):
        load(tmp_path)


def test_a_folder_that_cannot_hold_a_cache_loads(tmp_path, many):
    # Permissions do not stop root, but a file in the cache's place stops anyone.
    (tmp_path / ".cache").touch()
    assert len(load(tmp_path)) == 120


def test_progress_goes_to_standard_error(tmp_path, many, capsys):
    load(tmp_path, progress=True)
    shown = capsys.readouterr()
    assert "120/120" in shown.err
    assert not shown.out
