import csv
import dataclasses
import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import parse_table, read_bins, read_table, table_path
from ccd_station.limits.table import Observed

HEADER = "name,pins,low,high,unit\n"
CLEAN = HEADER + "leak,D0..D2,-2.5,2.5,µA\nblack,,1.475,,V\nload,,1400,2600,Ω\n"
STARTER = StationFolder.starter()


@pytest.fixture
def read(tmp_path):
    def reading(content, pins=("D0", "D1", "D2", "Vref")):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, pins)

    return reading


def facts(table):
    return [(r.number, r.name, r.pins, r.low, r.high, r.unit) for r in table.rows]


def workbook(rows, edit=lambda sheet: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(stream)
    return stream.getvalue()


GERMAN = CLEAN.replace(",", ";").replace("2.5", "2,5").replace("1.475", "1,475")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "western windows": CLEAN.replace("Ω", "ohm").replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("Ω", "ohm").replace("\n", "\r").encode("mac_roman"),
    "dos": CLEAN.encode() + b"\x1a",
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("-2.5,2.5", '"-2,5","2,5"').replace("1.475", '"1,475"'),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Limits; final test,,,,\n\n" + CLEAN.replace("\nblack", "\n,,,,\n\nblack"),
    "a comma after each row": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "headings": CLEAN.replace(HEADER, " NAME , Pins,Min.,Max ,Units\n"),
    "order and extras": "unit,owner,high,low,pins,name\nuA,me,2.5,−2.5,d0 D1;D2,leak\n"
    "V,,–,1.475,,black\nOhm,,2.6E+03,1400,,load\n",
    "typed units": HEADER + "leak,D0..D2,-2500 nA,2.5uA,μA\n"
    "black,,1475 mV,-,V\nload,,1.4 kΩ,2 600,\u2126\n",
    "workbook": workbook(
        [["Limits"], [], HEADER.strip().split(","), ["leak", "D0..D2", -2.5, 2.5, "µA"],
         ["black", None, 1.475, "-", "V"], ["load", None, "1400", 2600, "Ω"]]
    ),
}  # fmt: skip


@pytest.mark.parametrize("how", SAVED)
def test_a_table_gives_the_same_limits_however_it_was_saved(read, how):
    assert facts(read(SAVED[how])) == [
        (1000, "leak", ("D0", "D1", "D2"), -2.5, 2.5, "µA"),
        (2000, "black", (), 1.475, None, "V"),
        (3000, "load", (), 1400, 2600, "Ω"),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('a,,"1,000",,V', "row 2, column low: '1,000' could mean 1000 or 1"),
        ("a,,1,000,2,V", "row 2: it has 6 cells under 5 headings"),
        ("a,,2,1,V", "row 2, column low: 2 is above high, 1; swap them"),
        ("a,,01. Mai,,V", "row 2, column low: '01. Mai' looks like a date"),
        ("a,,,5-Jan,V", "row 2, column high: '5-Jan' looks like a date"),
        ("a,,,01.05.2026,V", "looks like a date"),
        ("a,,=B1*2,,V", "formula with no value"),
        ("a,,#REF!,,V", "spreadsheet's error"),
        ("a,,,±3,V", "lower limit in low"),
        ("a,,nan,inf,V", "'inf' is not a number"),
        ("a,,10³,,V", "is not a number"),
        ("a,,about 30,,V", "'about 30' is not a number"),
        ("a,,30 max,,V", "'30 max' is not a number"),
        ("a,,,1e999,V", "too large"),
        ('a,,0.5,"1,475",V', "'1,475' could mean 1475 or 1.475"),
        ("a,,3m,,V", "is not a number"),
        ("a,,1 mA,,V", "row 2, column low: mA does not convert to V"),
        ("a,,1,,k?", "write ohm"),
        ("a,,,,V", "a judged row has no limits"),
        ("a,Vrf,1,,V", "column pins: the part has no pin Vrf; did you mean Vref?"),
        ("a,D0,1,,V\na,D1 D0,1,,V", "row 3, column name: a[D0] is a duplicate of row 2"),
        ("a,,1,,V\na,D0,2,,V", "lists no pins"),
        ('a,"D0,1,,V\nb,,1,,V', "row 2: a quote is not closed"),
        ("a,,0,0,bool", "passes only on yes"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(read, row, message):
    with pytest.raises(RefusedError) as refusal:
        read(HEADER + row)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name;low;high;unit\na;0,5;1.000;V", "'1.000' could mean"),
        ("name;low;high;unit\na;0,5;1,000;V", "'1,000' could mean"),
        ("name;low;high;unit\na;1;2,600;V", "'2,600' could mean"),
        ("name,unit,low,high\na,V,1,5,\nb,V,1,2", "row 2: it has 5 cells under 4 headings"),
        ("name,unit,low,high\na,V,1,5,\nb,V,2,7,", "row 3: it has 5 cells under 4 headings"),
        ("name,low,min,high,unit\na,1,2,3,V", "column low: two headings"),
        ("name,low,high,unit,gaurd\na,1,3,V,0.1", "did you mean guard?"),
        ("name,low,high,unit,guard\na,1,3,V,1.1", "column guard"),
        ("name,low,high,unit,action\na,1,3,V,off", "no row is judged"),
        ("name,low,high,unit,action\na,1,3,V,jugde", "did you mean judge?"),
        ("name,low,unit\na,1,V", "no column high"),
        ("number,name,pins,low,high,unit\n1,a,D0..D2,1,,V\n3,b,,1,,V", "3 is taken by row 2"),
        ("", "no column name"),
        ("x" * 5_000_001, "larger than"),
    ],
    ids=range(14),
)
def test_a_doubtful_table_is_refused(read, table, message):
    with pytest.raises(RefusedError) as refusal:
        read(table)
    assert message in str(refusal.value)


def test_all_of_a_workbooks_problems_come_at_once(read):
    rows = [["name", "low", "high", "unit"], ["a", datetime.date(2026, 5, 1), 2, "V"]]
    rows += [["b", 1, "=B3*2", "V"], ["c", 1, None, "V"]]
    with pytest.raises(RefusedError) as refusal:
        read(workbook(rows, lambda sheet: sheet.merge_cells("B4:C4")))
    lines = str(refusal.value).splitlines()
    assert [line.split(": ")[1] for line in lines] == [
        "row 2, column low",
        "row 3, column high",
        "row 4, column high",
    ]
    assert "date" in lines[0] and "formula with no value" in lines[1] and "merged" in lines[2]


def test_a_workbook_means_what_it_shows(read):
    def edit(sheet):
        sheet.merge_cells("C2:C3")
        sheet["C4"].number_format = "0%"

    rows = [
        ["name", "low", "high", "unit"],
        ["a", 1, 0.1 + 2.2, "V"],
        ["b", 1, None, "V"],
        ["c", None, 0.05, "%"],
    ]
    assert [row.high for row in read(workbook(rows, edit)).rows] == [2.3, 2.3, 5]


def with_xml(old, new):
    rows, stream = [["name", "low", "high", "unit"], ["a", 1, 2, "V"]], io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(rows))) as plain, zipfile.ZipFile(stream, "w") as out:
        for name in plain.namelist():
            out.writestr(name, plain.read(name).replace(old.encode(), new.encode()))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ('</sheetData><mergeCells><mergeCell ref="E1:E1048576"/></mergeCells>', "unmerge E1:E10"),
        ('<row r="999999"><c r="B999999"><v>1</v></c></row></sheetData>', "delete the rows"),
        ('<row r="99999999999"><c><v>1</v></c></row></sheetData>', "delete the rows"),
        ('<row r="9000"><c r="XFD9000"><v>1</v></c></row></sheetData>', "delete the rows"),
    ],
)
def test_a_small_workbook_that_spans_a_vast_sheet_is_refused(read, ending, message):
    with pytest.raises(RefusedError, match=message):
        read(with_xml("</sheetData>", ending))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("</sheetData>", '</sheetData><hyperlinks><hyperlink ref="E1:Z999999"/></hyperlinks>'),
        ("</sheetData>", '<row r="1048576"><c r="Z1048576" s="0"/></row></sheetData>'),
        ('<dimension ref="A1:D2"', '<dimension ref="A1"'),
    ],
)
def test_empty_cells_and_a_sheets_stated_size_do_not_matter(read, old, new):
    assert facts(read(with_xml(old, new))) == [(1000, "a", (), 1, 2, "V")]


def test_a_guard_band_narrows_the_limits_exactly(read):
    assert read("name,low,high,unit,guard\na,0.1,0.7,V,200 mV").rows[0].accepted == (0.3, 0.5)


def test_a_stage_has_its_own_table_and_a_part_only_one(tmp_path):
    for name in ("p.csv", "p.hot.XLSX"):
        (tmp_path / name).touch()
    assert [table_path(tmp_path, "p", stage).name for stage in ("final", "hot")] == [
        "p.csv",
        "p.hot.XLSX",
    ]
    (tmp_path / "p.xlsx").touch()
    with pytest.raises(RefusedError, match="both exist"):
        table_path(tmp_path, "p", "final")


def test_bins_are_read_like_tables(tmp_path):
    (tmp_path / "bins.csv").write_text("Bins\nBin;Name;Hard bin\n7;Bus;3\n", encoding="utf-16")
    assert [(b.number, b.hard_bin) for b in read_bins(tmp_path)] == [(1, 1), (2, 2), (7, 3)]


@pytest.mark.parametrize("part", STARTER.parts)
def test_a_shipped_table_survives_a_german_spreadsheet_and_pandas(read, part):
    path = STARTER.limits / f"{part}.csv"
    clean, text = read_table(path), io.StringIO()
    header, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
    numeric = [name in ("low", "typical", "high", "guard") for name in header]
    rows = [
        [c.replace(".", ",") if n else c for c, n in zip(row, numeric, strict=True)] for row in rows
    ]
    csv.writer(text, delimiter=";").writerows([["Grenzwerte"], header, *rows])
    saved = read(text.getvalue(), pins=None)
    assert [dataclasses.replace(row, line=row.line - 1) for row in saved.rows] == list(clean.rows)
    assert list(pd.read_csv(path).dtypes[["low", "high"]]) == [float, float]


@given(
    value=st.decimals(-9999, 9999, places=4),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
)
def test_a_number_is_read_exactly_or_refused(tmp_path_factory, value, dialect):
    (delimiter, mark), path = dialect, tmp_path_factory.getbasetemp() / "number.csv"
    text = f"{value.normalize():f}".replace(".", mark)
    path.write_text(
        "name,low,high,unit\na,{},,V".replace(",", delimiter).format(text), encoding="utf-8"
    )
    try:
        assert read_table(path).rows[0].low == float(value)
    except RefusedError as refusal:
        assert "could mean" in str(refusal) and delimiter != ","


@given(junk=st.binary(max_size=40) | st.text(',;"\n\t.-0159eEµV #=', max_size=40).map(str.encode))
def test_junk_is_read_or_refused_but_never_crashes(tmp_path_factory, junk):
    path = tmp_path_factory.getbasetemp() / "junk.csv"
    path.write_bytes(HEADER.encode() + b"a,," + junk)
    try:
        assert all(row.low is not None or row.high is not None for row in read_table(path).rows)
    except RefusedError as refusal:
        assert str(refusal).startswith(str(path))


def test_an_automatic_guard_narrows_only_a_reading_under_four_to_one(tmp_path):
    source = b"name,low,typical,high,unit,guard\ndelay,,12,15,ns,Auto\n"
    (row,) = parse_table(tmp_path / "t.csv", source).rows
    sure, unsure = (row.judge("", Observed(14.3, uncertainty)) for uncertainty in (0.7, 0.9))
    assert (sure.result, sure.high, sure.guard) == ("PASS", 15, None)
    assert (unsure.result, unsure.high, unsure.guard) == ("FAIL", 14.1, 0.9)
