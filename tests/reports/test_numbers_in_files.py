"""Limit tables and gauge studies read a number alike, and TOML refuses what it cannot hold."""

import pytest

from ccd_reports import ReportError
from ccd_reports.analysis.study_file import read_study
from ccd_station.config.toml_file import read_toml
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import read_table


def in_a_table(path, delimiter, cells):
    rows = ["name,low,high,unit", *(f"c{n},{{}},,V" for n in range(len(cells)))]
    path.write_text("\n".join(rows).replace(",", delimiter).format(*cells), encoding="utf-8")
    return read_table(path).rows[0].low


def in_a_study(path, delimiter, cells):
    rows = ["part,appraiser,trial,value", *(f"{n},A,1,{{}}" for n in range(len(cells)))]
    path.write_text("\n".join(rows).replace(",", delimiter).format(*cells), encoding="utf-8")
    return read_study(path).value[0]


@pytest.mark.parametrize("read", [in_a_table, in_a_study])
@pytest.mark.parametrize(
    ("delimiter", "cells", "meaning"),
    [
        (";", ["1,475", "0,5"], 1.475),
        (";", ["1,475", "1,250E-03"], 1.475),
        (";", ["1,475", "1.200,5"], 1.475),
        (",", ["1.475"], 1.475),
        (",", ['"1,475"', '"1,200.5"'], 1475),
        (";", ["1.475", "1.200,5"], 1475),
        (";", ["1,000", *["0,981"] * 7], 1),
        (";", ["1,475", "2"], None),
        (";", ["1,475", "0,5", "0.5"], None),
        (",", ['"1,475"', "1.48"], None),
        (";", ["1.475", "1,48"], None),
        (";", ["1,000", "0,125"], None),
    ],
)
def test_a_number_means_the_same_in_every_kind_of_table(tmp_path, read, delimiter, cells, meaning):
    if meaning is None:
        with pytest.raises((RefusedError, ReportError), match="could mean"):
            read(tmp_path / "file.csv", delimiter, cells)
    else:
        assert read(tmp_path / "file.csv", delimiter, cells) == meaning


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a = " + "9" * 5000, "line 2: the number is too large"),
        ("a = [1, " + "9_" * 5000 + "9]", "line 2: the number is too large"),
        ("a = " + "9" * 400, "in a: the number is too large"),
        ("a.b = 0x" + "f" * 5000, "in a.b: the number is too large"),
        ("a" + '.a."b"' * 100_000 + " = 1", "line 2: tables are nested"),
        ("a = " + "[" * 50 + "]" * 50, "tables are nested"),
        ("a = " + "{a=" * 50_000, "recursion"),
    ],
    ids=range(7),
)
def test_toml_beyond_any_use_is_refused_with_its_place(tmp_path, line, message):
    (tmp_path / "station.toml").write_text(f"# A comment.\n{line}\n", encoding="utf-8")
    with pytest.raises(RefusedError, match=f"station.toml: .*{message}"):
        read_toml(tmp_path / "station.toml")
