import csv
import io
import json

import numpy as np
import pytest
from pytest import approx

import ccd_reports as cr
from ccd_reports.csv_report import render_csv
from ccd_reports.exporting import export
from ccd_reports.sources.notes import Notes
from ccd_reports.sources.selection import Selection
from support.attempts import attempt, concatenate, reading, save, sweep, text

SUPPLIES = (2.7, 3.0, 3.3)


def chip(number, noise):
    """Every fourth misses grade A. The last misses it too, and then fails at its third point."""
    currents = [volts / 3 + noise.normal(0, 0.001) for volts in SUPPLIES]
    currents[2] += number == 39
    points = [({"VCC": volts}, amps) for volts, amps in zip(SUPPLIES, currents, strict=True)]
    return attempt(
        f"S{number}",
        text("chip_id", f"{2**63 + number:X}"),
        reading("noise", 2.0 if number % 4 == 3 else 1.0, grade=True, bin=2, number=150),
        *sweep("supply", [*points, points[0]], unit="A", number=200),
        *sweep("shmoo", [({"code": code, "mode": "fast"}, 1.0) for code in range(30)], number=400),
        hours=number,
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("swept") / "results", np.random.default_rng(0)
    save(folder, *(chip(number, noise) for number in range(40)))
    return folder


@pytest.fixture(scope="module")
def rows(results):
    return cr.load(results)


def test_each_point_is_a_check_and_a_text_is_none(rows):
    found = cr.capability(rows)
    supply = found[found["name"] == "supply"]
    assert list(supply["point"]) == ["VCC = 2.7", "VCC = 3", "VCC = 3.3"]
    assert list(supply["n"]) == [40, 40, 40]
    assert list(supply["mean"][:2]) == approx([0.9, 1.0], abs=0.001)
    assert "chip_id" not in set(found["name"])
    assert cr.control_chart(rows, "supply[VCC = 3]")["centre"].iloc[0] == approx(1, abs=0.001)
    assert len(cr.plot(rows, "supply[VCC = 3]", "probability").data[0].x) == 40
    assert cr.outliers(rows).empty and cr.outliers(rows, cr.pat_limits(rows)).empty
    assert cr.sampling(rows).set_index("name").loc["supply", "units"] == 40


def test_a_reading_that_only_notes_where_it_was_worst_is_one_check(tmp_path):
    records = (attempt(f"S{n}", reading(at={"code": n})) for n in range(5))
    rows = cr.load(concatenate(tmp_path / "a.csv", *records))
    assert cr.capability(rows)[["point", "n"]].to_numpy().tolist() == [["", 5]]
    assert len(cr.capability(rows, by="at_code")) == 5


def test_wide_has_a_column_for_each_point_and_keeps_a_text(rows):
    unit = cr.wide(rows).iloc[1]
    assert unit["chip_id"] == "8000000000000001"
    assert [unit[f"supply[VCC = {v:g}]"] for v in SUPPLIES] == approx([0.9, 1, 1.1], abs=0.01)
    assert not {"supply", "at_VCC", "point"} & set(unit.index)


@pytest.mark.parametrize("of", ["first_failure", "failures"])
def test_a_missed_grade_is_no_failure(rows, of):
    assert cr.pareto(rows, of)[["check", "units"]].to_numpy().tolist() == [["supply", 1]]


def test_yield_counts_grades_as_good_and_says_which_sweep_it_left_out(cli, results, tmp_path):
    found = json.loads(cli("yield", str(results), "--json", "--html", "yield.html"))
    part = found["parts"]["amp"]
    assert part["first_pass_yield"] == 39 / 40
    assert [(grade["bin"], grade["units"]) for grade in part["grades"]] == [(1, 30), (2, 9)]
    assert {check["name"] for check in part["checks"]} == {"noise", "supply"}
    assert found["left_out"][0].endswith("have no statistics here: shmoo.")
    page = (tmp_path / "yield.html").read_text(encoding="utf-8")
    assert "9 in bin 2" in page and ">supply[VCC = 3.3]</option>" in page


def test_a_certificate_shows_a_missed_grade_and_a_matched_text(cli, results, tmp_path):
    cli("certificate", str(results), "--lot", "L1", "--out", "coc.html")
    page = (tmp_path / "coc.html").read_text(encoding="utf-8")
    assert '<tr class="missed"><td>noise' in page and "all matched" in page


TEXTS = (" 007 ", "", "NA", "1e5", "'a", "=1+1", 'say "µ",\r\n\tΩ\n', "\\N", "18446744073709551615")


@pytest.mark.parametrize("form", ["folder", "joined", "semicolons", "csv", "parquet", "stdf"])
def test_a_text_is_loaded_exactly(tmp_path, form):
    records = [attempt(f"S{n}", text("id", said), hours=n) for n, said in enumerate(TEXTS)]
    save(source := tmp_path / "results", *records)
    if form == "joined":
        source = concatenate(tmp_path / "all.csv", *records)
    elif form == "semicolons":
        with (source := tmp_path / "all.csv").open("w", encoding="utf-16", newline="") as file:
            for record in records:
                saved = io.StringIO(render_csv(record).decode("utf-8-sig"), newline="")
                csv.writer(file, delimiter=";").writerows(csv.reader(saved))
    elif form != "folder":
        export([source], form, source := tmp_path / f"all.{form}", Selection(), Notes())
    assert tuple(cr.load(source)["text"]) == TEXTS
